"""What each identity asks of transmission offers."""

from __future__ import annotations

import numpy as np

from pypsa_gtsp.components.offers import (
    NEGLIGIBLE_MW,
    BranchOffers,
    CapacityOffers,
    Offers,
    PhaseShifters,
    event_weight,
    offers_in,
)
from pypsa_gtsp.grid import Topology
from pypsa_gtsp.settlement.offers import branch_value, capacity_value
from pypsa_gtsp.settlement.prices import by_topology
from pypsa_gtsp.settlement.ratings import at_sites
from pypsa_gtsp.settlement.uplift import settle_uplift
from pypsa_gtsp.settlement.verify.audit import Audit, Checks, breach, mismatch


def check_offer_limits(audit: Audit) -> Checks:
    """Identity 1: each offer keeps to what it offered."""
    for offers in offers_in(audit.market):
        node = offers.node
        p, committed = audit.get(node, "p"), audit.get(node, "committed")
        yield (
            f"{node} are committed or not",
            breach(np.minimum(np.abs(committed), np.abs(committed - offers.live))),
        )
        yield f"{node} are idle unless committed", breach(np.abs(p) * (1 - committed), p)
        if isinstance(offers, BranchOffers):
            flow = at_sites(audit.get, "flow")[..., offers.site]
            yield "flows of branch_offers", mismatch(p, flow * offers.live)
            yield "only switchable branches open", breach((offers.live & ~offers["switchable"]) - committed)
            continue
        size = np.abs(p) if isinstance(offers, PhaseShifters) else p
        yield f"{node} within their amounts", breach(np.maximum(-size, size - offers["mw"]), p)
        if isinstance(offers, PhaseShifters):
            yield "angles of phase_shifters", mismatch(audit.get(node, "angle"), p * offers.degrees_per_mw)


def check_offer_prices(audit: Audit) -> Checks:
    """Identity 3: a closed branch charges its price on its flow, and an open one passes on no price."""
    if not audit.market.has("BranchOffer"):
        return
    offers, lmp = BranchOffers(audit.market), audit.lmp
    p, closed, charged = (audit.get(offers.node, name) for name in ("p", "committed", "flow_price"))
    off_price = np.where(
        np.abs(p) > NEGLIGIBLE_MW,
        np.abs(charged - np.sign(p) * offers["price"]),
        np.abs(charged) - offers["price"],
    )
    yield "flow prices of branch_offers", breach(off_price * closed, lmp)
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
        p, mw, price = audit.get(offers.node, "p"), offers["mw"], offers["price"]
        value, known = _value(audit, offers)
        if isinstance(offers, CapacityOffers):
            lowest = np.zeros(mw.shape)
            known = known & ((offers["reservation_price"] == 0) | (audit.get(offers.node, "committed") > 0))
        else:
            lowest, known = -mw, known & ~offers.is_discrete
        gain_from_more = (value - np.where(p < -NEGLIGIBLE_MW, -price, price)) * (p < mw - NEGLIGIBLE_MW)
        gain_from_less = (np.where(p > NEGLIGIBLE_MW, price, -price) - value) * (p > lowest + NEGLIGIBLE_MW)
        gain = np.maximum(gain_from_more, gain_from_less) * known
        yield f"{offers.node} follow their prices", breach(gain, audit.lmp)


def check_offer_accounts(audit: Audit) -> Checks:
    """Identity 5: costs are as bid, and revenues are at the shadow prices."""
    for offers in offers_in(audit.market):
        node = offers.node
        p, revenue = audit.get(node, "p"), audit.get(node, "revenue")
        value, known = _value(audit, offers)
        expected = value * (np.abs(p) if isinstance(offers, BranchOffers) else p) * audit.hours
        yield f"revenue of {node}", mismatch(revenue, np.where(known, expected, revenue), p * audit.hours)
        yield f"cost of {node}", mismatch(audit.get(node, "cost"), _cost(audit, offers))


def check_uplift(audit: Audit) -> Checks:
    """Identity 4: whoever the prices leave short is paid just that. A row that is missing is zero."""
    paid, due = (
        node.payment for node in (audit.nodes["uplift"], settle_uplift(audit.market, audit.nodes, audit.mode))
    )
    names = np.union1d(paid["name"].to_numpy().astype(str), due["name"].to_numpy().astype(str))
    paid, due = (each.reset_coords(drop=True).reindex(name=names, fill_value=0.0) for each in (paid, due))
    yield "uplift covers every shortfall", mismatch(paid.transpose(*due.dims).to_numpy(), due.to_numpy())


def _cost(audit: Audit, offers: Offers) -> np.ndarray:
    p, committed = (audit.get(offers.node, name) for name in ("p", "committed"))
    hourly, changes = offers["price"] * np.abs(p), np.zeros(p.shape)
    if isinstance(offers, PhaseShifters):
        changes = np.abs(p - offers.before(p, "initial_shift")) > NEGLIGIBLE_MW
    else:
        hourly = hourly + offers["reservation_price"] * committed
    if isinstance(offers, BranchOffers):
        changes = committed != offers.before(committed, "initially_on")
    return hourly * audit.hours + offers.change_cost * changes * event_weight(audit.system)


def _value(audit: Audit, offers: Offers) -> tuple[np.ndarray, np.ndarray]:
    """What one more MW of each offer is worth, and where the result has the prices to tell."""
    if isinstance(offers, CapacityOffers):
        prices = audit.nodes["contingencies"].shadow_price.to_numpy()[: len(audit.contingencies)]
        return capacity_value(offers, audit.get, audit.contingencies, prices), offers.live | True
    if isinstance(offers, BranchOffers):
        return branch_value(offers, audit.get), offers.live | True
    value = _shift_value(audit)[..., offers.site] * np.radians(PhaseShifters(audit.market).degrees_per_mw)
    # Losses and a branch's own angle limit put prices on a shift that the result does not list.
    return value, (audit.angle_excess[..., offers.site] < -1e-9) & (not audit.has_losses)


def _shift_value(audit: Audit) -> np.ndarray:
    """What one more radian of shift is worth per hour, by (*frames, branch)."""
    return -by_topology(audit.system, Topology.shift_factors, audit.flow_prices)
