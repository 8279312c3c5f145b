"""Check that each offer or rating is on a branch or a unit that can take it."""

from collections import defaultdict
from contextlib import suppress

import networkx as nx

from pypsa_gtsp.components import storage
from pypsa_gtsp.components.parsing import Faults, parse_rows
from pypsa_gtsp.components.references import Directory, pointers, static_table
from pypsa_gtsp.components.reserve_rules import check_nesting, check_units
from pypsa_gtsp.components.schema import Components, Kind
from pypsa_gtsp.components.values import Asset
from pypsa_gtsp.errors import listing

Branches = dict[str, tuple[str, str]]
"""The (component, name) of each offer's branch or unit."""


def check_placement(kind: Kind, rows: Components, directory: Directory, faults: Faults) -> None:
    """Note in `faults` every active offer in `rows` that cannot be where it is."""
    checks = {
        "committable": _check_committable,
        "link": _check_links,
        "one each": _check_one_each,
        "loop": _check_loops,
        "nesting": check_nesting,
        "reserve unit": check_units,
    }
    for rule in kind.placement if len(rows.names) else ():
        checks[rule](kind, rows, _branches(kind, rows, directory), directory, faults)


def in_no_loop(component: str, name: str) -> str:
    return f"{component} {name!r} is in no loop, so a shift cannot move its flow"


def _branches(kind: Kind, rows: Components, directory: Directory) -> Branches:
    """Leave out inactive offers, and those whose branch is at fault already."""
    found, active = {}, rows.static.active.to_dict()
    for name, _, pointer, value in pointers(kind, rows):
        if active[name] and isinstance(pointer, Asset):
            with suppress(ValueError):
                found[name] = directory.resolve(value, pointer.targets)
    return found


def _check_links(
    kind: Kind, rows: Components, branches: Branches, directory: Directory, faults: Faults
) -> None:
    links = static_table(directory.n, "Link")
    further_ports = links.filter(regex=r"^bus([2-9]|\d\d+)$").fillna("")
    for offer, (component, name) in branches.items():
        if component != "Link":
            continue
        link = links.loc[name]
        if not link[["bus0", "bus1"]].isin(directory.grid_buses).all() or any(further_ports.loc[name]):
            faults.add([offer], f"Link {name!r} is not transmission: it does not join just two grid buses")
        elif link.get("sign", 1) != 1:
            faults.add([offer], f"Link {name!r} is not transmission: its sign is not 1")
        elif link.committable and rows.static.loc[offer].get("switchable", True):
            faults.add([offer], f"Link {name!r} is committable, so its own status sets its limits")


def _check_committable(
    kind: Kind, rows: Components, units: Branches, directory: Directory, faults: Faults
) -> None:
    flags = {c: static_table(directory.n, c).committable.to_dict() for c in {c for c, _ in units.values()}}
    for row, (component, name) in units.items():
        if not flags[component][name]:
            faults.add([row], f"{component} {name!r} is not committable")


def _check_one_each(
    kind: Kind, rows: Components, branches: Branches, directory: Directory, faults: Faults
) -> None:
    n, others = directory.n, directory.names(kind.name).difference(rows.names)
    everyone = branches
    if len(others):
        stored = parse_rows(kind, storage.load(n, kind, storage.scenarios(n)[0], others), Faults(kind))
        everyone = _branches(kind, stored, directory) | branches
    offers_on = defaultdict(list)
    for offer, branch in everyone.items():
        offers_on[branch].append(offer)
    for offer, (component, name) in branches.items():
        if len(rivals := offers_on[component, name]) > 1:
            faults.add(
                [offer],
                f"{component} {name!r} can have one {kind.list_name.replace('_', ' ')[:-1]}, "
                f"but has {listing(map(repr, rivals))}",
            )


def _check_loops(
    kind: Kind, rows: Components, branches: Branches, directory: Directory, faults: Faults
) -> None:
    grid, ends = nx.MultiGraph(), {}
    for component in ("Line", "Transformer"):
        table = static_table(directory.n, component)
        for name, *buses in table.loc[table.active.astype(bool), ["bus0", "bus1"]].itertuples():
            grid.add_edge(*buses)
            ends[component, name] = frozenset(buses)
    bridges = set(map(frozenset, nx.bridges(grid)))
    for offer, branch in branches.items():
        if ends.get(branch) in bridges:
            faults.add([offer], in_no_loop(*branch))
