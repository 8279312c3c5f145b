"""The capacity that rights may use, and the blocks of frames in which all of it is the same.

An *element* is a line, a transformer or a flowgate. A *side* is 0 for forward and 1 for reverse,
and every limit and loading is positive in the direction of its side.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from pypsa_gtsp.components.market import Market
from pypsa_gtsp.components.system import PASSIVE_BRANCHES, System, by_frame
from pypsa_gtsp.errors import listing, raise_faults
from pypsa_gtsp.grid import Topology
from pypsa_gtsp.settlement.verify.audit import per_unit

SIGNS = np.array([1.0, -1.0])
"""What turns a flow into the loading of each side."""

NOMINAL = {"Line": "s_nom", "Transformer": "s_nom", "Link": "p_nom"}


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

    def __init__(
        self, market: Market, share: float, rating: float, sizes: Mapping[str, np.ndarray] | None = None
    ) -> None:
        """`sizes` stands in for the nominal capacities by component, which must otherwise be fixed."""
        self._system = system = market.system
        self._share, self._rating = share, rating
        sizes = sizes or _fixed_sizes(system)
        ratings = [per_unit(system.dense(c, "s_max_pu"), sizes[c]) for c in PASSIVE_BRANCHES]
        self._ratings = by_frame(np.concatenate(ratings, axis=-1))
        self._angles = by_frame(_angle_limits(system))
        self._shifts = by_frame(_shifts(system))
        active = market["Flowgate"].active.to_numpy()
        gates = [np.where(active, market.dense("Flowgate", side), np.inf) for side in ("mw", "mw_reverse")]
        self._gates = np.stack([by_frame(gate) for gate in gates], axis=1)
        self._link_in_service = by_frame(system.active("Link"))[:, system.is_transmission]
        self._links = _link_limits(system, sizes["Link"])

    def blocks(
        self, held: Callable[[int], np.ndarray], bidding: Callable[[int], np.ndarray] = lambda _: np.zeros(0)
    ) -> list[Block]:
        """Group the frames. The two functions give a frame's held MW, and the bids that cover it."""
        inputs = self._ratings, self._angles, self._shifts, self._gates, self._links, self._link_in_service
        frames: dict[object, list[int]] = {}
        for frame, topology in enumerate(self._system.grid.topology_of):
            # Adding zero gives -0.0 the bytes of 0.0.
            parts = (*(values[frame] for values in inputs), held(frame) + 0.0, bidding(frame))
            frames.setdefault((topology, *(part.tobytes() for part in parts)), []).append(frame)
        return [self._block(np.array(each), held(each[0]), bidding(each[0])) for each in frames.values()]

    def _block(self, frames: np.ndarray, held: np.ndarray, bidding: np.ndarray) -> Block:
        frame, share = frames[0], self._share
        topology, shift = self._system.grid.topology_of[frame], self._shifts[frame]
        ratings = np.where(topology.in_service, [self._ratings[frame]] * 2, np.inf)
        # As in a clearing, an angle limit holds only with every branch in service.
        by_angle = np.divide(
            self._angles[frame],
            np.abs(topology.grid.impedance),
            out=np.full(len(shift), np.inf),
            where=topology.susceptance != 0,
        ) - np.outer(SIGNS, shift * topology.susceptance)
        return Block(
            frames,
            topology,
            limit=share * np.hstack([np.minimum(ratings, by_angle), self._gates[frame]]),
            outage_limit=share * self._rating * np.hstack([ratings, self._gates[frame]]),
            link_limit=share * np.where(self._link_in_service[frame], self._links[frame], 0.0),
            link_in_service=self._link_in_service[frame],
            shift=share * shift,
            held=held,
            bidding=bidding,
        )


def _fixed_sizes(system: System) -> dict[str, np.ndarray]:
    faults = []
    for component, nominal in NOMINAL.items():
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
    return {component: system.dense(component, nominal) for component, nominal in NOMINAL.items()}


def _angle_limits(system: System) -> np.ndarray:
    """Radians by (*frames, branch). Direct current has no angles."""
    is_ac = (system.table("Bus").carrier == "AC").to_numpy()[system.grid.bus0]
    return np.where(is_ac, np.radians(system.over_branches("v_ang_max")), np.inf)


def _shifts(system: System) -> np.ndarray:
    """A shift that a clearing would optimise stays as near to zero as it can."""
    lowest, highest = (system.over_branches(f"phase_shift_{end}") for end in ("min", "max"))
    return np.where(lowest < highest, np.radians(np.clip(0.0, lowest, highest)), system.fixed_shift)


def _link_limits(system: System, size: np.ndarray) -> np.ndarray:
    """By (frame, side, transmission link)."""
    limits, fixed = [], system.dense("Link", "p_set")
    for sign, bound in zip(SIGNS, ("p_max_pu", "p_min_pu"), strict=True):
        limit = sign * per_unit(system.dense("Link", bound), size)
        limit = np.where(system.dense("Link", "committable") > 0, np.maximum(limit, 0.0), limit)
        limits.append(by_frame(np.where(np.isnan(fixed), limit, sign * fixed))[:, system.is_transmission])
    return np.stack(limits, axis=1)
