"""MATPOWER cases, as networks that are true to MATPOWER's DC model."""

from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from pypsa_gtsp.components import editing
from pypsa_gtsp.errors import listing, warn
from pypsa_gtsp.io.grids.building import add_rows, importing
from pypsa_gtsp.io.grids.costs import Cost, add_dc_lines, add_generators
from pypsa_gtsp.io.grids.mfile import read_case
from pypsa_gtsp.market import Market

# The position of each column that the DC model reads.
_COLUMNS = {
    "bus": {"number": 0, "type": 1, "pd": 2, "gs": 4, "kv": 9},
    "gen": {"bus": 0, "status": 7, "pmax": 8, "pmin": 9},
    "branch": {
        "bus0": 0,
        "bus1": 1,
        "r": 2,
        "x": 3,
        "rate": 5,
        "tap": 8,
        "shift": 9,
        "status": 10,
        "angmin": 11,
        "angmax": 12,
    },
    "dcline": {"bus0": 0, "bus1": 1, "status": 2, "pmin": 9, "pmax": 10, "loss0": 15, "loss1": 16},
}
_OPTIONAL_COLUMNS = ("angmin", "angmax")
_USER_TERMS = ("A", "N")
_REFERENCE, _ISOLATED = 3, 4
_PIECEWISE, _POLYNOMIAL = 1, 2


def read_matpower(path: str | PathLike[str]) -> pypsa.Network:
    """Read a MATPOWER case (format 2) as data. Minus `welfare` is the objective of its DC optimal power flow.

    Buses and loads are named by their numbers, generators "G1", "G2"... and DC lines "DC1"... by
    their rows, and branches "from-to", with "#2" for a second one between the same buses.
    Equipment that is out of service, or at an isolated bus, is kept as inactive.
    """
    file = Path(path)
    case = read_case(file, ("baseMVA", *_COLUMNS, "gencost", "dclinecost", *_USER_TERMS))
    with importing(file):
        n = _network(case, file.stem)
    if "gencost" not in case and len(n.c.generators.static):
        warn(f"{file} has no gencost, so its generators cost nothing.")
    return n


def _network(case: dict[str, np.ndarray], name: str) -> pypsa.Network:
    if missing := [field for field in ("baseMVA", "bus", "gen", "branch") if field not in case]:
        raise ValueError(f"is not a MATPOWER case: it sets no {listing(missing)}")
    if terms := [field for field in _USER_TERMS if field in case and case[field].size]:
        raise ValueError(f"user-defined constraints and costs ({listing(terms)}) are not supported")
    if case["baseMVA"].size != 1 or not 0 < case["baseMVA"].item() < np.inf:
        raise ValueError("baseMVA is not a positive number")
    n = pypsa.Network(name=name)
    buses = _add_buses(n, _table(case, "bus"))
    add_generators(n, _priced(_located(_table(case, "gen"), "gen", buses), case, "gencost", "G"))
    _add_branches(n, _located(_table(case, "branch"), "branch", buses), buses, case["baseMVA"].item())
    lines = _priced(_located(_table(case, "dcline"), "dcline", buses), case, "dclinecost", "DC")
    add_dc_lines(n, lines.assign(efficiency=1 - lines.loss1, fixed_loss=lines.loss0))
    _refuse_tied_references(n, buses)
    return n


def _table(case: dict[str, np.ndarray], field: str) -> pd.DataFrame:
    columns, matrix = _COLUMNS[field], case.get(field, np.zeros((0, 0)))
    needed = 1 + max(position for name, position in columns.items() if name not in _OPTIONAL_COLUMNS)
    if len(matrix) and matrix.shape[1] < needed:
        raise ValueError(f"{field} has {matrix.shape[1]} columns, but needs {needed}")
    padded = np.hstack([matrix, np.zeros((len(matrix), 1 + max(columns.values())))])
    table = pd.DataFrame(padded[:, list(columns.values())], pd.RangeIndex(1, len(matrix) + 1), list(columns))
    limits = table.columns.isin(["pmax", "pmin", "rate", *_OPTIONAL_COLUMNS])
    if (wrong := table.isna() | (np.isinf(table) & ~limits)).any(axis=None):
        column = wrong.any().idxmax()
        raise ValueError(
            f"{field} rows {listing(table.index[wrong[column]])}: {column} is not a finite number"
        )
    return table


def _bus_names(numbers: pd.Series) -> pd.Series:
    return numbers.map(lambda number: f"{number:.15g}").astype(object)


def _add_buses(n: pypsa.Network, table: pd.DataFrame) -> pd.DataFrame:
    buses = table.set_index(_bus_names(table.number).rename("name"))
    if buses.empty or buses.index.has_duplicates:
        raise ValueError(
            f"bus repeats the numbers {listing(buses.index[buses.index.duplicated()])}"
            if len(buses)
            else "bus is empty"
        )
    buses["kv"] = buses.kv.where(buses.kv > 0, 1.0)
    buses["connected"] = buses.type != _ISOLATED
    n.add(
        "Bus",
        buses.index,
        v_nom=buses.kv,
        control=buses.type.map({2: "PV", _REFERENCE: "Slack"}).fillna("PQ"),
    )
    for column, suffix in (("pd", ""), ("gs", " shunt")):
        at = buses[buses[column] != 0]
        add_rows(n, "Load", at.index + suffix, bus=at.index, p_set=at[column], active=at.connected)
    return buses


def _located(table: pd.DataFrame, field: str, buses: pd.DataFrame) -> pd.DataFrame:
    """Name the buses of a table, and mark what is in service."""
    table["active"] = table.status > 0
    for column in table.columns.intersection(["bus", "bus0", "bus1"]):
        table[column] = _bus_names(table[column])
        if len(unknown := table[column][~table[column].isin(buses.index)]):
            raise ValueError(
                f"{field} rows {listing(unknown.index)} name the unknown buses {listing(unknown)}"
            )
        table["active"] &= buses.connected.loc[table[column]].to_numpy()
    if "pmin" in table and len(crossed := table.index[table.active & (table.pmin > table.pmax)]):
        raise ValueError(f"{field} rows {listing(crossed)} have a Pmin above their Pmax")
    return table


def _priced(units: pd.DataFrame, case: dict[str, np.ndarray], field: str, prefix: str) -> pd.DataFrame:
    costs = _costs(case.get(field), field, units) if len(units) else []
    priced = units.assign(lowest=units.pmin, highest=units.pmax, cost=costs)
    if len(units) and case.get(field, np.zeros(0)).size:
        priced[["start_up_cost", "shut_down_cost"]] = np.nan_to_num(case[field][: len(units), 1:3])
    return priced.set_axis([f"{prefix}{row}" for row in units.index])


def _costs(matrix: np.ndarray | None, field: str, units: pd.DataFrame) -> list[Cost]:
    """A second set of rows, for reactive power, has no part in the DC model."""
    if matrix is None or (field == "dclinecost" and not matrix.size):
        return [Cost()] * len(units)
    if len(matrix) not in (len(units), 2 * len(units)) or matrix.shape[1] < 4:
        raise ValueError(
            f"{field} has {len(matrix)} rows of {matrix.shape[1]} values, for {len(units)} units"
        )
    costs = []
    for row, (model, _, _, count, *numbers) in zip(units.index, matrix, strict=False):
        used = count * (2 if model == _PIECEWISE else 1)
        try:
            if model not in (_PIECEWISE, _POLYNOMIAL):
                raise ValueError(f"has the unknown model {model:g}")
            if not (
                0 <= used <= len(numbers) and np.isfinite(values := np.array(numbers[: int(used)])).all()
            ):
                raise ValueError(f"does not hold the {used:g} numbers that it announces")
            costs.append(
                Cost.through(values[::2], values[1::2]) if model == _PIECEWISE else Cost.polynomial(values)
            )
        except ValueError as error:
            if units.active[row]:
                raise ValueError(f"{field} row {row} {error}") from None
            costs.append(Cost())
    return costs


def _add_branches(n: pypsa.Network, branches: pd.DataFrame, buses: pd.DataFrame, base_mva: float) -> None:
    if branches.empty:
        return
    if len(negative := branches.index[branches.rate < 0]):
        raise ValueError(f"branch rows {listing(negative)} have a negative rating")
    ends = branches.bus0 + "-" + branches.bus1
    branches["name"] = ends + ends.groupby(ends).cumcount().map(lambda k: f"#{k + 1}" if k else "")
    branches["kv"] = buses.kv.loc[branches.bus0].to_numpy()
    is_line = (
        (branches.tap == 0)
        & (branches["shift"] == 0)
        & (branches.kv == buses.kv.loc[branches.bus1].to_numpy())
    )
    branches["tap"], branches["rate"] = branches.tap.replace(0, 1), branches.rate.replace(0, np.inf)

    unlimited = (branches.angmin == 0) & (branches.angmax == 0)
    branches["angmin"] = branches.angmin.mask(unlimited | (branches.angmin <= -360), -np.inf)
    branches["angmax"] = branches.angmax.mask(unlimited | (branches.angmax >= 360), np.inf)
    # PyPSA's angle limit is the same both ways, and inside out on a negative reactance.
    suits_pypsa = (branches.angmin == -branches.angmax) & (branches.x > 0)
    branches["v_ang_max"] = branches.angmax.where(suits_pypsa, np.inf)

    common = ["bus0", "bus1", "active", "v_ang_max"]
    lines, others = branches[is_line], branches[~is_line]
    ohms = lines.kv**2 / base_mva
    add_rows(n, "Line", lines.name, x=lines.x * ohms, r=lines.r * ohms, s_nom=lines.rate, **lines[common])
    # A transformer's impedance is per unit of its s_nom, which must therefore be finite.
    s_nom = others.rate.replace(np.inf, base_mva)
    impedance = {"x": others.x * s_nom / base_mva, "r": others.r * s_nom / base_mva}
    ratios = {"tap_ratio": others.tap, "phase_shift": others["shift"], "s_max_pu": others.rate / s_nom}
    add_rows(n, "Transformer", others.name, s_nom=s_nom, **impedance, **ratios, **others[common])
    _add_angle_flowgates(n, branches[~suits_pypsa & branches.active], base_mva)


def _add_angle_flowgates(n: pypsa.Network, branches: pd.DataFrame, base_mva: float) -> None:
    """Write the angle limits that PyPSA cannot hold as limits on the flow."""
    room = pd.DataFrame(
        {"up": branches.angmax - branches["shift"], "down": branches["shift"] - branches.angmin}
    )
    if len(biased := branches.index[(room < 0).any(axis=1)]):
        raise ValueError(f"branch rows {listing(biased)} have angle limits that rule out a flow of zero")
    limited = np.isfinite(room).any(axis=1) & (branches.x != 0)
    branches, room = branches[limited], room[limited]
    mw = np.radians(room).mul(base_mva / (branches.x * branches.tap).abs(), axis=0)
    members = [
        {name: np.sign(x * tap)} for name, x, tap in zip(branches.name, branches.x, branches.tap, strict=True)
    ]
    limits = {"branches": members, "mw": list(mw.up), "mw_reverse": list(mw.down)}
    if members:
        editing.add(n, "Flowgate", list(branches.name + " angle"), limits)


def _refuse_tied_references(n: pypsa.Network, buses: pd.DataFrame) -> None:
    references = np.flatnonzero(buses.type == _REFERENCE)
    if len(references) > 1:
        islands = pd.Index(Market.of(n).system.grid.topology_of[0].island[references])
        if islands.has_duplicates:
            tied = listing(buses.index[references[islands.duplicated(keep=False)]])
            raise ValueError(
                f"the reference buses {tied} share an island, so MATPOWER would fix their angles"
            )
