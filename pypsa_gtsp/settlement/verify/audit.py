"""A result beside its inputs, with the quantities that several identities need."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pypsa_gtsp.arrays import by_frame, times
from pypsa_gtsp.market.offers import BranchOffers, CapacityOffers, offers_in
from pypsa_gtsp.security import Limits, Monitor, Ratings, find_limits
from pypsa_gtsp.settlement.schema import ELEMENT_GROUPS, GROUPS, PASSIVE_GROUPS, TRADE_GROUPS
from pypsa_gtsp.settlement.verify.reading import ONE_PORTS, ResultArrays

# An amount this close to a bound or to the end of a block, in MW, counts as there.
AT_BOUND = 1e-6

Checks = Iterator[tuple[str, float]]
"""The name of each check, with its residual."""

SKIPPED = -np.inf
"""The residual of a check that does not apply to the result's pricing rule."""


def mismatch(left: Any, right: Any, *sizes: Any) -> float:
    """The largest difference, relative to the largest of 1, the two sides and any other `sizes`."""
    return breach(np.abs(left - right), left, right, *sizes)


def breach(excess: Any, *sizes: Any) -> float:
    """The largest positive value, relative to the largest of 1 and the finite `sizes`."""
    scale = max(
        [1.0, *(np.abs(size).max(initial=0, where=np.isfinite(size)) for size in map(np.asarray, sizes))]
    )
    return float(np.max(excess, initial=0.0) / scale)


@dataclass(frozen=True)
class Audit(ResultArrays):
    mode: str
    reference_buses: tuple[str, ...]
    ftr_price: str
    has_own_rows: bool
    """Whether the model may have held rows of the user's, of which the inputs say nothing."""
    model_options: Mapping[str, Any] | None = None
    """The options for losses, commitment and windows; None where the result does not vouch for them."""
    pricing: str = "fixed"
    zonal_branch_charges: np.ndarray | float = 0.0
    """What a zonal market charges for one more MW on each line and transformer; NaN where that is unknown."""
    zonal_link_charges: np.ndarray | float = 0.0
    """The same for each link. It is unknown where the market holds the link."""
    zonal_penalty_cost: np.ndarray | float = 0.0
    """The part of `other_cost` that stands for the penalty of a flow-based domain."""

    seam: xr.Dataset | None = None
    """The jumps before the first snapshot, if a partition starts there."""
    statuses_before: Mapping[str, np.ndarray] = field(default_factory=dict)
    """By group: the last statuses of the piece before, which may count modules or be fractions."""
    start: int = 0
    """Where it is a piece of a horizon: how many snapshots come before it."""
    is_continued: bool = False
    """Whether it is a piece of a horizon, and not the last."""

    def jump(self, seam: xr.Dataset, variable: str, component: str) -> np.ndarray:
        """By (*frames, name), with one snapshot."""
        names = [f"{component}:{name}" for name in self.system.names(component)]
        return seam[variable].reindex(name=names, fill_value=0.0).transpose(..., "seam", "name").to_numpy()

    @property
    def prices_its_schedule(self) -> bool:
        """Whether the prices are the schedule's own duals. Other rules take them from another dispatch."""
        return self.pricing == "fixed"

    def at_own_prices(self, residual: float) -> float:
        """For a check that holds only then."""
        return residual if self.prices_its_schedule else SKIPPED

    @property
    def has_whole_statuses(self) -> bool:
        return self.model_options is not None and not self.model_options.get("linearized_unit_commitment")

    @property
    def may_overlap(self) -> bool:
        return self.model_options is None or bool(self.model_options.get("overlap"))

    @cached_property
    def starts_period(self) -> np.ndarray:
        """By (snapshot, 1)."""
        n = self.system.n
        period = n.snapshots.get_level_values("period") if n.has_periods else np.zeros(len(n.snapshots))
        return (np.diff(period, prepend=np.nan) != 0)[:, np.newaxis]

    @cached_property
    def flows(self) -> np.ndarray:
        """By (frame, flow), as the monitor takes them."""
        return by_frame(
            self.market.all_flows(self.joined("flow", *PASSIVE_GROUPS, "links"), self.get("generators", "p"))
        )

    @cached_property
    def monitor(self) -> Monitor:
        return Monitor.of(self.market)

    @cached_property
    def ratings(self) -> Ratings:
        """With the capacity that was built and the losses, but before any offer."""
        ratings = Ratings.of(
            self.market, np.concatenate([self.capacity(group) for group in PASSIVE_GROUPS], -1)
        )
        if not self.has_losses:
            return ratings
        margin = np.array(ratings.margin)
        margin[..., : len(self.system.branches)] -= by_frame(self.passive("loss"))
        return replace(ratings, margin=margin)

    @cached_property
    def has_price(self) -> np.ndarray:
        return self.system.has_price[..., np.newaxis]

    @cached_property
    def lmp(self) -> np.ndarray:
        return self.get("buses", "lmp")

    @cached_property
    def hours(self) -> np.ndarray:
        return self.system.hours.to_numpy()[..., np.newaxis]

    def ports(self, group: str) -> dict[str, np.ndarray]:
        """What each branch of a group withdraws at each port."""
        if group in PASSIVE_GROUPS:
            flow, half = self.get(group, "flow"), self.get(group, "loss") / 2
            return {"0": half + flow, "1": half - flow}
        return {port: self.get(group, f"p{port}") for port in self.system.ports(GROUPS[group].component)}

    def withdrawal(self, group: str, which: Any = True) -> np.ndarray:
        """What the chosen branches of a group withdraw, by (*frames, bus)."""
        at_buses, component = self.system.at_buses, GROUPS[group].component
        return np.sum(
            [times(p * which, at_buses(component, f"bus{port}")) for port, p in self.ports(group).items()],
            axis=0,
        )

    def injection(self, group: str) -> np.ndarray:
        """What each generator, storage or load injects."""
        return self.get(group, "p") * self.system.dense(GROUPS[group].component, "sign")

    @cached_property
    def pool_withdrawal(self) -> np.ndarray:
        """The pool's net withdrawal by (*frames, bus)."""
        system = self.system
        net = self.withdrawal("processes") + self.withdrawal("links", ~system.is_transmission)
        net = net + self.traded(bilateral=False)
        return net - sum(
            times(self.injection(group), system.at_buses(GROUPS[group].component)) for group in ONE_PORTS
        )

    def traded(self, bilateral: bool) -> np.ndarray:
        """What the bilateral trades, or those of the pool, withdraw by (*frames, bus)."""
        groups = [group for group, trade in TRADE_GROUPS.items() if trade.is_bilateral == bilateral]
        withdrawn = [
            times(self.get(group, "p"), self.market.withdrawal(GROUPS[group].component)) for group in groups
        ]
        return np.sum(withdrawn, axis=0)

    def trade_price(self, group: str) -> np.ndarray:
        """What each trade pays per MWh."""
        return times(self.lmp, self.market.withdrawal(GROUPS[group].component).T)

    @cached_property
    def has_losses(self) -> bool:
        return bool(self.passive("loss").any() or self.get("buses", "loss").any())

    @cached_property
    def switched_off(self) -> np.ndarray:
        """By (*frames, site)."""
        offers = BranchOffers(self.market)
        return times(offers.live - self.get(offers.group, "committed"), offers.at_sites) > 0

    @property
    def is_open(self) -> np.ndarray:
        """Which lines and transformers are switched off."""
        return self.switched_off[..., : len(self.system.branches)]

    @cached_property
    def lift(self) -> np.ndarray:
        """What capacity offers add to the limits, by (side, *frames, site)."""
        return CapacityOffers(self.market).lift(self.get("capacity_offers", "p"))

    @cached_property
    def shift(self) -> np.ndarray:
        """Radians by (*frames, branch). An open branch takes up the whole angle between its ends."""
        own = np.concatenate(
            [0 * self.get("lines", "flow"), self.get("transformers", "phase_shift")], axis=-1
        )
        shifting = (offers for offers in offers_in(self.market) if self.has(offers.group, "angle"))
        offered = sum(times(self.get(offers.group, "angle"), offers.at_grid) for offers in shifting)
        between = times(self.get("buses", "angle"), self.system.grid.incidence.T)
        return np.where(self.is_open, between, np.radians(own + offered))

    @cached_property
    def angle_excess(self) -> np.ndarray:
        """By how many radians each branch passes its angle limit; minus infinity where it has none."""
        system = self.system
        across = self.passive("flow") * system.grid.impedance + self.shift
        excess = np.abs(across) - system.angle_limit
        limited = system.grid.in_service.reshape(excess.shape) & ~self.is_open & ~np.isnan(excess)
        limited &= self.market.is_monitored[: len(system.branches)]
        return np.where(limited & (self.mode != "unconstrained"), excess, -np.inf)

    @cached_property
    def member_prices(self) -> np.ndarray:
        """What the elements' limits charge in all states for one more MW, by (*frames, flow)."""
        limits, monitor = self.contingencies, self.monitor
        prices = times(self.joined("shadow_price", *ELEMENT_GROUPS), self.market.members)
        if len(limits):
            after_outages = self.outage_prices @ monitor.over_frames(limits, monitor.weights(limits))
            prices += after_outages.reshape(prices.shape)
        return prices

    @cached_property
    def output_prices(self) -> np.ndarray:
        """What the limits after a generator's own loss charge for one more MW of it, by (*frames, name)."""
        prices = np.zeros(len(self.system.names("Generator")))
        if len(lost := self.market.rules.lost_generators):
            prices = np.zeros((*self.system.frames.shape, len(prices)))
            prices[..., lost] = self.member_prices[..., self.market.outputs]
        return prices

    @cached_property
    def flow_prices(self) -> np.ndarray:
        """All that one more MW on each line or transformer is charged, but for losses."""
        return self.member_prices[..., : len(self.system.branches)] + self.passive("other_price")

    @cached_property
    def offered_flow_prices(self) -> np.ndarray:
        """What branch offers charge for one more MW, by (*frames, site)."""
        return times(self.get("branch_offers", "flow_price"), BranchOffers(self.market).at_sites)

    @cached_property
    def limits(self) -> Ratings:
        """The ratings as capacity offers and overloads have lifted them; none in a mode that has none."""
        lift = self.lift.reshape(2, len(self.flows), -1)[..., : len(self.market.elements)] + by_frame(
            self.overloads
        )
        return replace(
            self.ratings, margin=self.ratings.margin + lift + (np.inf if self.mode == "unconstrained" else 0)
        )

    @cached_property
    def overloads(self) -> np.ndarray:
        return (
            self.joined("overload", *ELEMENT_GROUPS)
            if self.has("lines", "overload")
            else 0 * self.joined("flow", *ELEMENT_GROUPS)
        )

    @cached_property
    def worth(self) -> np.ndarray:
        """The sum of the absolute shadow prices of each element's limits, in all states."""
        worth, limits = np.abs(self.joined("shadow_price", *ELEMENT_GROUPS)), self.contingencies
        np.add.at(by_frame(worth), (limits.frame, limits.element), np.abs(self.outage_prices))
        return worth

    @cached_property
    def contingencies(self) -> Limits:
        return find_limits(self.market, self.groups["contingencies"])

    @property
    def outage_prices(self) -> np.ndarray:
        return self.groups["contingencies"].shadow_price.to_numpy()[: len(self.contingencies)]
