"""The capacity that rights may use, and the blocks of frames in which all of it is the same.

An *element* is a line, a transformer or a flowgate. A *side* is 0 for forward and 1 for reverse,
and every limit and loading is positive in the direction of its side.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pypsa_gtsp.components.market import Market
from pypsa_gtsp.components.system import System, by_frame
from pypsa_gtsp.errors import listing, raise_faults
from pypsa_gtsp.grid import Topology
from pypsa_gtsp.settlement.ratings import Getter, dispatch_range, element_limits
from pypsa_gtsp.settlement.schema import NODES

SIGNS = np.array([1.0, -1.0])
"""What turns a flow into the loading of each side."""

_NOMINAL = {"Line": "s_nom", "Transformer": "s_nom", "Link": "p_nom"}


@dataclass(frozen=True, eq=False)
class Block:
    """Frames with the same grid, the same limits and the same rights."""

    frames: np.ndarray
    topology: Topology
    limit: np.ndarray
    outage_limit: np.ndarray
    """Both by (side, element)."""
    link_limit: np.ndarray
    """By (side, transmission link)."""
    link_in_service: np.ndarray
    shift: np.ndarray
    """Radians by branch."""
    held: np.ndarray
    """The MW of each held right."""
    bidding: np.ndarray
    """Which bids cover it."""


class Capacity:
    """A share of every limit. Phase shifts count with the same share, since their flows use capacity too."""

    def __init__(self, market: Market, share: float, rating: float, cleared: Getter | None = None) -> None:
        """`cleared` reads a clearing's result, without which no capacity may be extendable."""
        self._system = system = market.system
        self._share, self._rating = share, rating
        if cleared is None:
            _refuse_open_limits(system)
        get = cleared or partial(_zeros, system)
        self._ratings = np.stack([by_frame(side) for side in element_limits(market, get)], axis=1)
        self._shifts = by_frame(_shifts(system))
        self._angles = system.flows_within_angle_limits(self._shifts).swapaxes(0, 1) * np.c_[SIGNS]
        self._link_in_service = by_frame(system.active("Link"))[:, system.is_transmission]
        self._links = _link_limits(system, get)

    def blocks(
        self, held: Callable[[int], np.ndarray], bidding: Callable[[int], np.ndarray] = lambda _: np.zeros(0)
    ) -> list[Block]:
        """Group the frames. The two functions give a frame's held MW, and the bids that cover it."""
        inputs = self._ratings, self._angles, self._shifts, self._links, self._link_in_service
        frames: dict[object, list[int]] = {}
        for frame, topology in enumerate(self._system.grid.topology_of):
            # Adding zero gives -0.0 the bytes of 0.0.
            parts = (*(values[frame] for values in inputs), held(frame) + 0.0, bidding(frame))
            frames.setdefault((topology, *(part.tobytes() for part in parts)), []).append(frame)
        return [self._block(np.array(each), held(each[0]), bidding(each[0])) for each in frames.values()]

    def _block(self, frames: np.ndarray, held: np.ndarray, bidding: np.ndarray) -> Block:
        frame, share = frames[0], self._share
        topology, shift = self._system.grid.topology_of[frame], self._shifts[frame]
        # As in a clearing, an angle limit holds only with every branch in service.
        by_angle = np.full(self._ratings[frame].shape, np.inf)
        by_angle[:, : len(shift)] = self._angles[frame]
        return Block(
            frames,
            topology,
            limit=share * np.minimum(self._ratings[frame], by_angle),
            outage_limit=share * self._rating * self._ratings[frame],
            link_limit=share * np.where(self._link_in_service[frame], self._links[frame], 0.0),
            link_in_service=self._link_in_service[frame],
            shift=share * shift,
            held=held,
            bidding=bidding,
        )


def _zeros(system: System, node: str, variable: str) -> np.ndarray:
    """Stands for the result of a clearing that has no losses and builds nothing."""
    return np.broadcast_to(0.0, (*system.frames.shape, len(system.names(NODES[node].component))))


def _refuse_open_limits(system: System) -> None:
    faults = []
    for component, nominal in _NOMINAL.items():
        extendable = (system.dense(component, f"{nominal}_extendable") > 0) & system.active(component)
        at_fault = by_frame(extendable).any(axis=0) & (
            system.is_transmission if component == "Link" else True
        )
        if at_fault.any():
            faults.append(
                f"{component} {listing(map(repr, system.names(component)[at_fault]))}: {nominal} is "
                "extendable, so there is no limit to test rights against. Fix it first, as "
                "n.optimize.fix_optimal_capacities() does."
            )
    delayed = by_frame((system.dense("Link", "delay") != 0) & system.active("Link")).any(axis=0)
    if len(names := system.names("Link")[delayed & system.is_transmission]):
        faults.append(f"Link {listing(map(repr, names))}: a link with a delay cannot carry rights.")
    raise_faults(faults)


def _shifts(system: System) -> np.ndarray:
    """A shift that a clearing would optimise stays as near to zero as it can."""
    lowest, highest = (system.over_branches(f"phase_shift_{end}") for end in ("min", "max"))
    return np.where(lowest < highest, np.radians(np.clip(0.0, lowest, highest)), system.fixed_shift)


def _link_limits(system: System, get: Getter) -> np.ndarray:
    """By (frame, side, transmission link). A committable link may also be off."""
    limits, fixed = [], system.dense("Link", "p_set")
    for sign, bound in zip(SIGNS, reversed(dispatch_range(system, get, "links")), strict=True):
        limit = np.where(system.dense("Link", "committable") > 0, np.maximum(sign * bound, 0.0), sign * bound)
        limits.append(by_frame(np.where(np.isnan(fixed), limit, sign * fixed))[:, system.is_transmission])
    return np.stack(limits, axis=1)
