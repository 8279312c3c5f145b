"""Put a pandapower net's elements together as a PyPSA network."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_gtsp.errors import InputError, listing, require_choice, warn
from pypsa_gtsp.io.grids import reactive
from pypsa_gtsp.io.grids.building import add_rows, importing
from pypsa_gtsp.io.grids.costs import add_dc_lines, add_generators
from pypsa_gtsp.io.grids.pandapower import branches, injections, transformers
from pypsa_gtsp.io.grids.pandapower.sites import Sites, components
from pypsa_gtsp.io.grids.pandapower.tables import Net, frequency, parse_json
from pypsa_gtsp.io.tables.text import FilePath, read_text

_READ = "bus line trafo trafo3w impedance dcline switch ext_grid gen sgen load storage motor ward xward shunt"


def from_pandapower(
    net_or_json_path: Mapping[str, Any] | FilePath,
    *,
    names: str | None = None,
    max_loading_percent: float | None = None,
) -> pypsa.Network:
    """Convert a pandapower net to the network of its DC optimal power flow. pandapower is not needed.

    Parameters
    ----------
    net_or_json_path
        A net, or the file that `pandapower.to_json` wrote, which is read as data.
    names
        "index" names buses such as "3" and other elements such as "line 3". "name" uses the `name` column of
        each table in which every element has a unique name, and the index for other tables.
        The default is "name", with a warning if a bus's name is the index of another.
    max_loading_percent
        The loading limit for lines and transformers that have none. By default they have no limit, as in
        pandapower, and a warning says so.

    Raises
    ------
    InputError
        The message names the elements that are in service and cannot be represented.
    """
    if names is not None:
        require_choice("names", names, ("name", "index"))
    if max_loading_percent is not None and not max_loading_percent > 0:
        raise InputError(f"max_loading_percent is {max_loading_percent!r}, but must be positive.")
    source, text, net = "pandapower net", None, net_or_json_path
    if isinstance(net, str | PathLike):
        source, text = str(net), read_text(Path(net))
    elif not isinstance(net, Mapping):
        raise InputError(f"A {type(net).__name__} is neither a pandapower net nor the path of its JSON file.")
    with importing(source):
        content = net if isinstance(net, Mapping) else parse_json(text or "")
        sites = Sites(Net.of(content), by_name=names != "index")
        notices = [] if names else _doubtful_names(sites)
        n = _network(sites, frequency(content), max_loading_percent, notices)
        n.name = str(content.get("name") or Path(source).stem)
    for notice in notices:
        warn(f"{source}: {notice}.")
    return n


def _doubtful_names(sites: Sites) -> list[str]:
    names, indices = sites.names("bus"), sites.net["bus"].index.map(str)
    return [
        f"buses go by their names, not their indices: {names[at]!r} is the bus of index {indices[at]}"
        for at in np.flatnonzero(pd.Index(names).isin(indices) & (names != indices))[:1]
    ]


def _network(
    sites: Sites, hertz: float, max_loading_percent: float | None, notices: list[str]
) -> pypsa.Network:
    _refuse_other_elements(sites.net)
    costs = injections.read_costs(sites.net)
    if not costs:
        notices.append("has no costs, so every MWh that is dispatched costs 1, as in pandapower")
    windings, stars = transformers.three_winding(sites)
    tables = {
        "Line": pd.concat([branches.lines(sites, hertz), branches.switch_lines(sites)]),
        "Transformer": pd.concat([transformers.two_winding(sites), windings, branches.impedances(sites)]),
        "Link": injections.dc_lines(sites, costs),
        "Generator": injections.units(sites, costs),
        "Load": injections.loads(sites),
    }
    buses = pd.Index([*sites.names("bus"), *stars.index], dtype=object)
    for component, index in ({"Bus": buses} | {key: table.index for key, table in tables.items()}).items():
        if index.has_duplicates:
            raise ValueError(
                f"{component} names repeat ({listing(index[index.duplicated()])}): use names='index'"
            )
    _limit(tables, max_loading_percent, notices)
    _switch_off_unsupplied(tables, len(buses), notices)
    for table in tables.values():
        for column in table.columns.intersection(["bus", "bus0", "bus1"]):
            table[column] = buses[table[column].to_numpy(int)]

    n, units = pypsa.Network(), tables["Generator"]
    like = np.r_[np.arange(len(sites.kv)), stars.beside]
    x, y = sites.coordinates()[like].T
    holding = (buses.isin(units.bus[units.active & each]) for each in (units.slack, units.voltage > 0))
    control = np.select(list(holding), ["Slack", "PV"], "PQ")
    tables["Transformer"]["model"] = "pi"
    add_rows(n, "Bus", buses, v_nom=sites.kv[like], x=x, y=y, control=control)
    for component in ("Line", "Transformer", "Load"):
        add_rows(n, component, tables[component].index, **tables[component])
    add_generators(n, units)
    add_dc_lines(n, tables["Link"])
    reactive.set_voltage_control(n, units)
    ranges = (sites.net["bus"].numbers(f"{end}_vm_pu", 0.0) for end in ("min", "max"))
    reactive.set_voltage_ranges(n, *(np.pad(each, (0, len(stars))) for each in ranges))
    shunts = injections.shunts(sites)
    reactive.add_shunts(n, (shunts.mvar * shunts.active).set_axis(buses[shunts.bus.to_numpy(int)]))
    return n


def _refuse_other_elements(net: Net) -> None:
    others = [
        elements.describe(elements.in_service)
        for kind, elements in net.items()
        if kind not in _READ.split()
        and any("bus" in str(column).split("_") for column in elements.table)
        and "in_service" in elements.table
        and elements.in_service.any()
    ]
    if others:
        raise ValueError(f"cannot represent {'; '.join(others)}. Remove them, or take them out of service")


def _limit(tables: dict[str, pd.DataFrame], percent: float | None, notices: list[str]) -> None:
    unstated: list[str] = []
    for table in (tables["Line"], tables["Transformer"]):
        # A branch that closed switches short out carries nothing.
        table["active"] &= table.bus0 != table.bus1
        unstated += list(table.index[table.s_max_pu.isna() & table.active])
        table["s_max_pu"] = table.s_max_pu.fillna(np.inf if percent is None else percent / 100)
    if unstated and percent is None:
        notices.append(
            f"{listing(unstated, 3)} have no max_loading_percent and so, as in pandapower, no limit"
        )


def _switch_off_unsupplied(tables: dict[str, pd.DataFrame], bus_count: int, notices: list[str]) -> None:
    """pandapower leaves out whatever no branch joins to a slack."""
    units = tables["Generator"]
    if not (slack := units.slack & units.active).any():
        return
    joints = pd.concat(tables[key][["bus0", "bus1", "active"]] for key in ("Line", "Transformer", "Link"))
    joints = joints[joints.active]
    island = components(bus_count, joints.bus0.to_numpy(int), joints.bus1.to_numpy(int))
    supplied, lost = np.isin(island, island[units.bus[slack]]), []
    for component in ("Generator", "Load", "Link"):
        table = tables[component]
        cut_off = table.active & ~supplied[table["bus0" if component == "Link" else "bus"].to_numpy(int)]
        table["active"] &= ~cut_off
        lost += list(table.index[cut_off])
    if lost:
        notices.append(
            f"{listing(lost)} reach no external grid or slack and so, as in pandapower, are inactive"
        )
