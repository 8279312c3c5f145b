"""Reserves: what is held fits its unit and meets the requirement, and prices and charges follow."""

from collections.abc import Iterator

import numpy as np

from pypsa_gtsp.arrays import per_unit, times
from pypsa_gtsp.market import Curves
from pypsa_gtsp.market.reserves import ReserveOffers, Reserves
from pypsa_gtsp.settlement.schema import GROUPS, RESERVE_PAYERS
from pypsa_gtsp.settlement.verify.audit import AT_BOUND, SKIPPED, Audit, Checks, breach, mismatch
from pypsa_gtsp.settlement.verify.commitment import is_committable
from pypsa_gtsp.settlement.verify.dispatch import bounds, has_loose_bounds
from pypsa_gtsp.settlement.verify.headroom import HeldReserve
from pypsa_gtsp.settlement.verify.reading import DISPATCH
from pypsa_gtsp.settlement.verify.storage import UNITS, share_of_capacity
from pypsa_gtsp.settlement.verify.storage_choice import energy_use, forgone_by_storage


def check_reserves_held(audit: Audit) -> Checks:
    """Identity 1."""
    if not audit.market.has("Reserve"):
        return
    offers, held = ReserveOffers(audit.market), audit.get("reserve_offers", "p")
    yield "reserve offers' limits", breach([-held, held - offers.mw], held)
    procured, missing = audit.get("reserves", "procured"), audit.get("reserves", "shortage")
    required, sizes = Reserves(audit.market).mw, Reserves(audit.market).shortage_blocks[0]
    yield "procured reserve", mismatch(procured, times(held, offers.counts))
    yield "reserve shortage", mismatch(missing, (required - procured).clip(0), required)
    yield "hard requirements are met", breach(missing - sizes.sum(axis=1), required)
    excess = [breach(units.taken(side, offline) - room, held) for units, side, offline, room in _rooms(audit)]
    yield "reserve fits its unit", breach(excess)
    if (units := HeldReserve(audit, UNITS)).exists:
        stored, most = audit.get(UNITS, "stored"), share_of_capacity(audit, UNITS, "max_hours")
        drawn, added = (units.by_unit(energy_use(units, side) * held) for side in (1, -1))
        yield "storage can deliver its reserve", breach([drawn - stored, stored + added - most], stored)


def check_reserve_prices(audit: Audit) -> Checks:
    """Identity 3."""
    if not audit.market.has("Reserve"):
        return
    reserves = Reserves(audit.market)
    price, shadow, procured, missing = (audit.get("reserves", name) for name in GROUPS["reserves"].variables)
    yield "reserve prices add up", mismatch(price, times(shadow, reserves.counts_towards.T))
    sizes, prices = reserves.shortage_blocks
    ends = np.cumsum(sizes, axis=1)
    starts, short = np.pad(ends[:, :-1], [(0, 0), (1, 0)]), missing[..., np.newaxis]
    least = np.where((sizes > 0) & (short > starts + AT_BOUND), prices, 0.0).max(axis=-1)
    most = np.where((sizes > 0) & (short < ends - AT_BOUND), prices, np.inf).min(axis=-1)
    most = np.where((procured > reserves.mw + AT_BOUND) | ~reserves["active"], 0.0, most)
    off = np.maximum(least - shadow, shadow - most) * audit.has_price
    yield "shadow prices of reserves", audit.at_own_prices(breach(off, audit.lmp, price))
    if not audit.prices_its_schedule:
        # No price is above that of a shortage which can cover the whole requirement.
        cap = np.where((sizes > 0) & (ends > reserves.mw[..., np.newaxis]), prices, np.inf).min(axis=-1)
        off = np.maximum(-shadow, shadow - np.where(reserves["active"], cap, 0.0)) * audit.has_price
        yield "shadow prices of reserves are within their bounds", breach(off, audit.lmp, price)


def check_reserve_choices(audit: Audit) -> Checks:
    """Identity 4. The checks of dispatch and of trades weigh a unit's energy against its reserve."""
    if not audit.market.has("ReserveOffer") or audit.has_own_rows:
        return
    gains, price = [], audit.get("reserves", "price")
    for units, side, offline, room in _rooms(audit):
        if units.group in DISPATCH:
            is_unsure = has_loose_bounds(audit, units.group)
            is_unsure = is_unsure | offline & is_committable(audit, units.group) & (
                not audit.has_whole_statuses
            )
            room = np.where(is_unsure, 0.0, room)
        if units.group != UNITS:
            least, most = units.worth(side, room, offline)
            gains.append(breach(np.where(audit.has_price, least - most, 0.0), audit.lmp, price))
    yield "reserve offers follow their prices", audit.at_own_prices(breach(gains))
    if (units := HeldReserve(audit, UNITS)).exists:
        yield (
            "storage makes the best of energy and reserve",
            forgone_by_storage(units) if audit.prices_its_schedule else SKIPPED,
        )


def check_reserve_money(audit: Audit) -> Checks:
    """Identity 5."""
    if not audit.has("totals", "reserve_payment"):
        return
    payment, shortage_cost = (audit.get("totals", name) for name in ("reserve_payment", "shortage_cost"))
    charged = audit.joined("reserve_charge", *RESERVE_PAYERS)
    if not audit.market.has("Reserve"):
        yield "no money for reserves", max(mismatch(each, 0.0) for each in (payment, shortage_cost, charged))
        return
    reserves, offers, hours = Reserves(audit.market), ReserveOffers(audit.market), audit.hours
    mwh = audit.get("reserve_offers", "p") * hours
    revenue, cost = mwh * audit.get("reserves", "price")[..., offers.reserve], mwh * offers.price
    for name, money in {"revenue": revenue, "cost": cost, "surplus": revenue - cost}.items():
        yield f"{name} of reserve offers", mismatch(audit.get("reserve_offers", name), money, revenue)
    yield "reserve payment", mismatch(payment, revenue.sum(axis=-1))

    left, lost = audit.get("reserves", "shortage"), np.zeros(())
    for size, price in zip(*(each.T for each in reserves.shortage_blocks), strict=True):
        step = np.minimum(left, size)
        left, lost = left - step, lost + step * price * hours
    yield "shortage cost", mismatch(shortage_cost, lost.sum(axis=-1), payment)

    bills = audit.get("reserves", "shadow_price") * audit.get("reserves", "procured") * hours
    due, unpaid = np.zeros(charged.shape), np.zeros(payment.shape)
    for bill, buses in zip(np.moveaxis(bills, -1, 0), reserves.paying_buses.T, strict=True):
        mw = _withdrawals(audit, buses)
        has_payers = mw.sum(axis=-1) > AT_BOUND
        due += mw * (bill / np.where(has_payers, mw.sum(axis=-1), np.inf))[..., np.newaxis]
        unpaid += bill * ~has_payers
    yield "reserve charges", mismatch(charged, due)
    yield "reserve charges meet reserve payments", mismatch(charged.sum(axis=-1) + unpaid, payment)


def _withdrawals(audit: Audit, buses: np.ndarray) -> np.ndarray:
    """What each load and trade takes at some buses."""
    taken = [
        -audit.injection(group) * buses[audit.system.bus_of("Load")]
        if group == "loads"
        else audit.get(group, "p") * audit.market.takes_from_grid(GROUPS[group].component, buses)
        for group in RESERVE_PAYERS
    ]
    return np.concatenate(taken, axis=-1).clip(0)


def _rooms(audit: Audit) -> Iterator[tuple[HeldReserve, int, bool, np.ndarray]]:
    """Each limit that some offers share: their units, the side, whether they are offline, and the room."""
    for group in ("generators", "links", "bids", UNITS):
        if not (units := HeldReserve(audit, group)).exists:
            continue
        p = audit.get(group, DISPATCH.get(group, "p"))
        if group == "bids":
            lowest, highest = 0 * p, Curves.of(audit.market, "Bid").mw
        elif group == UNITS:
            lowest, highest = (share_of_capacity(audit, UNITS, f"p_{end}_pu") for end in ("min", "max"))
        else:
            lowest, highest = bounds(audit, group)
            is_off = (1 - audit.get(group, "committed")).clip(0)
            for side, end in zip((-1, 1), audit.dispatch_range(group), strict=True):
                yield units, side, True, per_unit(is_off, (side * end).clip(0))
        yield units, 1, False, highest - p
        yield units, -1, False, p - lowest
