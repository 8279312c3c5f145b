"""A change table of loads, as snapshots."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_gtsp.io.grids.matpower.change_table import refuse_other_changes, refuse_rows

_OF_LOADS, _OF_BUSES = ("CT_TLOAD", "CT_TAREALOAD"), ("CT_TBUS", "CT_TAREABUS")
_BY_AREA = ("CT_TAREALOAD", "CT_TAREABUS")
_COLUMNS = {"PD": "p_set", "QD": "q_set"}


def add_load_series(n: pypsa.Network, changes: pd.DataFrame, is_connected: pd.Series) -> None:
    """Each label is a snapshot. Its changes apply to the case itself, in the order of their rows."""
    buses, loads = n.c.buses.static, n.c.loads.static
    # A minus sign asks to scale the costs of dispatchable loads too, and those are refused.
    changes = changes.assign(col=changes.col.str.removeprefix("-"))
    refuse_other_changes(
        changes,
        changes.table.isin(_OF_LOADS) & changes.col.str.match("CT_LOAD_(ALL|FIX)")
        | changes.table.isin(_OF_BUSES) & changes.col.isin(list(_COLUMNS)),
        "a scenario can only change fixed loads",
    )
    refuse_rows(changes, np.isinf(changes.newval), "newval is not finite")
    labels = pd.Index(changes.label.unique(), name="snapshot").sort_values()
    base = {name: loads[name].reindex(buses.index, fill_value=0.0).to_numpy() for name in _COLUMNS.values()}
    series = {name: np.tile(values, (len(labels), 1)) for name, values in base.items()}
    turn = changes.groupby("label").cumcount()
    for _, alike in changes.groupby([turn, "table", "row", "col", "chgtype"]):
        _apply(alike, series, np.ix_(labels.get_indexer(alike.label), _buses_of(n, alike)))
    n.set_snapshots(labels)
    for name, values in series.items():
        changed = buses.index[is_changed := (values != base[name]).any(axis=0)]
        if len(new := changed.difference(n.c.loads.static.index, sort=False)):
            n.add("Load", new, bus=new, active=is_connected.set_axis(buses.index)[new])
        n.c.loads.dynamic[name] = pd.DataFrame(values[:, is_changed], n.snapshots, changed)


def _buses_of(n: pypsa.Network, alike: pd.DataFrame) -> np.ndarray:
    """The positions of the buses to which some changes of one table and row apply."""
    buses, units, change = n.c.buses.static, n.c.generators.static, alike.iloc[0]
    if change.table in _BY_AREA:
        is_meant = pd.to_numeric(buses.area).to_numpy() == change.row
        _require(alike, is_meant.any(), f"the case has no area {change.row}")
    else:
        _require(alike, change.row <= len(buses), f"the case has only {len(buses)} buses")
        is_meant = np.isin(change.row, 0) | (np.arange(len(buses)) == change.row - 1)
    is_dispatchable_load = units.active & (units.p_min_pu < 0) & (units.p_max_pu == 0)
    _require(
        alike,
        "_ALL_" not in change.col or not units.bus[is_dispatchable_load].isin(buses.index[is_meant]).any(),
        "dispatchable loads cannot be scaled. CT_LOAD_FIX_P scales the fixed loads alone",
    )
    return np.flatnonzero(is_meant)


def _apply(alike: pd.DataFrame, series: dict[str, np.ndarray], at: tuple[np.ndarray, ...]) -> None:
    """A change of buses sets each of them. A change of loads sets their sum, and keeps their shares."""
    change, value = alike.iloc[0], alike.newval.to_numpy()[:, np.newaxis]

    def changed(old: np.ndarray) -> np.ndarray:
        return {"CT_REP": value, "CT_REL": old * value, "CT_ADD": old + value}[change.chgtype]

    if change.table in _OF_BUSES:
        series[_COLUMNS[change.col]][at] = changed(series[_COLUMNS[change.col]][at])
        return
    factor = value
    if change.chgtype != "CT_REL":
        total = series["p_set"][at].sum(axis=1, keepdims=True)
        is_impossible = pd.Series(((total == 0) & (changed(total) != 0)).ravel(), alike.index)
        refuse_rows(alike, is_impossible, "there is no load to scale to that size")
        factor = np.divide(changed(total), total, out=np.ones_like(total), where=total != 0)
    for name in ("p_set", "q_set") if change.col.endswith("PQ") else ("p_set",):
        series[name][at] *= factor


def _require(alike: pd.DataFrame, holds: bool, otherwise: str) -> None:
    refuse_rows(alike, pd.Series(not holds, alike.index), otherwise)
