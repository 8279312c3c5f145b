"""The capacity that rights may use, and the blocks of frames in which all of it is the same."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pypsa_gtsp.arrays import by_frame, ever
from pypsa_gtsp.auctions.rights.supply import Supply
from pypsa_gtsp.errors import listing, raise_faults
from pypsa_gtsp.grid import Topology, group_frames
from pypsa_gtsp.market import NOMINAL, PASSIVE_BRANCHES, Market, System
from pypsa_gtsp.security import SIGNS, Monitor, Ratings
from pypsa_gtsp.settlement.verify.audit import Audit


@dataclass(frozen=True, eq=False)
class Block:
    """Frames with the same grid, the same limits and the same rights. The first stands for them all."""

    frames: np.ndarray
    topology: Topology
    link_rating: np.ndarray
    """By (side, transmission link)."""
    link_in_service: np.ndarray
    shift: np.ndarray
    """Radians by branch."""
    lift: np.ndarray
    """What capacity offers add, by (side, site). The sites are the elements, then the transmission links."""
    headroom: np.ndarray
    """How much of that an angle limit or a set point leaves of use in the intact grid. It may be negative."""
    held: np.ndarray
    """The MW of each held right."""
    bidding: np.ndarray
    """Which bids cover it."""

    @property
    def frame(self) -> int:
        return int(self.frames[0])

    @property
    def first_link(self) -> int:
        return self.lift.shape[1] - self.link_rating.shape[1]

    @property
    def intact_lift(self) -> np.ndarray:
        return np.minimum(self.lift, self.headroom.clip(0))

    @property
    def link_limit(self) -> np.ndarray:
        return self.link_rating + self.intact_lift[:, self.first_link :]


class Capacity:
    """A share of every limit. Phase shifts count with the same share, since their flows use capacity too."""

    def __init__(
        self, market: Market, share: float, cleared: Audit | None = None, for_sale: bool = False
    ) -> None:
        """Without the result of a clearing, no capacity may be extendable. Capacity offers count in full."""
        self._system = system = market.system
        if cleared is None:
            _refuse_open_limits(system)
        shifts = by_frame(_shifts(system))
        self.monitor = Monitor.of(market, lossless=True)
        thermal = cleared.ratings if cleared else Ratings.of(market)
        self.ratings = thermal.within_angle_limits(market, shifts).scaled(share)
        self.supply = Supply.of(market, for_sale)
        self._link_in_service = by_frame(system.active("Link"))[:, system.is_transmission]
        link_size = cleared.capacity("links") if cleared else system.dense("Link", "p_nom")
        self._links = share * np.where(
            self._link_in_service[:, np.newaxis], _link_limits(system, link_size), 0.0
        )
        self._shifts = share * shifts
        self._headroom = np.broadcast_to(np.inf, (len(shifts), 2, self.supply.site_count))
        if market.has("CapacityOffer") or market.has("BranchOffer"):
            self._headroom = share * _headroom(market, thermal, shifts)

    def blocks(
        self, held: Callable[[int], np.ndarray], bidding: Callable[[int], np.ndarray] = lambda _: np.zeros(0)
    ) -> list[Block]:
        """Group the frames. The two functions give a frame's held MW, and the bids that cover it."""
        topology_of, ratings = self._system.grid.topology_of, self.ratings

        def own(frame: int) -> tuple[np.ndarray, ...]:
            # Adding zero gives -0.0 the bytes of 0.0.
            return (
                self._links[frame],
                self._link_in_service[frame],
                self._shifts[frame],
                self.supply.lift(frame, self.supply.sold),
                self._headroom[frame],
                held(frame) + 0.0,
                bidding(frame),
            )

        def key(frame: int) -> tuple[object, ...]:
            arrays = (
                *own(frame),
                self.supply.lifts[frame],
                *(sizes[:, frame] for sizes in (ratings.intact, ratings.emergency, ratings.margin)),
            )
            return (
                topology_of[frame],
                self.monitor.contingencies_of[frame],
                *(each.tobytes() for each in arrays),
            )

        groups = group_frames(map(key, range(len(topology_of))))
        return [Block(frames, topology_of[frames[0]], *own(frames[0])) for _, frames in groups]


def _refuse_open_limits(system: System) -> None:
    faults = []
    for component in (*PASSIVE_BRANCHES, "Link"):
        counts = system.is_transmission if component == "Link" else True
        if len(
            names := system.names(component)[
                ever(system.is_extendable(component) & system.active(component) & counts)
            ]
        ):
            faults.append(
                f"{component} {listing(map(repr, names))}: {NOMINAL[component]} is extendable, so there is "
                "no limit to test rights against. Fix it first, as n.optimize.fix_optimal_capacities() does."
            )
    delayed = ever((system.dense("Link", "delay") != 0) & system.active("Link"))
    if len(names := system.names("Link")[delayed & system.is_transmission]):
        faults.append(f"Link {listing(map(repr, names))}: a link with a delay cannot carry rights.")
    raise_faults(faults)


def _headroom(market: Market, thermal: Ratings, shifts: np.ndarray) -> np.ndarray:
    """By (frame, side, site): how far a flow may pass its rating before something else holds it."""
    system, endless = market.system, np.full(thermal.intact.shape, np.inf)
    by_angle = replace(thermal, intact=endless).within_angle_limits(market, shifts).intact
    on_elements = np.subtract(by_angle, thermal.intact, out=endless.copy(), where=np.isfinite(by_angle))
    is_free = by_frame(np.isnan(system.dense("Link", "p_set")))[:, system.is_transmission]
    on_links = np.where([is_free, is_free], np.inf, 0.0)
    return np.concatenate([on_elements, on_links], axis=-1).swapaxes(0, 1)


def _shifts(system: System) -> np.ndarray:
    """A shift that a clearing would optimise stays as near to zero as it can."""
    lowest, highest = (system.over_branches(f"phase_shift_{end}") for end in ("min", "max"))
    return np.where(lowest < highest, np.radians(np.clip(0.0, lowest, highest)), system.fixed_shift)


def _link_limits(system: System, size: np.ndarray) -> np.ndarray:
    """By (frame, side, transmission link). A committable link may also be off."""
    limits, fixed = [], system.dense("Link", "p_set")
    for sign, bound in zip(SIGNS, reversed(system.dispatch_range("Link", size)), strict=True):
        limit = np.where(system.is_committable("Link"), np.maximum(sign * bound, 0.0), sign * bound)
        limits.append(by_frame(np.where(np.isnan(fixed), limit, sign * fixed))[:, system.is_transmission])
    return np.stack(limits, axis=1)
