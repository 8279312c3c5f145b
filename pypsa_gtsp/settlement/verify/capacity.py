"""Capacities, and what those that were chosen cost."""

import numpy as np
import xarray as xr

from pypsa_gtsp.market import NOMINAL
from pypsa_gtsp.settlement.schema import GROUPS
from pypsa_gtsp.settlement.verify.audit import Audit, Checks, breach, mismatch
from pypsa_gtsp.settlement.verify.pieces import area_under, breakpoints

_SIZED = {name: group.component for name, group in GROUPS.items() if group.component in NOMINAL}


def check_capacities(audit: Audit) -> Checks:
    """Identity 1."""
    for group, component in _SIZED.items():
        if audit.has(group, "capacity"):
            capacity, allowed = audit.get(group, "capacity"), _nearest_allowed(audit, group, component)
            # Each asset has its own scale, so a vast capacity hides no error in a small one.
            size = np.where(np.isfinite(allowed), np.maximum(np.abs(allowed), 1.0), 1.0)
            off = np.subtract(capacity, allowed, out=np.zeros(allowed.shape), where=capacity != allowed)
            yield f"capacity of {group}", breach(np.abs(off) / size)


def _nearest_allowed(audit: Audit, group: str, component: str) -> np.ndarray:
    system, nominal = audit.system, NOMINAL[component]
    fixed, lowest, highest, module, chosen = (
        audit.given(group, nominal + end)[..., :1, :] for end in ("", "_min", "_max", "_mod", "_extendable")
    )
    if not chosen.any():
        return fixed
    # One capacity serves all scenarios.
    built = np.where(chosen > 0, audit.get(group, "capacity")[(0,) * system.frames.ndim], 0.0)
    built = np.where(module > 0, np.round(built / np.where(module > 0, module, 1.0)) * module, built)
    set_point = audit.stated(group, f"{nominal}_set")[..., :1, :]
    built = np.where(np.isnan(set_point), np.clip(built, lowest, highest), set_point)
    return np.where(chosen > 0, np.where(audit.given(group, "active")[..., :1, :] > 0, built, 0.0), fixed)


def check_capital_cost(audit: Audit) -> Checks:
    """Identity 5. The user's own terms may hold further choices that belong to no snapshot."""
    if audit.has_own_rows:
        return
    by_scenario = sum(
        capital_costs(audit, group, component).sum(axis=-1) for group, component in _SIZED.items()
    )
    expected = np.sum(by_scenario * audit.system.probability.to_numpy()[..., 0])
    yield "capital cost", mismatch(audit.get("totals", "capital_cost"), expected)


def capital_costs(audit: Audit, group: str, component: str) -> np.ndarray:
    """By (..., name), with any scenarios first."""
    system = audit.system
    counts = system.is_extendable(component) & system.modelled(component)
    if not counts.any():
        return np.zeros(1)
    like = system.array(component, 0.0).isel(snapshot=0, drop=True).reset_coords(drop=True)
    price = xr.DataArray(system.n.c[component].periodized_cost).reindex_like(like).transpose(*like.dims)
    capacity, is_paid = audit.get(group, "capacity")[..., 0, :], counts.any(axis=-2)
    cost = np.where(is_paid, price, 0.0) * np.where(is_paid, capacity, 0.0)
    for asset, ends, steps in breakpoints(system, component, "capital_cost"):
        cost[..., asset] = area_under(capacity[..., asset], ends, steps) * is_paid[..., asset]
    if system.weighs_periods:
        weights = system.n.investment_period_weightings["objective"]
        period = system.n.snapshots.get_level_values("period")
        cost *= sum(weights[each] * counts[..., period == each, :].any(axis=-2) for each in period.unique())
    return cost
