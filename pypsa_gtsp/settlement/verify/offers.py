"""What each identity asks of transmission offers."""

import numpy as np

from pypsa_gtsp.arrays import by_frame, times
from pypsa_gtsp.grid import Topology
from pypsa_gtsp.market.offers import (
    NEGLIGIBLE_MW,
    BranchOffers,
    CapacityOffers,
    Offers,
    PhaseShifters,
    offers_in,
)
from pypsa_gtsp.settlement.verify.audit import SKIPPED, Audit, Checks, breach, mismatch
from pypsa_gtsp.settlement.verify.power_flow import in_each_frame


def check_offer_limits(audit: Audit) -> Checks:
    """Identity 1: each offer keeps to what it offered."""
    for offers in offers_in(audit.market):
        group = offers.group
        p, committed = audit.get(group, "p"), audit.get(group, "committed")
        yield (
            f"{group} are committed or not",
            breach(np.minimum(np.abs(committed), np.abs(committed - offers.live))),
        )
        yield f"{group} are idle unless committed", breach(np.abs(p) * (1 - committed), p)
        if isinstance(offers, BranchOffers):
            flow = audit.sites("flow")[..., offers.site]
            yield "flows of branch_offers", mismatch(p, flow * offers.live)
            yield "only switchable branches open", breach((offers.live & ~offers["switchable"]) - committed)
            continue
        size = np.abs(p) if isinstance(offers, PhaseShifters) else p
        yield f"{group} within their amounts", breach(np.maximum(-size, size - offers["mw"]), p)
        is_reserved = offers["reservation_price"] > 0 if isinstance(offers, CapacityOffers) else np.False_
        yield f"{group} are committed for a use", breach(committed * ~is_reserved * (size <= NEGLIGIBLE_MW))
        if isinstance(offers, PhaseShifters):
            yield "angles of phase_shifters", mismatch(audit.get(group, "angle"), p * offers.degrees_per_mw)


def check_offer_prices(audit: Audit) -> Checks:
    """Identity 3: a closed branch charges its price on its flow, and an open one passes on no price."""
    if not audit.market.has("BranchOffer"):
        return
    offers, lmp = BranchOffers(audit.market), audit.lmp
    p, closed, charged = (audit.get(offers.group, name) for name in ("p", "committed", "flow_price"))
    off_price = np.where(
        (np.abs(p) > NEGLIGIBLE_MW) & audit.prices_its_schedule,
        np.abs(charged - np.sign(p) * offers["price"]),
        np.abs(charged) - offers["price"],
    )
    off_price = np.where(offers.live & audit.has_price, off_price * closed, np.abs(charged))
    yield "flow prices of branch_offers", breach(off_price, lmp)
    if not audit.prices_its_schedule:
        yield "flow prices of branch_offers follow their flows", SKIPPED
    if audit.is_open.any() and not audit.has_losses:
        impedance = np.abs(audit.system.grid.impedance)
        yield (
            "no voltage law across open branches",
            breach(np.abs(_shift_value(audit)) * impedance * audit.is_open, lmp),
        )


def check_offer_choices(audit: Audit) -> Checks:
    """Identity 4: capacity and shifts are bought where they are worth their price."""
    for offers in offers_in(audit.market):
        if isinstance(offers, BranchOffers):
            continue
        p, mw, price = audit.get(offers.group, "p"), offers["mw"], offers["price"]
        value, known = offer_value(audit, offers)
        if isinstance(offers, CapacityOffers):
            lowest = np.zeros(mw.shape)
            known = known & ((offers["reservation_price"] == 0) | (audit.get(offers.group, "committed") > 0))
        else:
            lowest, known = -mw, known & ~offers.is_discrete
        gain_from_more = (value - np.where(p < -NEGLIGIBLE_MW, -price, price)) * (p < mw - NEGLIGIBLE_MW)
        gain_from_less = (np.where(p > NEGLIGIBLE_MW, price, -price) - value) * (p > lowest + NEGLIGIBLE_MW)
        gain = np.maximum(gain_from_more, gain_from_less) * known * audit.has_price
        yield f"{offers.group} follow their prices", audit.at_own_prices(breach(gain, audit.lmp))


def check_offer_accounts(audit: Audit) -> Checks:
    """Identity 5: costs are as bid, and revenues are at the shadow prices."""
    for offers in offers_in(audit.market):
        group = offers.group
        p, revenue = audit.get(group, "p"), audit.get(group, "revenue")
        if isinstance(offers, BranchOffers):
            expected = _left_for_branches(audit, offers) + offers["price"] * np.abs(p) * audit.hours
        else:
            expected = offer_value(audit, offers)[0] * p * audit.hours
        yield f"revenue of {group}", mismatch(revenue, expected, p * audit.hours)
        yield f"cost of {group}", mismatch(audit.get(group, "cost"), _cost(audit, offers))


def _left_for_branches(audit: Audit, offers: BranchOffers) -> np.ndarray:
    """What the limits of each offer's branch collect, less the parts of overloads and capacity offers."""
    after = audit.groups["contingencies"]
    collected = audit.sites("shadow_price") * audit.sites("flow")
    collected += _over_outages(audit, np.nan_to_num((after.shadow_price * after.flow).to_numpy()))
    collected[..., : audit.worth.shape[-1]] -= audit.worth * audit.overloads
    capacity = CapacityOffers(audit.market)
    due_to_rights = offer_value(audit, capacity)[0] * capacity.awarded * audit.hours
    passed_on = times(audit.get("capacity_offers", "revenue") + due_to_rights, capacity.at_sites)
    return (collected * audit.hours - passed_on)[..., offers.site] * audit.get(offers.group, "committed")


def _over_outages(audit: Audit, values: np.ndarray) -> np.ndarray:
    """Sum values by contingency into (*frames, site)."""
    total = np.zeros(audit.sites("flow").shape)
    limits = audit.contingencies
    np.add.at(by_frame(total), (limits.frame, limits.element), values[: len(limits)])
    return total


def _cost(audit: Audit, offers: Offers) -> np.ndarray:
    p, committed = (audit.get(offers.group, name) for name in ("p", "committed"))
    hourly, changes = offers["price"] * np.abs(p), np.zeros(p.shape)
    if isinstance(offers, PhaseShifters):
        changes = np.abs(p - offers.before(p, "initial_shift")) > NEGLIGIBLE_MW
    else:
        hourly = hourly + offers["reservation_price"] * committed
    if isinstance(offers, BranchOffers):
        changes = committed != offers.before(committed, "initially_on")
    return (
        hourly * audit.hours
        + offers.change_cost * changes * audit.system.event_weight.to_numpy()[..., np.newaxis]
    )


def offer_value(audit: Audit, offers: Offers) -> tuple[np.ndarray, np.ndarray]:
    """What one more MW of each offer is worth, and where the result has the prices to tell."""
    if isinstance(offers, CapacityOffers):
        normal = audit.sites("shadow_price")
        after = audit.outage_prices
        forward, reverse = (
            (np.maximum(way * normal, 0) + _over_outages(audit, np.maximum(way * after, 0)))[..., offers.site]
            for way in (1, -1)
        )
        return forward * offers.lifts[0] + reverse * offers.lifts[1], offers.live | True
    return _shifter_value(audit, PhaseShifters(audit.market))


def _shifter_value(audit: Audit, offers: PhaseShifters) -> tuple[np.ndarray, np.ndarray]:
    """A branch's own angle limit charges the shift as it charges the angle that the flow makes."""
    site, impedance = offers.site, audit.system.grid.impedance[offers.site]
    at_limit = audit.angle_excess[..., site] > -1e-9
    on_flow = audit.passive("other_price")[..., site] - audit.offered_flow_prices[..., site]
    per_radian = _shift_value(audit)[..., site] - at_limit * on_flow / np.where(
        impedance == 0, 1.0, impedance
    )
    # The result does not list the prices of losses. There the revenue tells the value that it rests on.
    is_listed = ~(at_limit & (audit.has_own_rows | (impedance == 0))) & (not audit.has_losses)
    p = audit.get(offers.group, "p")
    mwh = p * audit.hours
    implied = audit.get(offers.group, "revenue") / np.where(mwh == 0, np.inf, mwh)
    value = np.where(is_listed, per_radian * np.radians(offers.degrees_per_mw), implied)
    return value, is_listed | (np.abs(p) > NEGLIGIBLE_MW)


def _shift_value(audit: Audit) -> np.ndarray:
    """What one more radian of shift is worth per hour, by (*frames, branch)."""
    return -in_each_frame(audit.system, Topology.psdf, audit.flow_prices)
