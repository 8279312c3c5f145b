"""Allocate overloads, charge for usage, and share out the cost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_gtsp.auctions.relief.areas import Areas
from pypsa_gtsp.auctions.relief.auction import Outcome
from pypsa_gtsp.auctions.relief.loading import Loading, Usage, pro_rata
from pypsa_gtsp.auctions.relief.model import OFFER
from pypsa_gtsp.auctions.relief.schedule import party_names
from pypsa_gtsp.components.system import by_frame, selection

BY_PARTY = ("contribution", "allocation", "usage_charge")

_CELLS_AT_A_TIME = 1_000_000


@dataclass(frozen=True, eq=False)
class Accounts:
    """The settlement of an outcome. Money is weighted, and arrays are by (frame, x) unless noted."""

    change: np.ndarray
    """Of each branch's flow."""
    payment: np.ndarray
    usage_charge: np.ndarray
    cost_share: np.ndarray
    unallocated_cost: np.ndarray
    limits: np.ndarray
    """The outcome's limits and those asked for, each once and in order."""
    by_limit: dict[str, np.ndarray]
    """By limit, or for those of BY_PARTY by (limit, party)."""


def settle(loading: Loading, outcome: Outcome, wanted: np.ndarray, keep_parties: bool) -> Accounts:
    """Settle the limits that are overloaded or priced, and those `wanted`."""
    system = loading.system
    hours = system.hours.to_numpy().reshape(-1, 1)
    up_price, down_price = (by_frame(loading.market.dense(OFFER, f"{way}_price")) for way in ("up", "down"))
    payment = outcome.p * np.where(outcome.p > 0, up_price, down_price) * hours
    change = loading.flows_of(outcome.p @ loading.offer_buses)

    limits, position = np.unique(np.concatenate([outcome.limits, wanted]), axis=0, return_inverse=True)
    price, worst = (
        np.bincount(position.ravel()[: len(values)], values, len(limits)).astype(float)
        for values in (outcome.price, outcome.worst)
    )
    count = len(party_names(system))
    by_limit = {name: np.zeros(len(limits)) for name in ("preferred_flow", "flow", "limit", "overload")}
    by_limit |= {name: np.zeros((len(limits), count)) for name in BY_PARTY if keep_parties}
    causes = np.flatnonzero((price != 0) | (worst > 0))
    pools = _CostPools(loading, limits, causes)
    charges, (priced, allocated) = (
        np.zeros((system.frames.size, count)),
        np.zeros((2, len(pools.frames), count)),
    )
    step = max(_CELLS_AT_A_TIME // max(count, outcome.parts.size and outcome.p.shape[1], 1), 1)
    for rows in (slice(start, start + step) for start in range(0, len(limits), step)):
        usage = Usage(loading, limits[rows])
        values = _settle_limits(usage, outcome, change)
        values["usage_charge"] = values.pop("final") * price[rows, np.newaxis] * hours[usage.frames]
        for name, array in by_limit.items():
            array[rows] = values[name]
        charges += selection(usage.frames, system.frames.size).T @ values["usage_charge"]
        into_pools = selection(pools.of_limit[rows], len(pools.frames)).T
        priced += into_pools @ (values["allocation"] * np.abs(price[rows, np.newaxis]))
        allocated += into_pools @ (values["allocation"] * worst[rows, np.newaxis])
    shares = pro_rata(np.where(priced.any(axis=1, keepdims=True), priced, allocated))
    cost, into_frames = pools.total(payment), selection(pools.frames, system.frames.size).T
    cost_share, unallocated = (
        into_frames @ (shares * cost[:, np.newaxis]),
        into_frames @ (cost * ~shares.any(axis=1)),
    )
    return Accounts(
        change, payment, charges, cost_share, unallocated, limits, by_limit | {"usage_price": price}
    )


class _CostPools:
    """Each overloaded island of each frame bears its own cost. Islands that one limit spans share theirs."""

    def __init__(self, loading: Loading, limits: np.ndarray, causes: np.ndarray) -> None:
        of_cause, of_bus = Areas(loading.market).cost_pools(limits[causes, 0], limits[causes, 1])
        pools, first = np.unique(of_cause, return_index=True)
        self.frames = limits[causes[first], 0]
        self.of_limit = np.full(len(limits), -1)
        self.of_limit[causes] = np.searchsorted(pools, of_cause)
        at_offers = of_bus[:, loading.offer_buses.indices]
        self._of_offer = pd.Index(pools).get_indexer(at_offers.ravel())

    def total(self, payment: np.ndarray) -> np.ndarray:
        """Sum payments by (frame, offer) into the pools."""
        return payment.ravel() @ selection(self._of_offer, len(self.frames))


def _settle_limits(usage: Usage, outcome: Outcome, change: np.ndarray) -> dict[str, np.ndarray]:
    moved = usage.carried(change)
    shares, direction = usage.shares(moved), usage.direction(moved)
    own_change = _by_parts(usage, outcome.parts) if outcome.parts.size else shares * moved[:, None]
    return {
        "preferred_flow": usage.flow,
        "flow": usage.flow + moved,
        "limit": np.where(direction > 0, usage.bounds[0], -usage.bounds[1]),
        "overload": usage.overload,
        "contribution": usage.contribution,
        "allocation": shares * usage.overload[:, np.newaxis],
        "final": usage.contribution + own_change,
    }


def _by_parts(usage: Usage, parts: np.ndarray) -> np.ndarray:
    """Equation (28): the flow that each party's own part of the adjustments causes."""
    factors = usage.offer_factors
    flows = np.zeros((len(factors), parts.shape[-1]))
    for frame in np.unique(usage.frames):
        flows[usage.frames == frame] = factors[usage.frames == frame] @ parts[frame]
    return flows
