"""MATPOWER cases, as networks that are true to MATPOWER's DC model."""

from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from pypsa_gtsp.errors import listing, require_choice, warn
from pypsa_gtsp.io.grids import reactive
from pypsa_gtsp.io.grids.branches import add_branches
from pypsa_gtsp.io.grids.building import add_buses, add_rows, as_names, describe, importing
from pypsa_gtsp.io.grids.costs import GeneratorCost, add_dc_lines, add_generators
from pypsa_gtsp.io.grids.matpower import limits
from pypsa_gtsp.io.grids.matpower.case import Case, read_case
from pypsa_gtsp.io.grids.matpower.change_table import read_change_table
from pypsa_gtsp.io.grids.matpower.contingencies import add_contingencies
from pypsa_gtsp.io.grids.matpower.reserves import add_reserves
from pypsa_gtsp.io.grids.matpower.scenarios import add_load_series
from pypsa_gtsp.io.grids.ratings import add_ratings
from pypsa_gtsp.market import Market

# The name of each column, or - for one that is not read.
_COLUMNS = {
    "bus": "number type pd qd gs bs area - - kv zone vmax vmin",
    "gen": "bus pg mvar - - voltage - status pmax pmin",
    "branch": "bus0 bus1 r x b rate rateB rateC tap shift status angmin angmax",
    "dcline": "bus0 bus1 status - - - - - - pmin pmax - - - - loss0 loss1",
}
_OPTIONAL_COLUMNS = ("angmin", "angmax", "zone", "vmax", "vmin")
_LIMITS = ("pmax", "pmin", "rate", "angmin", "angmax")
# The model does without these, so any value will do.
_DESCRIPTIONS = ("area", "zone", "pg", "rateB", "rateC", "qd", "bs", "b", "vmax", "vmin", "mvar", "voltage")
_REFERENCE, _ISOLATED = 3, 4
_PIECEWISE, _POLYNOMIAL = 1, 2
_ON_REQUEST = {"if": "interfaces", "softlims": "soft_limits", "reserves": "reserves"}
# --reserves takes a table of them.
_FLAGS = {"reserves": "case-reserves", "soft_limits": "soft-limits"}


def read_matpower(
    path: str | PathLike[str],
    *,
    emergency_rating: str | None = None,
    interfaces: bool | None = None,
    soft_limits: bool | None = None,
    reserves: bool | None = None,
    contingencies: str | PathLike[str] | None = None,
    scenarios: str | PathLike[str] | None = None,
) -> pypsa.Network:
    """Read a MATPOWER case, without running any of its code.

    When the network is cleared, `welfare` is the negative of the objective of MATPOWER's DC optimal power
    flow.

    Buses and loads are named by their bus numbers. Generators ("G1", "G2"...) and DC lines ("DC1"...) are
    named by their rows. Branches are named "from-to", with "#2" for a second one between the same buses.
    Equipment that is out of service, or at an isolated bus, is kept as inactive.

    Parameters
    ----------
    path
        A .m or .mat file, of format 1 or 2.
    emergency_rating
        "rateB" or "rateC": the limit of each branch after an outage, which becomes a `Rating`.
    interfaces
        Whether the table `if` becomes flowgates. By default the table is left out, with a warning.
    soft_limits
        Whether the table `softlims` becomes the penalties of `Rating` components. The default is as for
        `interfaces`.
    reserves
        Whether the table `reserves` becomes the reserves "R1", "R2"... and their offers. The default is as
        for `interfaces`.
    contingencies
        A change table of outages of branches and generators. Each label becomes a `Contingency` of that name.
    scenarios
        A change table of loads. Each label becomes a snapshot of one hour.
    """
    if emergency_rating is not None:
        require_choice("emergency_rating", emergency_rating, ("rateB", "rateC"))
    file, asked = Path(path), {"if": interfaces, "softlims": soft_limits, "reserves": reserves}
    with importing(file):
        case = read_case(file)
        others = case.other_tables()
        if absent := [table for table in asked if asked[table] and table not in others]:
            raise ValueError(f"has no table {absent[0]} for {_ON_REQUEST[absent[0]]}=True to read")
        n, branches = _network(case, file.stem)
        if interfaces:
            limits.add_interfaces(n, case, branches)
        if soft_limits:
            branches["penalty"] = limits.soft_limit_costs(case, branches)
        if reserves:
            add_reserves(n, case)
        add_ratings(n, branches, emergency_rating)
    if scenarios is not None:
        with importing(scenarios):
            add_load_series(n, read_change_table(Path(scenarios)), _table(case, "bus").type != _ISOLATED)
    if contingencies is not None:
        with importing(contingencies):
            add_contingencies(n, read_change_table(Path(contingencies)), branches.name)
    if "gencost" not in case and len(n.c.generators.static):
        warn(f"{file} has no gencost, so its generators cost nothing.")
    if left_out := [table for table in others if asked.get(table) is None]:
        options = [_ON_REQUEST[table] for table in left_out if table in _ON_REQUEST]
        remedies = "".join(
            f" Give {option}=True or False (--{_FLAGS.get(option, option)})." for option in options
        )
        warn(f"{file}: tables that may change the market are left out: {listing(left_out)}.{remedies}")
    return n


def _network(case: Case, name: str) -> tuple[pypsa.Network, pd.DataFrame]:
    n, base_mva = pypsa.Network(name=name), case.matrix("baseMVA").item()
    buses = _add_buses(n, _table(case, "bus"))
    units = _priced(_located(_table(case, "gen"), "gen", buses), case, "gencost", "G")
    add_generators(n, units)
    reactive.set_voltage_control(n, units)
    _describe(n, case)
    branches = limits.with_angle_limits(_located(_table(case, "branch"), "branch", buses))
    ends = branches.bus0 + "-" + branches.bus1
    repeats = ends.groupby(ends).cumcount()
    branches["name"] = [f"{pair}#{k + 1}" if k else pair for pair, k in zip(ends, repeats, strict=True)]
    add_branches(n, branches, base_mva)
    limits.add_angle_flowgates(n, branches, base_mva)
    lines = _priced(_located(_table(case, "dcline"), "dcline", buses), case, "dclinecost", "DC")
    add_dc_lines(n, lines.assign(efficiency=1 - lines.loss1, fixed_loss=lines.loss0))
    _refuse_tied_references(n, buses)
    return n, branches


def _describe(n: pypsa.Network, case: Case) -> None:
    """Keep the names, types and fuels that the case gives."""
    buses, generators = n.c.buses.static, n.c.generators.static
    for field, table, column in (
        ("bus_name", buses, "bus_name"),
        ("gen_name", generators, "gen_name"),
        ("gentype", generators, "gentype"),
        ("genfuel", generators, "carrier"),
    ):
        if texts := case.texts(field, len(table)):
            describe(table, column, texts)
        elif field in case and len(table):
            warn(f"{field} is left out, as it is not a list of {len(table)} texts.")
    add_rows(n, "Carrier", pd.Index(generators.carrier[generators.carrier != ""].unique()))


def _table(case: Case, field: str) -> pd.DataFrame:
    columns = {name: position for position, name in enumerate(_COLUMNS[field].split()) if name != "-"}
    matrix = case.matrix(field)
    needed = 1 + max(position for name, position in columns.items() if name not in _OPTIONAL_COLUMNS)
    if len(matrix) and matrix.shape[1] < needed:
        raise ValueError(f"{field} has {matrix.shape[1]} columns, but needs {needed}")
    padded = np.hstack([matrix, np.zeros((len(matrix), 1 + max(columns.values())))])
    table = pd.DataFrame(padded[:, list(columns.values())], pd.RangeIndex(1, len(matrix) + 1), list(columns))
    checked = table.drop(columns=table.columns.intersection(_DESCRIPTIONS))
    if (wrong := checked.isna() | (np.isinf(checked) & ~checked.columns.isin(_LIMITS))).any(axis=None):
        column = wrong.any().idxmax()
        raise ValueError(
            f"{field} rows {listing(table.index[wrong[column]])}: {column} is not a finite number"
        )
    return table


def _add_buses(n: pypsa.Network, table: pd.DataFrame) -> pd.DataFrame:
    buses = table.set_index(as_names(table.number).rename("name"))
    if buses.empty or buses.index.has_duplicates:
        raise ValueError(
            f"bus repeats the numbers {listing(buses.index[buses.index.duplicated()])}"
            if len(buses)
            else "bus is empty"
        )
    buses["connected"] = buses.type != _ISOLATED
    add_buses(n, buses.assign(control=buses.type.map({2: "PV", _REFERENCE: "Slack"}).fillna("PQ")))
    for suffix, p, q in (("", buses.pd, reactive.known(buses.qd)), (" shunt", buses.gs, 0.0)):
        at = buses.assign(p=p, q=q)[(p != 0) | (q != 0)]
        add_rows(n, "Load", at.index + suffix, bus=at.index, p_set=at.p, q_set=at.q, active=at.connected)
    reactive.add_shunts(n, buses.bs)
    reactive.set_voltage_ranges(n, buses.vmin.to_numpy(), buses.vmax.to_numpy())
    return buses


def _located(table: pd.DataFrame, field: str, buses: pd.DataFrame) -> pd.DataFrame:
    """Name the buses of a table, and mark what is in service."""
    table["active"] = table.status > 0
    for column in table.columns.intersection(["bus", "bus0", "bus1"]):
        table[column] = as_names(table[column])
        if len(unknown := table[column][~table[column].isin(buses.index)]):
            raise ValueError(
                f"{field} rows {listing(unknown.index)} name the unknown buses {listing(unknown)}"
            )
        table["active"] &= buses.connected.loc[table[column]].to_numpy()
    if "pmin" in table and len(crossed := table.index[table.active & (table.pmin > table.pmax)]):
        raise ValueError(f"{field} rows {listing(crossed)} have a Pmin above their Pmax")
    return table


def _priced(units: pd.DataFrame, case: Case, field: str, prefix: str) -> pd.DataFrame:
    matrix = case.matrix(field) if field in case else None
    costs = _costs(matrix, field, units) if len(units) else []
    priced = units.assign(lowest=units.pmin, highest=units.pmax, cost=costs)
    if len(units) and matrix is not None and matrix.size:
        priced[["start_up_cost", "shut_down_cost"]] = np.nan_to_num(matrix[: len(units), 1:3])
    return priced.set_axis([f"{prefix}{row}" for row in units.index])


def _costs(matrix: np.ndarray | None, field: str, units: pd.DataFrame) -> list[GeneratorCost]:
    """A second set of rows, for reactive power, has no part in the DC model."""
    if matrix is None or (field == "dclinecost" and not matrix.size):
        return [GeneratorCost()] * len(units)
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
            is_fixed = units.pmin[row] == units.pmax[row]
            costs.append(
                GeneratorCost.through(values[::2], values[1::2], units.pmax[row] if is_fixed else None)
                if model == _PIECEWISE
                else GeneratorCost.polynomial(values)
            )
        except ValueError as error:
            if units.active[row]:
                raise ValueError(f"{field} row {row} {error}") from None
            costs.append(GeneratorCost())
    return costs


def _refuse_tied_references(n: pypsa.Network, buses: pd.DataFrame) -> None:
    references = np.flatnonzero(buses.type == _REFERENCE)
    if len(references) > 1:
        islands = pd.Index(Market.of(n).system.grid.topology_of[0].island[references])
        if islands.has_duplicates:
            tied = listing(buses.index[references[islands.duplicated(keep=False)]])
            raise ValueError(
                f"the reference buses {tied} share an island, so MATPOWER would fix their angles"
            )
