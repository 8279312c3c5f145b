"""Set the AC power flow of a schedule beside its limits and its linear flows."""

from typing import Any

import numpy as np
import pypsa
import xarray as xr

from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.components.variables import POWER, Group, attributes
from pypsa_gtsp.errors import InputError, listing, warn
from pypsa_gtsp.market import ELEMENTS, System
from pypsa_gtsp.market.snapshots import snapshot_positions
from pypsa_gtsp.on_disk import is_on_disk, joined_in_time, spans_of
from pypsa_gtsp.progress import with_progress
from pypsa_gtsp.settlement import ELEMENT_GROUPS, as_tree, make_group
from pypsa_gtsp.settlement.alignment import cleared_snapshots
from pypsa_gtsp.settlement.tree import groups_of, is_a_clearing, parts_of
from pypsa_gtsp.studies.ac.power_flow import ACPowerFlow, is_alternating, reactive_injection, solve_power_flow
from pypsa_gtsp.studies.ac.schedule import LinearSchedule, positions_among

# A share of a limit, or a voltage in per unit, that is the rounding of the solvers.
_ROUNDING = 1e-6

_ELEMENT = {
    "flow": ("MVA", "apparent power at the end that carries more"),
    "loading": ("1", "flow as a share of the limit"),
    "overload": ("MVA", "flow beyond the limit"),
    "limit": ("MVA", "limit in the direction of the flow"),
    "linear_flow": (POWER, "flow from bus0 to bus1 in the schedule"),
    "linear_loading": ("1", "that flow as a share of its limit"),
    "loss": (POWER, "active power lost"),
}
_FLOWGATE = _ELEMENT | {
    "flow": (POWER, "active power, measured at the members' bus0"),
    **{name: (POWER, _ELEMENT[name][1]) for name in ("overload", "limit")},
}
_BUSES = Group(
    "Bus",
    {
        "v_mag_pu": ("1", "voltage in per unit"),
        "voltage_breach": ("1", "voltage above v_mag_pu_max, or if negative below v_mag_pu_min"),
    },
    ("x", "y", "carrier"),
)
_TOTALS = Group(
    "",
    {
        "converged": ("1", "whether the power flow converged in every island"),
        "losses": (POWER, "losses of the lines and transformers"),
        "linear_losses": (POWER, "those losses in the schedule"),
        "overloads": ("1", "number of overloaded lines, transformers and flowgates"),
        "voltage_breaches": ("1", "number of buses outside their range of voltage"),
    },
)


def check_ac(n: pypsa.Network, result: xr.DataTree, snapshots: Any) -> xr.DataTree:
    if not is_a_clearing(result) or not is_on_disk(groups := groups_of(result)):
        return _check(n, result, snapshots)
    cleared = cleared_snapshots(n, groups["buses"].lmp, "check_ac")
    wanted = cleared if snapshots is None else n.snapshots[snapshot_positions(n, snapshots)]
    if len(absent := wanted.difference(cleared)):
        raise InputError(f"The result has no snapshots {listing(absent)}.")
    spans = [span for span in spans_of(groups) if cleared[span].isin(wanted).any()]
    pieces = with_progress(zip(spans, parts_of(result, spans), strict=True), len(spans), "Checking")
    parts = [_check(n, piece, cleared[span].intersection(wanted)) for span, piece in pieces]
    joined = {name: joined_in_time([part[name].to_dataset() for part in parts]) for name in parts[0].children}
    return as_tree(joined, {str(key): max(part.attrs[key] for part in parts) for key in parts[0].attrs})


def _check(n: pypsa.Network, result: xr.DataTree, snapshots: Any) -> xr.DataTree:
    schedule = LinearSchedule.of(n, result)
    market, system = schedule.market, schedule.market.system
    wanted = positions_among(n, schedule, snapshots)
    frames = np.arange(system.frames.size).reshape(system.frames.shape)[..., wanted].ravel()
    solution = solve_power_flow(schedule, frames)
    _warn_of_gaps(system, schedule.in_service[frames], frames[~solution.converged[frames]])

    def group(schema: Group, values: dict[str, np.ndarray]) -> xr.Dataset:
        shaped = {name: each.reshape(*system.frames.shape, *each.shape[1:]) for name, each in values.items()}
        return make_group(market, schema, shaped)

    elements, buses = _elements(schedule, solution), _buses(system, solution)
    groups = {"buses": group(_BUSES, buses)}
    for name, component in ELEMENT_GROUPS.items():
        schema = (
            Group(component, _FLOWGATE)
            if name == "flowgates"
            else Group(component, _ELEMENT, ("bus0", "bus1"))
        )
        groups[name] = group(
            schema, {v: each[:, system.slice_of(component, ELEMENTS)] for v, each in elements.items()}
        )
    groups["flowgates"] = groups["flowgates"].drop_vars("loss")
    found = {
        "losses": np.nansum(elements["loss"], axis=1),
        "overloads": (elements["overload"] > 0).sum(axis=1),
        "voltage_breaches": (np.abs(buses["voltage_breach"]) > 0).sum(axis=1),
    }
    totals = {name: np.where(solution.converged, each, np.nan) for name, each in found.items()}
    converged = system.frames.dims, solution.converged.reshape(system.frames.shape)
    groups["totals"] = (
        group(_TOTALS, totals | {"linear_losses": schedule.loss.sum(axis=1)})
        .assign(converged=(*converged, attributes(_TOTALS.variables, "converged") | {"holds": "always"}))
        .assign_coords(hours=("snapshot", system.snapshot_hours))[list(_TOTALS.variables)]
    )
    attrs = {
        "kind": "ac_check",
        "has_reactive_power": int(reactive_injection(system).any()),
        "multi_investment_periods": int(system.weighs_periods),
    }
    return as_tree({name: each.isel(snapshot=wanted) for name, each in groups.items()}, attrs)


def _elements(schedule: LinearSchedule, solution: ACPowerFlow) -> dict[str, np.ndarray]:
    """By (frame, element)."""
    count, linear = solution.power.shape[-1], schedule.flow
    active = linear + (solution.power[0].real - linear[:, :count]) @ schedule.market.members[:, :count].T
    flow = np.hstack([np.abs(solution.power).max(axis=0), active[:, count:]])
    limit = np.where(active < 0, schedule.limit[1], schedule.limit[0])
    excess = np.abs(flow) - limit
    return {
        "flow": flow,
        "loading": _share(flow, limit),
        "overload": np.where(excess <= _ROUNDING * np.maximum(limit, 1.0), 0.0, excess),
        "limit": limit,
        "linear_flow": linear,
        "linear_loading": _share(linear, np.where(linear < 0, schedule.limit[1], schedule.limit[0])),
        "loss": np.pad(solution.power.real.sum(axis=0), [(0, 0), (0, linear.shape[1] - count)]),
    }


def _share(flow: np.ndarray, limit: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.abs(flow) < _ROUNDING, 0.0, np.abs(flow) / limit)


def _buses(system: System, solution: ACPowerFlow) -> dict[str, np.ndarray]:
    lowest, highest = (by_frame(system.dense("Bus", f"v_mag_pu_{end}")) for end in ("min", "max"))
    breach = solution.voltage - np.fmin(np.fmax(solution.voltage, lowest), highest)
    return {"v_mag_pu": solution.voltage, "voltage_breach": np.where(np.abs(breach) < _ROUNDING, 0.0, breach)}


def _warn_of_gaps(system: System, in_service: np.ndarray, unsolved: np.ndarray) -> None:
    if len(direct := np.flatnonzero(in_service.any(axis=0) & ~is_alternating(system))):
        names = listing(system.grid.labels[branch] for branch in direct)
        warn(f"{names}: its buses are not AC, so it is not checked, and its flow is NaN.")
    if len(unsolved):
        warn(
            f"The AC power flow did not converge in {listing(map(system.describe_frame, unsolved), 3)}, so "
            "its results are NaN. The grid may not carry the schedule, or v_nom, r and x may not be physical."
        )
