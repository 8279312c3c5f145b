"""What an AC check shows: the worst of each element and bus, since a mean would hide it."""

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.errors import listing
from pypsa_gtsp.reporting.sections import Opening, Section, amounts, frame_labels, largest_of
from pypsa_gtsp.settlement import ELEMENT_GROUPS, groups_of
from pypsa_gtsp.settlement.words import named


def of_ac_check(result: xr.DataTree, most_rows: int) -> Opening:
    converged = result["totals"].converged
    frames, solved = frame_labels(converged), converged.to_numpy().ravel()
    groups, findings, tables = groups_of(result), [], []
    if not solved.all():
        findings.append(
            f"The power flow did not converge in {(~solved).sum():,} of {len(solved):,} snapshots, "
            f"which are not checked: {listing(frames[~solved], 5)}."
        )
    if solved.any():
        elements = pd.concat(
            _at_worst(groups[group], "loading", frames).assign(component=component)
            for group, component in ELEMENT_GROUPS.items()
        )
        buses = _at_worst(groups["buses"], "voltage_breach", frames)
        findings += [_overloads(elements), _voltages(result["buses"].v_mag_pu, buses)]
        tables = [_loading_table(elements, most_rows), _voltage_table(buses, most_rows)]
    if not result.attrs["has_reactive_power"]:
        findings.append(
            "No reactive power is set (q_set), so voltages and flows leave out the reactive demand."
        )
    return Opening(findings, [table for table in tables if len(table.cells)])


def _at_worst(group: xr.Dataset, measure: str, frames: np.ndarray) -> pd.DataFrame:
    """By name: every variable in the frame where `measure` is furthest from zero."""
    size = np.nan_to_num(np.abs(by_frame(group[measure].to_numpy())), nan=-1.0, posinf=np.inf)
    at = size.argmax(axis=0), np.arange(size.shape[1])
    columns = {name: by_frame(values.to_numpy())[at] for name, values in group.data_vars.items()}
    return pd.DataFrame({**columns, "frame": frames[at[0]]}, group["name"].to_numpy()).dropna(subset=measure)


def _overloads(elements: pd.DataFrame) -> str:
    if elements.empty:
        return "There is no AC branch to check."
    worst, over = elements.iloc[int(elements.loading.argmax())], int((elements.overload > 0).sum())
    return (
        f"Overloaded branches and flowgates: {over or 'none'}. "
        f"{named(worst.component, str(worst.name))} is loaded most, "
        f"to {worst.loading:.1%}, where the linear model has {worst.linear_loading:.1%}."
    )


def _voltages(voltage: xr.DataArray, buses: pd.DataFrame) -> str:
    if buses.empty:
        return "No voltage is known."
    return (
        f"Buses outside their voltage limits: {int((buses.voltage_breach != 0).sum()) or 'none'}. "
        f"Voltages run from {float(voltage.min()):.3f} to {float(voltage.max()):.3f} per unit."
    )


def _loading_table(elements: pd.DataFrame, most_rows: int) -> Section:
    shown = elements.sort_values("loading", ascending=False, kind="stable").head(most_rows)
    cells = {
        "Element": [named(component, str(name)) for name, component in shown.component.items()],
        "Snapshot": list(shown.frame),
        "Loading": [f"{share:.1%}" for share in shown.loading],
        "Linear loading": [f"{share:.1%}" for share in shown.linear_loading],
        "Flow (MVA)": amounts(shown.flow),
        "Limit (MVA)": amounts(shown.limit),
        "Linear flow (MW)": amounts(shown.linear_flow),
    }
    note = f"{largest_of(len(shown), len(elements))} Each is shown in its worst snapshot."
    return Section("Loadings", pd.DataFrame(cells), 2, note.strip())


def _voltage_table(buses: pd.DataFrame, most_rows: int) -> Section:
    outside = buses[buses.voltage_breach != 0].sort_values("voltage_breach", key=abs, ascending=False)
    shown = outside.head(most_rows)
    cells = {
        "Bus": list(shown.index),
        "Snapshot": list(shown.frame),
        "Voltage (per unit)": [f"{pu:.4f}" for pu in shown.v_mag_pu],
        "Beyond its range": [f"{pu:+.4f}" for pu in shown.voltage_breach],
    }
    return Section("Voltage breaches", pd.DataFrame(cells), 2, largest_of(len(shown), len(outside)))
