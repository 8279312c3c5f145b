"""PSS/E cases, as networks."""

from pathlib import Path

import pandas as pd
import pypsa

from pypsa_gtsp.errors import listing, require_choice, warn
from pypsa_gtsp.io.grids import reactive
from pypsa_gtsp.io.grids.branches import add_branches
from pypsa_gtsp.io.grids.building import add_buses, add_rows, describe, importing
from pypsa_gtsp.io.grids.costs import GeneratorCost, add_dc_lines, add_generators
from pypsa_gtsp.io.grids.psse.branches import RATINGS, branch_table, three_winding
from pypsa_gtsp.io.grids.psse.case import RawCase, number, read_case
from pypsa_gtsp.io.grids.psse.dc_lines import dc_line_table
from pypsa_gtsp.io.grids.psse.names import branch_shunt_name, shunt_name, star_name
from pypsa_gtsp.io.grids.psse.refusals import refuse_other_devices
from pypsa_gtsp.io.grids.ratings import add_ratings
from pypsa_gtsp.io.tables.text import FilePath

_DEFAULT_MW = 9999.0


def read_psse(path: FilePath, *, emergency_rating: str | None = None) -> pypsa.Network:
    """Read a PSS/E case. A case has no costs: FTR studies work without them, but add costs before clearing.

    Buses are named by their numbers, machines and loads "bus-id", and branches "from-to-circuit".
    Equipment that is out of service, or at an isolated bus, is kept as inactive.
    This needs `pip install 'pypsa-gtsp[psse]'`.

    Parameters
    ----------
    path
        A RAW file of revision 30 to 35, or a RAWX file.
    emergency_rating
        "rateB" or "rateC", or "rate2" to "rate12": the limit of each branch after an outage, which
        becomes a `Rating`. The normal limit is the first rating.

    Raises
    ------
    InputError
        The message names each device in service that cannot be represented.
    """
    if emergency_rating is not None:
        require_choice("emergency_rating", emergency_rating, RATINGS)
    file = Path(path)
    with importing(file):
        case = read_case(file)
        refuse_other_devices(case)
        n, buses = pypsa.Network(name=file.stem), _buses(case)
        add_buses(n, buses)
        describe(n.c.buses.static, "bus_name", buses.bus_name.tolist())
        branches = _connected(branch_table(case).set_index("name"), "branches", buses).reset_index()
        loads = _connected(_loads(case, branches), "loads", buses)
        add_rows(n, "Load", loads.index, **loads)
        machines = _connected(_machines(case), "machines", buses)
        at_load_bus = machines.active & machines.bus.isin(buses.index[buses.control == "PQ"])
        machines["active"] &= ~at_load_bus
        _require_ordered_limits(machines)
        add_generators(n, machines)
        add_dc_lines(n, _connected(dc_line_table(case), "DC lines", buses))
        add_branches(n, branches, case.grid["base_mva"])
        add_ratings(n, branches, emergency_rating)
        reactive.set_voltage_control(n, machines)
        reactive.set_voltage_ranges(n, buses.vmin.to_numpy(float), buses.vmax.to_numpy(float))
        reactive.add_shunts(n, _shunts(case, branches[branches.active], buses))
    if len(idle := machines.index[at_load_bus]):
        warn(
            f"{file}: the machines {listing(idle)} are out of service, since PSS/E ignores a machine at a "
            "bus of type 1. To run one, give its bus the type 2."
        )
    if len(shifters := branches.name[branches.active & branches.holds_flow]):
        warn(
            f"{file}: the phase shifters {listing(shifters)} keep the file's angles, and do not control "
            f"their flows."
        )
    if len(links := n.c.links.static.query("active").index):
        warn(
            f"{file}: the DC lines {listing(links)} have no rating, so they may carry up to their schedules."
        )
    if len(n.c.generators.static):
        warn(f"{file} has no costs, so its generators cost nothing.")
    return n


def _buses(case: RawCase) -> pd.DataFrame:
    rows = {
        str(bus["id"]): {
            "kv": bus["base_kv"],
            "control": {"PV": "PV", "REF": "Slack"}.get(bus["kind"].upper(), "PQ"),
            "connected": bus["kind"].upper() != "ISOLATED",
            "bus_name": (bus["name"] or "").strip(),
            "area": bus["area"],
            "zone": bus["zone"],
            "vmin": bus["vmin"],
            "vmax": bus["vmax"],
        }
        for bus in case.grid["buses"]
    }
    for transformer in three_winding(case):
        highest = max(
            (rows[str(winding["bus"])] for winding in transformer["windings"]), key=lambda bus: bus["kv"]
        )
        own = {"control": "PQ", "connected": True, "bus_name": "", "vmin": 0.0, "vmax": 0.0}
        rows[star_name(transformer["name"])] = highest | own
    return pd.DataFrame.from_dict(rows, orient="index")


def _loads(case: RawCase, branches: pd.DataFrame) -> pd.DataFrame:
    """What loads, fixed shunts and the shunts of branches draw at nominal voltage."""
    loads = case.named("loads", case.records("load"), "loadid")
    rows = [(load["name"], str(load["bus"]), load["p"], load["q"], load["in_service"]) for load in loads]
    for shunt in case.records("fixshunt"):
        if mw := number(shunt, "gl"):
            bus = f"{number(shunt, 'ibus'):.0f}"
            rows.append(
                (shunt_name(bus, shunt.get("shntid", 1)), bus, mw, 0.0, bool(number(shunt, "stat", 1)))
            )
    for end in "01":
        drawing = branches.loc[branches[f"mw{end}"] != 0, ["name", f"bus{end}", f"mw{end}", "active"]]
        rows += [(branch_shunt_name(name, bus), bus, mw, 0.0, on) for name, bus, mw, on in drawing.to_numpy()]
    return pd.DataFrame(rows, columns=["name", "bus", "p_set", "q_set", "active"]).set_index("name")


def _shunts(case: RawCase, branches: pd.DataFrame, buses: pd.DataFrame) -> pd.Series:
    """Mvar by bus. A switched shunt stays as the file has it."""
    devices = [
        (f"{number(shunt, 'ibus'):.0f}", number(shunt, field))
        for table, field in (("fixshunt", "bl"), ("swshunt", "binit"))
        for shunt in case.records(table)
        if number(shunt, "stat", 1)
    ]
    ends = [pair for end in "01" for pair in zip(branches[f"bus{end}"], branches[f"mvar{end}"], strict=True)]
    table = pd.DataFrame(devices + ends, columns=["bus", "mvar"])
    return table[table.bus.isin(buses.index)].set_index("bus").mvar


def _machines(case: RawCase) -> pd.DataFrame:
    machines = list(case.named("generators", case.records("generator"), "machid"))
    names = [machine["name"] for machine in machines]
    # A machine that regulates another bus holds its own at the voltage of the file's solution.
    solved = {bus["id"]: bus["vm"] for bus in case.grid["buses"]}
    # powerio takes a limit that is left out as 0.
    rows = [
        (
            str(each["bus"]),
            each["in_service"],
            each["pg"],
            number(each["record"], "pb", -_DEFAULT_MW),
            number(each["record"], "pt", _DEFAULT_MW),
            each["qg"],
            each["vg"] if each.get("regulated_bus") in (None, each["bus"]) else solved.get(each["bus"]),
        )
        for each in machines
    ]
    table = pd.DataFrame(rows, names, ["bus", "active", "pg", "lowest", "highest", "mvar", "voltage"])
    return table.assign(cost=GeneratorCost())


def _require_ordered_limits(machines: pd.DataFrame) -> None:
    if len(crossed := machines.index[machines.active & (machines.lowest > machines.highest)]):
        raise ValueError(f"the machines {listing(crossed)} have a PB above their PT")


def _connected(table: pd.DataFrame, what: str, buses: pd.DataFrame) -> pd.DataFrame:
    """Check the names of a table, and take what is at an isolated bus out of service."""
    if table.index.has_duplicates:
        raise ValueError(f"the {what} {listing(table.index[table.index.duplicated()].unique())} come twice")
    active = table.active.to_numpy(bool)
    for column in table.columns.intersection(["bus", "bus0", "bus1"]):
        if len(lost := table.index[~table[column].isin(buses.index)]):
            raise ValueError(f"the {what} {listing(lost)} are at buses that the file lacks")
        active = active & buses.connected.loc[table[column]].to_numpy()
    return table.assign(active=active)
