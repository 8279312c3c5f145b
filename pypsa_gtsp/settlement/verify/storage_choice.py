"""What storage units that offer reserve could have earned at the result's prices, by a program of its own."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from pypsa_gtsp.arrays import ever
from pypsa_gtsp.components import storage
from pypsa_gtsp.settlement.verify.audit import Audit, breach
from pypsa_gtsp.settlement.verify.headroom import HeldReserve
from pypsa_gtsp.settlement.verify.storage import UNITS, level_before, share_of_capacity

_SET_POINTS = ("p_set", "p_dispatch_set", "p_store_set", "state_of_charge_set")


def energy_use(units: HeldReserve, side: int) -> np.ndarray:
    """The MWh that one MW of each offer needs in store for a rise, or free for a fall."""
    audit, mwh = units.audit, units.use(side) * units.offers.of_reserve("hours")
    if side > 0:
        return mwh / audit.given(UNITS, "efficiency_dispatch")[..., units.unit].clip(1e-12)
    return mwh * audit.given(UNITS, "efficiency_store")[..., units.unit]


def forgone_by_storage(units: HeldReserve) -> float:
    """The largest share of its turnover that a unit leaves unearned."""
    audit = units.audit
    forgone = [
        _forgone(units, unit, scenario)
        for scenario in np.ndindex(audit.system.frames.shape[:-1])
        for unit in np.unique(units.unit[units.unit >= 0])
    ]
    return float(np.max(forgone))


def _forgone(units: HeldReserve, unit: int, scenario: tuple[int, ...]) -> float:
    """The columns are by snapshot: dispatch, charging, spill, the level, and then each offer."""
    audit, own = units.audit, np.flatnonzero(units.unit == unit)

    def cut(values: np.ndarray, which: int | np.ndarray = unit) -> np.ndarray:
        return values[scenario][:, which].T

    def given(attribute: str) -> np.ndarray:
        return cut(audit.given(UNITS, attribute))

    p, level, held = cut(audit.get(UNITS, "p")), cut(audit.get(UNITS, "stored")), cut(units.held, own)
    lowest, highest, most = (
        cut(share_of_capacity(audit, UNITS, each)) for each in ("p_min_pu", "p_max_pu", "max_hours")
    )
    hours, step = audit.hours[scenario][:, 0], audit.system.n.snapshot_weightings["stores"].to_numpy(float)
    active, zero, one = cut(audit.active(UNITS)), np.zeros(len(p)), np.ones(len(p))
    price = audit.lmp[scenario][:, audit.system.bus_of("StorageUnit")[unit]] * given("sign")
    costs = [given("marginal_cost") - price, price, given("spill_cost"), given("marginal_cost_storage")]
    earned = cut(audit.get(UNITS, "surplus")) + (held * cut(units.gain, own) * hours).sum(axis=0)
    bounds = [(zero, highest), (zero, -lowest), (zero, given("inflow").clip(0) * active), (zero, most)]
    is_end = _ends_a_run(audit) | ~np.roll(active, -1) | ~active
    bounds[3] = np.where(is_end, level, 0.0), np.where(is_end, level, most)

    # A step after the end of a run starts from a known level.
    is_start, keeps = np.roll(is_end, 1), (1 - given("standing_loss")) ** step
    carried = sp.diags_array((keeps * ~is_start)[1:], offsets=-1, shape=(len(p), len(p))) - sp.eye_array(
        len(p)
    )
    gains = [-step / given("efficiency_dispatch").clip(1e-12), step * given("efficiency_store"), -step]
    balance = sp.hstack([*map(sp.diags_array, gains), carried, sp.csr_array((len(p), held.size))])
    known = -(cut(level_before(audit, UNITS)) * is_start + step * given("inflow")) * active
    limits = [
        ([one, -one, zero, zero, *cut(units.use(1), own)], highest),
        ([-one, one, zero, zero, *cut(units.use(-1), own)], -lowest),
        ([zero, zero, zero, -one, *cut(energy_use(units, 1), own)], zero),
        ([zero, zero, zero, one, *cut(energy_use(units, -1), own)], most),
    ]
    if not _is_free(audit)[unit]:
        # Only its reserve is open to choice.
        limits = [
            ([*[zero] * 4, *terms[4:]], (room - terms[0] * p - terms[3] * level).clip(0))
            for terms, room in limits
        ]
        costs, earned = [zero] * 4, earned - cut(audit.get(UNITS, "surplus"))
        balance, known = 0 * balance, zero
    room = np.concatenate([room for _, room in limits])
    rows = sp.block_array([[sp.diags_array(each) for each in terms] for terms, _ in limits], format="csr")
    best = linprog(
        (np.array([*costs, *-cut(units.gain, own)]) * hours).ravel(),
        rows[np.isfinite(room)],
        room[np.isfinite(room)],
        balance,
        known,
        np.hstack([*bounds, *((zero, mw) for mw in cut(units.offers.mw, own))]).T,
    )
    turnover = (
        (np.abs(price) + np.abs(cut(units.gain, own)).sum(axis=0)) * hours * np.abs([p, *held, one]).max()
    )
    return breach(-best.fun - earned.sum(), turnover.sum()) if best.success else np.inf


def _ends_a_run(audit: Audit) -> np.ndarray:
    """The snapshots whose level is taken as given: the last of the horizon, of a period or of a window."""
    ends = np.roll(audit.starts_period[:, 0], -1)
    if window := (audit.model_options or {}).get("window", audit.model_options is None):
        ends[window - 1 :: window] = True
    return ends


def _is_free(audit: Audit) -> np.ndarray:
    """Which units have linear costs, and nothing but their own limits to hold their energy."""
    system = audit.system
    tied = audit.given(UNITS, "marginal_cost_quadratic") != 0
    for set_point in _SET_POINTS:
        tied |= ~np.isnan(audit.stated(UNITS, set_point))
    return ~(ever(tied) | system.has_piecewise_cost("StorageUnit")) & storage.own_constraints(system.n).empty
