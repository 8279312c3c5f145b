"""Identities 3 and 4: prices follow from the limits that bind, and trades follow from prices."""

import numpy as np

from pypsa_gtsp.arrays import by_frame, times
from pypsa_gtsp.grid import Topology
from pypsa_gtsp.market import Curves
from pypsa_gtsp.security import SIGNS, Limits
from pypsa_gtsp.settlement.schema import ELEMENT_GROUPS, GROUPS, TRADE_GROUPS
from pypsa_gtsp.settlement.verify.audit import AT_BOUND, Audit, Checks, breach, mismatch
from pypsa_gtsp.settlement.verify.headroom import HeldReserve
from pypsa_gtsp.settlement.verify.offers import check_offer_choices, check_offer_prices
from pypsa_gtsp.settlement.verify.overloads import check_penalty_prices
from pypsa_gtsp.settlement.verify.power_flow import at_reference, in_each_frame
from pypsa_gtsp.settlement.verify.uplift import check_uplift


def check_price_differences(audit: Audit) -> Checks:
    system, lmp, references = audit.system, audit.lmp, audit.reference_buses
    energy, congestion, loss = (audit.get("buses", part) for part in ("energy", "congestion", "loss"))
    yield "components add up", mismatch(lmp, energy + congestion + loss)
    yield "energy component", mismatch(energy, at_reference(system, lmp, references))
    for part in GROUPS["hubs"].variables:
        yield (
            f"hub {part}",
            mismatch(
                audit.get("hubs", part), times(audit.get("buses", part), audit.market.hub_weights.T), lmp
            ),
        )

    prices = by_frame(audit.joined("shadow_price", *ELEMENT_GROUPS))
    priced = np.nonzero(prices)
    yield (
        "only binding limits have a price",
        audit.at_own_prices(_idle_price(audit, Limits.of(*priced), prices[priced])),
    )
    if not audit.prices_its_schedule:
        priced_limits = Limits.joined([Limits.of(*priced), audit.contingencies])
        yield (
            "only limits that exist have a price",
            _price_without_limit(audit, priced_limits, np.r_[prices[priced], audit.outage_prices]),
        )
    if len(limits := audit.contingencies):
        flow = audit.groups["contingencies"].flow.to_numpy()
        # A point of a study has no flow for a limit that binds only at other points.
        binds = (audit.outage_prices != 0) | ~np.isnan(flow)
        yield "post-outage flows", mismatch(flow[binds], audit.monitor.flow_on(limits, audit.flows)[binds])
        yield (
            "only binding post-outage limits have a price",
            audit.at_own_prices(_idle_price(audit, limits, audit.outage_prices)),
        )
    yield from check_penalty_prices(audit)
    spread = -in_each_frame(system, Topology.ptdf, audit.flow_prices)
    yield "congestion component", mismatch(congestion, spread - at_reference(system, spread, references), lmp)
    yield from check_offer_prices(audit)


def check_other_prices(audit: Audit) -> Checks:
    """Beside its offer, only an angle limit, a limit on its loss or an own row puts a price on a flow."""
    unlisted = audit.groups["contingencies"].shadow_price.to_numpy()[len(audit.contingencies) :]
    yield "no post-outage prices without outages", breach(np.abs(unlisted), audit.lmp)
    if audit.has_own_rows:
        return
    rest = audit.passive("other_price") - audit.offered_flow_prices[..., : len(audit.system.branches)]
    rest -= np.where(np.isnan(audit.zonal_branch_charges), rest, audit.zonal_branch_charges)
    is_explained = (audit.angle_excess > -AT_BOUND) | (audit.passive("loss") > 0)
    if not audit.prices_its_schedule:
        is_explained = np.isfinite(audit.angle_excess) | audit.has_losses
    yield "other prices of branches", breach(np.abs(rest) * ~is_explained, audit.lmp)


def _idle_price(audit: Audit, limits: Limits, price: np.ndarray) -> float:
    """A limit may have a price or room to spare, and not both."""
    limits = limits.on_side(price < 0)
    room = audit.limits.size(limits) - SIGNS[limits.side] * audit.monitor.flow_on(limits, audit.flows)
    return breach(
        np.minimum(
            np.abs(price) / max(1.0, np.abs(audit.lmp).max()), room / np.abs(audit.flows).max(initial=1.0)
        )
    )


def _price_without_limit(audit: Audit, limits: Limits, price: np.ndarray) -> float:
    return breach(np.abs(price) * np.isinf(audit.limits.size(limits.on_side(price < 0))), audit.lmp)


def check_trades(audit: Audit) -> Checks:
    yield (
        "price differences",
        mismatch(audit.get("transactions", "price_difference"), audit.trade_price("transactions"), audit.lmp),
    )
    for group in TRADE_GROUPS:
        price = audit.trade_price(group)
        curves, p = Curves.of(audit.market, GROUPS[group].component), audit.get(group, "p")
        in_full = curves.firm | (group == "transactions" and audit.mode == "tsp")
        whole = (
            audit.market["Transaction"].all_or_nothing.to_numpy() if group == "transactions" else np.False_
        )
        yield f"firm {group} run in full", breach(np.abs(curves.mw - p) * in_full, curves.mw)
        yield f"{group} run whole or not at all", breach(np.minimum(p, curves.mw - p) * whole, curves.mw)

        reserve = HeldReserve(audit, group)
        least, most = reserve.margins(curves.mw - p, p)
        gain_from_more = (_marginal_value(curves, p, AT_BOUND) - price - most).clip(0)
        gain_from_less = (least + price - _marginal_value(curves, p, -AT_BOUND)).clip(0)
        by_price = ~in_full & ~whole & audit.has_price
        yield (
            f"{group} follow their prices",
            audit.at_own_prices(breach(np.maximum(gain_from_more, gain_from_less) * by_price, audit.lmp)),
        )
        value = curves.value(p) + reserve.total("surplus") / np.where(audit.hours > 0, audit.hours, np.inf)
        yield (
            f"{group} pay no more than their value",
            audit.at_own_prices(breach((price * p - value) * by_price, value, audit.lmp)),
        )
    yield from check_offer_choices(audit)
    yield from check_uplift(audit)


def _marginal_value(curves: Curves, p: np.ndarray, nudge: float) -> np.ndarray:
    """The value of one more MW, in the block that holds `p + nudge`."""
    ends = np.cumsum(curves.block_mw, axis=1)
    at = (p + nudge)[..., np.newaxis]
    in_block = (ends - curves.block_mw <= at) & (at < ends)
    return curves.price + 2 * curves.quadratic * p + (in_block * curves.block_price).sum(axis=-1)
