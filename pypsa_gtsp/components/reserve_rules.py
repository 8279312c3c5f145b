"""Check how reserves nest, and that each unit can give the reserve that it offers."""

from functools import cache

import networkx as nx
import numpy as np
import pandas as pd

from pypsa_gtsp.components import storage
from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.components.kinds.reserves import RESERVE, RESERVE_OFFER
from pypsa_gtsp.components.parsing import Faults, parse_rows
from pypsa_gtsp.components.references import OFF_GRID, Directory, static_table
from pypsa_gtsp.components.schema import Components, Kind
from pypsa_gtsp.errors import listing

Units = dict[str, tuple[str, str]]
"""The (component, name) of each active offer's unit."""


def nesting(counts_towards: pd.Series) -> nx.DiGraph:
    """An edge leads from each reserve to those that it counts towards directly."""
    return nx.DiGraph({name: others or [] for name, others in counts_towards.items()})


def check_nesting(kind: Kind, rows: Components, _: Units, directory: Directory, faults: Faults) -> None:
    stored = _stored(directory, RESERVE, directory.names(kind.name).difference(rows.names))
    graph = nesting(pd.concat([stored.counts_towards, rows.static.counts_towards]))
    direction = {**stored.direction.dropna(), **rows.static.direction.dropna()}
    for cycle in nx.strongly_connected_components(graph):
        if graph.subgraph(cycle).number_of_edges():
            fault = f"counts_towards makes a cycle of {listing(map(repr, sorted(cycle)))}"
            faults.add(rows.names.intersection(list(cycle)), fault)
    for first, second in graph.edges:
        if {direction.get(first), direction.get(second)} == {"up", "down"}:
            fault = f"{first!r} cannot count towards {second!r}, which has the opposite direction"
            faults.add(rows.names.intersection([first, second])[:1], fault)
    turned_down = rows.names[rows.static.direction == "down"].intersection(directory.names(kind.name))
    if len(turned_down):
        offers = storage.load(directory.n, RESERVE_OFFER, storage.scenarios(directory.n)[0]).columns
        flags = zip(*(offers.get(key, ()) for key in ("reserve", "offline", "active")), strict=False)
        held_offline = [reserve for reserve, offline, active in flags if offline and active]
        faults.add(
            turned_down.intersection(held_offline), "it has offline offers, so it must be an up reserve"
        )


def check_units(kind: Kind, rows: Components, units: Units, directory: Directory, faults: Faults) -> None:
    reserves = _stored(directory, RESERVE)
    down = set(reserves.index[reserves.direction == "down"])

    @cache
    def table(component: str) -> pd.DataFrame:
        is_ours = component in KINDS
        return _stored(directory, KINDS[component]) if is_ours else static_table(directory.n, component)

    @cache
    def off_grid(component: str) -> dict[str, str]:
        buses = table(component).bus
        return buses[~buses.isin(directory.grid_buses)].to_dict()

    for offer, reserve, offline in rows.static[["reserve", "offline"]].itertuples():
        if offer not in units:
            continue
        component, name = units[offer]
        if component == "Link":
            if fault := _link_fault(directory, name, offline):
                faults.add([offer], f"Link {name!r} cannot hold reserve: {fault}")
        elif bus := off_grid(component).get(name):
            faults.add([offer], f"{component} {name!r} cannot hold reserve: its bus {bus!r} {OFF_GRID}")
        if offline and reserve in down:
            faults.add([offer], f"an offline offer needs an up reserve, but {reserve!r} is a down reserve")
        if offline and not (component in ("Generator", "Link") and table(component).at[name, "committable"]):
            faults.add([offer], f"an offline offer needs a committable unit, and {component} {name!r} is not")


def _link_fault(directory: Directory, name: str, offline: bool) -> str | None:
    c, link = directory.n.c.links, static_table(directory.n, "Link").loc[name]
    ports = [str(port) for port in c.ports if link[f"bus{port}"] in directory.grid_buses]
    if len(ports) != 1:
        return f"it needs exactly one port on a grid bus, and has {len(ports)}"
    if ports == ["0"]:
        varies = name in c.dynamic["p_min_pu"].columns.get_level_values(-1)
        only_withdraws = link.p_min_pu >= 0 and link.get("sign", 1) > 0 and not varies
        return "it only withdraws, so a start adds no injection" if offline and only_withdraws else None
    suffix = "" if ports == ["1"] else ports[0]
    curves = c.piecewise.get(f"efficiency{suffix}", pd.DataFrame())
    if name in curves.columns.get_level_values(0):
        return "its efficiency at the grid is a curve"
    return "it reaches the grid with a delay" if np.nan_to_num(link.get(f"delay{suffix}", 0)) else None


def _stored(directory: Directory, kind: Kind, names: pd.Index | None = None) -> pd.DataFrame:
    n = directory.n
    return parse_rows(kind, storage.load(n, kind, storage.scenarios(n)[0], names), Faults(kind)).static
