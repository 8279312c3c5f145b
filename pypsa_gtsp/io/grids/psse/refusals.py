"""The devices in service that a linear model of buses and branches cannot represent."""

from collections.abc import Iterator

import networkx as nx

from pypsa_gtsp.errors import listing
from pypsa_gtsp.io.grids.psse.case import RawCase, number
from pypsa_gtsp.io.grids.psse.names import dc_line_name, equipment_name

_EQUIPMENT = ("loads", "shunts", "generators", "branches", "transformers_3w", "hvdc")


def refuse_other_devices(case: RawCase) -> None:
    if devices := list(_devices(case)):
        raise ValueError(
            f"these cannot be represented: {listing(devices, 30)}. "
            "Take each out of service in the file, and add loads or links in its place"
        )
    if buses := _split_buses(case):
        raise ValueError(
            f"open switches in their substations split the buses {listing(buses)}, which cannot be "
            "represented. Save the case from PSS/E as a bus-branch model"
        )


def _devices(case: RawCase) -> Iterator[str]:
    for table, label, status, default in (
        ("ntermdc", "multi-terminal DC line", "mdc", 0),
        ("facts", "series FACTS device", "mode", 1),
        ("gne", "GNE device", "stat", 1),
        ("indmach", "induction machine", "stat", 1),
    ):
        for record in case.records(table):
            # A FACTS device at one bus gives only reactive power.
            if number(record, status, default) and (table != "facts" or number(record, "jbus")):
                by_bus = equipment_name([record.get("ibus")], record.get("imid", 1))
                yield f"the {label} {by_bus if table == 'indmach' else dc_line_name(record.get('name'))}"


def _split_buses(case: RawCase) -> list[int]:
    """The buses whose equipment in service is not all joined by closed switches."""
    detail = case.grid.get("detailed_connectivity") or {}
    bus_of = {
        node["component"]["local_id"]: node.get("calculated_bus")
        for node in detail.get("connectivity_nodes", ())
    }
    joined = nx.utils.UnionFind()
    for switch in detail.get("switches", ()):
        if not switch["open"]:
            joined.union(*(switch[end]["component"]["local_id"] for end in ("endpoint1", "endpoint2")))
    equipment = [entry.get("value", entry) for table in _EQUIPMENT for entry in case.grid[table]]
    in_service = {each["uid"] for each in equipment if each["in_service"]}
    parts: dict[int, set[str]] = {}
    for terminal in detail.get("terminals", ()):
        if terminal.get("node") and terminal["equipment"]["local_id"] in in_service:
            node = terminal["node"]["local_id"]
            parts.setdefault(bus_of[node], set()).add(joined[node])
    return [bus for bus, nodes in parts.items() if len(nodes) > 1]
