"""Allocate overloads, charge for usage, and share out the cost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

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
    charges, priced, allocated = np.zeros((3, system.frames.size, count))
    step = max(_CELLS_AT_A_TIME // max(count, outcome.parts.size and outcome.p.shape[1], 1), 1)
    for rows in (slice(start, start + step) for start in range(0, len(limits), step)):
        usage = Usage(loading, limits[rows])
        values = _settle_limits(usage, outcome, change)
        values["usage_charge"] = values.pop("final") * price[rows, np.newaxis] * hours[usage.frames]
        for name, array in by_limit.items():
            array[rows] = values[name]
        into_frames = selection(usage.frames, system.frames.size).T
        charges += into_frames @ values["usage_charge"]
        priced += into_frames @ (values["allocation"] * np.abs(price[rows, np.newaxis]))
        allocated += into_frames @ (values["allocation"] * worst[rows, np.newaxis])
    shares = pro_rata(np.where(priced.any(axis=1, keepdims=True), priced, allocated))
    cost_share = shares * payment.sum(axis=1, keepdims=True)
    return Accounts(change, payment, charges, cost_share, limits, by_limit | {"usage_price": price})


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
