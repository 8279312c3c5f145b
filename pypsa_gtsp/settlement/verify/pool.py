"""Checks on PyPSA's own participants: their limits, and that generators follow their prices."""

import numpy as np

from pypsa_gtsp.arrays import per_unit, pick
from pypsa_gtsp.components import storage
from pypsa_gtsp.market import System
from pypsa_gtsp.settlement.verify.audit import AT_BOUND, Audit, Checks, breach


def check_storage(audit: Audit) -> Checks:
    system = audit.system
    p, stored = audit.get("storage_units", "p"), audit.get("storage_units", "stored")

    def unit(attribute: str) -> np.ndarray:
        return system.dense("StorageUnit", attribute)

    lowest, highest, most = (
        _range(system, "StorageUnit", "p", unit(each)) for each in ("p_min_pu", "p_max_pu", "max_hours")
    )
    yield (
        "storage units' limits",
        breach([_outside(p, lowest, highest), _outside(stored, 0 * stored, most)], stored),
    )
    # Spilling, and charging while dispatching, can only lose energy, unless a round trip gains some.
    gain = unit("inflow") - np.where(p > 0, p / unit("efficiency_dispatch"), p * unit("efficiency_store"))
    excess = _unexplained(
        system, "StorageUnit", stored, gain, "state_of_charge_initial", "cyclic_state_of_charge"
    )
    lossy = unit("efficiency_dispatch") * unit("efficiency_store") <= 1
    yield "storage units make no energy", breach(excess * lossy, stored)

    p, stored = audit.get("stores", "p"), audit.get("stores", "stored")
    lowest, highest = (
        _range(system, "Store", "e", system.dense("Store", each)) for each in ("e_min_pu", "e_max_pu")
    )
    yield "stores' limits", breach(_outside(stored, lowest, highest), stored)
    yield (
        "stores' energy",
        breach(np.abs(_unexplained(system, "Store", stored, -p, "e_initial", "e_cyclic")), stored),
    )


def _outside(values: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    return np.abs(values - np.fmin(np.fmax(values, lowest), highest))


def _range(system: System, component: str, letter: str, share: np.ndarray) -> np.ndarray:
    """A share of the capacity, or NaN where that is not an input."""
    known = system.active(component) & ~system.is_extendable(component)
    return np.where(known, per_unit(share, system.dense(component, f"{letter}_nom")), np.nan)


def _unexplained(
    system: System, component: str, stored: np.ndarray, gain: np.ndarray, initial: str, cyclic: str
) -> np.ndarray:
    """The energy beyond what was there before and what has come in, but for the start of a period."""
    hours = system.n.snapshot_weightings["stores"].to_numpy()[:, np.newaxis]
    before = np.roll(stored, 1, axis=-2) * (1 - system.dense(component, "standing_loss")) ** hours
    starts = np.arange(len(hours))[:, np.newaxis] == 0
    before = np.where(
        starts & (system.dense(component, cyclic) == 0), system.dense(component, initial), before
    )
    checked = system.active(component)
    if system.n.has_periods:
        periods = system.n.snapshots.get_level_values("period").to_numpy()[:, np.newaxis]
        checked = checked & ~starts & (periods == np.roll(periods, 1))
    return np.where(checked, stored - before - hours * gain, 0.0)


def check_generator_prices(audit: Audit) -> Checks:
    """A generator that only its own limits hold runs where its price covers its marginal cost."""
    system, p = audit.system, audit.get("generators", "p")
    if audit.has_own_rows or not storage.own_constraints(system.n).empty:
        return

    def dense(attribute: str) -> np.ndarray:
        return system.dense("Generator", attribute)

    ties = (
        "p_set",
        "e_sum_min",
        "e_sum_max",
        *(f"ramp_limit_{k}" for k in ("up", "down", "start_up", "shut_down")),
    )
    tied = np.any([np.isfinite(dense(each)).any(axis=-2, keepdims=True) for each in ties], axis=0)
    tied = tied | (dense("committable") + dense("maintainable") > 0) | system.has_piecewise_cost("Generator")
    price = pick(audit.lmp, system.bus_of("Generator")) * dense("sign")
    margin = price - dense("marginal_cost") - 2 * dense("marginal_cost_quadratic") * p
    lowest, highest = audit.dispatch_range("generators")
    forgone = np.maximum(margin * (p < highest - AT_BOUND), -margin * (p > lowest + AT_BOUND))
    yield (
        "generators follow their prices",
        breach(forgone * (system.active("Generator") & ~tied & audit.has_price), audit.lmp),
    )
