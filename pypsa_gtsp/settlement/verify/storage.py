"""The limits and the energy of storage units and stores."""

import numpy as np

from pypsa_gtsp.arrays import ever, per_unit, pick
from pypsa_gtsp.components import storage
from pypsa_gtsp.market import STORAGE
from pypsa_gtsp.market.market import ENDS_WINDOW
from pypsa_gtsp.market.real_time import day_ahead_levels
from pypsa_gtsp.settlement.schema import GROUPS
from pypsa_gtsp.settlement.verify.audit import AT_BOUND, Audit, Checks, breach
from pypsa_gtsp.settlement.verify.dispatch import marginal_cost, off_set_point
from pypsa_gtsp.settlement.verify.headroom import HeldReserve

UNITS = "storage_units"


def check_storage(audit: Audit) -> Checks:
    """Identity 1."""
    p, stored = audit.get(UNITS, "p"), audit.get(UNITS, "stored")
    lowest, highest, most = (
        share_of_capacity(audit, UNITS, each) for each in ("p_min_pu", "p_max_pu", "max_hours")
    )
    yield "storage units' limits", breach([lowest - p, p - highest, -stored, stored - most], stored)
    # Spilling, and charging while dispatching, can only lose energy, unless a round trip gains some.
    lost, burnt = lost_power(audit), round_trip_loss(audit) * room_to_cycle(audit)
    hours = _hours(audit)
    yield "storage units make no energy", breach((np.minimum(burnt, 0) - lost) * hours, stored)
    spilled = lost - np.maximum(burnt, 0) - audit.given(UNITS, "inflow").clip(0)
    yield "storage units lose no more than they can", breach(spilled * hours, stored)

    p, stored = audit.get("stores", "p"), audit.get("stores", "stored")
    lowest, highest = (share_of_capacity(audit, "stores", each) for each in ("e_min_pu", "e_max_pu"))
    yield (
        "stores' limits",
        breach([lowest - stored, stored - highest, np.abs(p) * ~audit.active("stores")], stored),
    )
    yield "stores' energy", breach(np.abs(_missing_energy(audit, "stores", -p)), stored)
    for group in (UNITS, "stores"):
        level = STORAGE[GROUPS[group].component][0]
        off = [off_set_point(audit, group, *pair) for pair in (("p", "p_set"), ("stored", f"{level}_set"))]
        yield f"set points of {group}", breach(off)
        if (day_ahead := day_ahead_levels(audit.market, GROUPS[group].component)) is not None:
            yield f"{group} keep their day-ahead levels", _short_of(audit, group, day_ahead)


def _short_of(audit: Audit, group: str, day_ahead: np.ndarray) -> float:
    """A real-time window may end lower only where storage is full, or has charged as fast as it can."""
    p, stored = audit.get(group, "p"), audit.get(group, "stored")
    has_room = (
        stored < share_of_capacity(audit, group, "max_hours" if group == UNITS else "e_max_pu") - AT_BOUND
    )
    could_charge = has_room & (
        p > share_of_capacity(audit, group, "p_min_pu") + AT_BOUND if group == UNITS else True
    )
    for set_point in ("p_set", "p_dispatch_set", "p_store_set", "state_of_charge_set", "e_set"):
        could_charge &= ~ever(~np.isnan(audit.stated(group, set_point)))
    ends_window = audit.market.earlier[ENDS_WINDOW]
    return breach(np.nan_to_num(day_ahead - stored) * (ends_window & could_charge), stored)


def check_waste(audit: Audit) -> Checks:
    """Identity 4: a storage unit throws no energy away while it could sell more at a gain."""
    if audit.has_own_rows or not storage.own_constraints(audit.system.n).empty:
        return
    p, stored = audit.get(UNITS, "p"), audit.get(UNITS, "stored")
    price = pick(audit.lmp, audit.system.bus_of("StorageUnit")) * audit.given(UNITS, "sign")
    cost = marginal_cost(audit, UNITS, p.clip(0))
    is_free = (
        (cost >= 0)
        & (audit.given(UNITS, "spill_cost") >= 0)
        & ~audit.system.has_piecewise_cost("StorageUnit")
    )
    for set_point in ("p_set", "p_dispatch_set", "p_store_set"):
        is_free &= np.isnan(audit.stated(UNITS, set_point))
    wastes = lost_power(audit) * _hours(audit) > AT_BOUND * np.abs(stored).max(initial=1.0)
    highest = share_of_capacity(audit, UNITS, "p_max_pu") - HeldReserve(audit, UNITS).taken(1)
    could_sell = is_free & audit.has_price & (p < highest - AT_BOUND)
    gain = price - np.where(p < -AT_BOUND, 0.0, cost)
    yield (
        "storage units waste nothing of value",
        audit.at_own_prices(breach(gain * (wastes & could_sell), audit.lmp)),
    )


def lost_power(audit: Audit) -> np.ndarray:
    """What each storage unit spills, or burns by charging while it dispatches."""
    p, hours = audit.get(UNITS, "p"), _hours(audit)
    drawn = p * audit.given(UNITS, "efficiency_store")
    np.divide(p, audit.given(UNITS, "efficiency_dispatch"), out=drawn, where=p > 0)
    return _missing_energy(audit, UNITS, audit.given(UNITS, "inflow") - drawn) / np.where(
        hours > 0, hours, np.inf
    )


def round_trip_loss(audit: Audit) -> np.ndarray:
    """What a storage unit burns per MW that it charges and dispatches at once."""
    return 1 / audit.given(UNITS, "efficiency_dispatch").clip(1e-12) - audit.given(UNITS, "efficiency_store")


def room_to_cycle(audit: Audit) -> np.ndarray:
    """The most MW that a storage unit can charge and dispatch at once, beside its net power."""
    p = audit.get(UNITS, "p")
    up, down = (
        share_of_capacity(audit, UNITS, "p_max_pu") - p.clip(0),
        p.clip(max=0) - share_of_capacity(audit, UNITS, "p_min_pu"),
    )
    return np.minimum(up, down).clip(0, 1e15)


def share_of_capacity(audit: Audit, group: str, attribute: str) -> np.ndarray:
    return np.where(audit.active(group), per_unit(audit.given(group, attribute), audit.capacity(group)), 0.0)


def _hours(audit: Audit) -> np.ndarray:
    return audit.system.n.snapshot_weightings["stores"].to_numpy()[:, np.newaxis]


def _missing_energy(audit: Audit, group: str, gain: np.ndarray) -> np.ndarray:
    """What was there before and what has come in, less what is stored."""
    missing = level_before(audit, group) + _hours(audit) * gain - audit.get(group, "stored")
    return np.where(audit.active(group), missing, 0.0)


def level_before(audit: Audit, group: str) -> np.ndarray:
    """After the standing loss, which an initial level is spared. A cycle starts from its own last level."""
    _, initial, cyclic = STORAGE[GROUPS[group].component]
    stored, active = audit.get(group, "stored"), audit.active(group)
    starts, wraps = active & (np.cumsum(active, axis=-2) == 1), audit.given(group, cyclic) > 0
    if audit.system.weighs_periods:
        wraps_in_period = audit.given(group, f"{cyclic}_per_period") > 0
        by_period = wraps_in_period | (audit.given(group, f"{initial}_per_period") > 0)
        starts, wraps = starts | by_period & audit.starts_period, np.where(by_period, wraps_in_period, wraps)
    now = np.arange(stored.shape[-2])[:, np.newaxis]
    ends = np.where(np.roll(starts | ~active, -1, axis=-2) | (now == now[-1]), now, len(now))
    last = np.flip(np.minimum.accumulate(np.flip(ends, axis=-2), axis=-2), axis=-2)
    level = np.take_along_axis(stored, np.where(starts, last, now - 1), axis=-2)
    kept = level * (1 - audit.given(group, "standing_loss")) ** _hours(audit)
    return np.where(starts & ~wraps, audit.given(group, initial), kept)
