"""Allocate overloads, charge for usage, and share out the cost."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_gtsp.arrays import by_frame, pieces, selection
from pypsa_gtsp.auctions.relief.auction import Outcome
from pypsa_gtsp.auctions.relief.model import OFFER
from pypsa_gtsp.auctions.relief.must_run import up_prices
from pypsa_gtsp.auctions.relief.preferred import Preferred
from pypsa_gtsp.auctions.relief.schedule import TOLERANCE, party_names
from pypsa_gtsp.auctions.relief.usage import Usage, pro_rata
from pypsa_gtsp.security import Limits

BY_PARTY = ("contribution", "allocation", "usage_charge")

_CELLS_AT_A_TIME = 1_000_000


@dataclass(frozen=True, eq=False)
class Accounts:
    """The settlement of an outcome. Money is weighted, and arrays are by (frame, x) unless noted."""

    change: np.ndarray
    """Of each flow."""
    payment: np.ndarray
    link_cost: np.ndarray
    usage_charge: np.ndarray
    cost_share: np.ndarray
    unallocated_cost: np.ndarray
    unrelieved: np.ndarray
    """By (frame, element): what stays of its worst overload, at the penalty."""
    limits: Limits
    """The outcome's limits and those asked for, each once and in order."""
    by_limit: dict[str, np.ndarray]
    """By limit, or for those of BY_PARTY by (limit, party)."""


def settle(preferred: Preferred, outcome: Outcome, wanted: Limits, keep_parties: bool) -> Accounts:
    """Settle the limits that are overloaded or priced, and those `wanted`."""
    system = preferred.system
    hours = system.hours.to_numpy().reshape(-1, 1)
    up_price = up_prices(preferred.market, outcome.must_run)
    down_price = by_frame(preferred.market.dense(OFFER, "down_price"))
    payment = outcome.p * np.where(outcome.p > 0, up_price, down_price) * hours
    injection, link_cost = outcome.p @ preferred.offer_buses, 0 * outcome.link_change
    if links := preferred.links:
        injection = injection + links.injection(outcome.link_change)
        link_cost = outcome.link_change * links.price * hours
    change = preferred.flows_of(injection, outcome.link_change, outcome.p @ preferred.offer_dispatch)

    price, worst = (np.r_[values, np.zeros(len(wanted))] for values in (outcome.price, outcome.worst))
    limits, (price, worst) = Limits.joined([outcome.limits, wanted]).merged(price, worst)
    count = len(party_names(system))
    by_limit = {name: np.zeros(len(limits)) for name in ("preferred_flow", "flow", "limit", "overload")}
    by_limit |= {name: np.zeros((len(limits), count)) for name in BY_PARTY if keep_parties}
    causes = np.flatnonzero((price != 0) | (worst > 0))
    pools = _CostPools(preferred, limits, causes)
    charges = np.zeros((system.frames.size, count))
    priced, allocated = np.zeros((2, len(pools.frames), count))
    for rows in pieces(len(limits), max(count, outcome.parts.size and outcome.p.shape[1]), _CELLS_AT_A_TIME):
        usage = Usage(preferred, limits[rows])
        values = _settle_limits(usage, outcome, change)
        values["usage_charge"] = values.pop("final") * price[rows, np.newaxis] * hours[usage.limits.frame]
        for name, array in by_limit.items():
            array[rows] = values[name]
        charges += selection(usage.limits.frame, system.frames.size).T @ values["usage_charge"]
        into_pools = selection(pools.of_limit[rows], len(pools.frames)).T
        priced += into_pools @ (values["allocation"] * np.abs(price[rows, np.newaxis]))
        allocated += into_pools @ (values["allocation"] * worst[rows, np.newaxis])
    shares = pro_rata(np.where(priced.any(axis=1, keepdims=True), priced, allocated))
    cost = pools.total(np.hstack([payment, link_cost]))
    into_frames = selection(pools.frames, system.frames.size).T
    cost_share = into_frames @ (shares * cost[:, np.newaxis])
    unallocated = into_frames @ (cost * ~shares.any(axis=1))
    return Accounts(
        change,
        payment,
        link_cost,
        charges,
        cost_share,
        unallocated,
        _unrelieved(preferred, change),
        limits,
        by_limit | {"usage_price": price},
    )


def _unrelieved(preferred: Preferred, change: np.ndarray) -> np.ndarray:
    if np.isinf(preferred.market.penalty).all():
        return np.zeros(preferred.grid.ratings.intact.shape[1:])
    return preferred.grid.overload(preferred.flows + change, TOLERANCE)


class _CostPools:
    """Each overloaded island of each frame bears its own cost. Islands that one limit spans share theirs."""

    def __init__(self, preferred: Preferred, limits: Limits, causes: np.ndarray) -> None:
        of_cause, of_bus = preferred.areas.cost_pools(limits[causes])
        pools, first = np.unique(of_cause, return_index=True)
        self.frames = limits.frame[causes[first]]
        self.of_limit = np.full(len(limits), -1)
        self.of_limit[causes] = np.searchsorted(pools, of_cause)
        at_sellers = of_bus[:, np.r_[preferred.offer_buses.indices, preferred.system.bus_of("Link", "bus0")]]
        self._of_seller = pd.Index(pools).get_indexer(at_sellers.ravel())

    def total(self, payment: np.ndarray) -> np.ndarray:
        """Sum payments by (frame, offer or link) into the pools."""
        return payment.ravel() @ selection(self._of_seller, len(self.frames))


def _settle_limits(usage: Usage, outcome: Outcome, change: np.ndarray) -> dict[str, np.ndarray]:
    moved = usage.carried(change)
    shares, direction = usage.shares(moved), usage.direction(moved)
    own_change = _by_parts(usage, outcome.parts) if outcome.parts.size else shares * moved[:, None]
    return {
        "preferred_flow": usage.flow,
        "flow": usage.flow + moved,
        "limit": np.where(direction > 0, *usage.sizes),
        "overload": usage.overload,
        "contribution": usage.contribution,
        "allocation": shares * usage.overload[:, np.newaxis],
        "final": usage.contribution + own_change,
    }


def _by_parts(usage: Usage, parts: np.ndarray) -> np.ndarray:
    """Equation (28): the flow that each party's own part of the adjustments causes."""
    factors = usage.offer_factors
    flows = np.zeros((len(factors), parts.shape[-1]))
    for frame in np.unique(usage.limits.frame):
        flows[usage.limits.frame == frame] = factors[usage.limits.frame == frame] @ parts[frame]
    return flows
