"""Names, and where elements connect once the switches are set."""

import json
import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pypsa_gtsp.io.grids.pandapower.tables import Elements, Net

_SWITCHED = {"line": "l", "trafo": "t", "trafo3w": "t3"}


def components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Number the connected parts of a graph with these edges."""
    graph = sp.coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1])


@dataclass(frozen=True)
class Sites:
    """Buses are given by their positions in the bus table."""

    net: Net
    by_name: bool

    @cached_property
    def _own_names(self) -> dict[str, np.ndarray]:
        """The names of the tables in which each element has one of its own."""
        named = {kind: elements.texts("name") for kind, elements in self.net.items() if self.by_name}
        counts = Counter(name for kind, names in named.items() if kind != "bus" for name in names)
        like_default = re.compile(rf"|\d+|({'|'.join(map(re.escape, self.net))}) \d+")

        def usable(kind: str, names: np.ndarray) -> bool:
            if kind == "bus":
                return all(names) and len(set(names)) == len(names)
            return all(counts[name] == 1 and not like_default.fullmatch(name) for name in names)

        return {kind: names for kind, names in named.items() if usable(kind, names)}

    def names(self, kind: str) -> np.ndarray:
        if kind in self._own_names:
            return self._own_names[kind]
        prefix = "" if kind == "bus" else f"{kind} "
        return np.array([f"{prefix}{index}" for index in self.net[kind].index], dtype=object)

    @cached_property
    def kv(self) -> np.ndarray:
        buses = self.net["bus"]
        buses.refuse(buses.numbers("vn_kv") <= 0, "vn_kv is not positive")
        return buses.numbers("vn_kv")

    @cached_property
    def couplers(self) -> pd.DataFrame:
        """The switches between two buses."""
        is_coupler = self.net["switch"].texts("et") == "b"
        switches, buses = self.net["switch"].only(is_coupler), self.net["bus"]
        first, second = switches.positions("bus", buses), switches.positions("element", buses)
        closed = switches.flags("closed", True) & buses.in_service[first] & buses.in_service[second]
        columns = {"bus0": first, "bus1": second, "closed": closed, "ohms": switches.numbers("z_ohm", 0.0)}
        return pd.DataFrame(columns, self.names("switch")[is_coupler])

    @cached_property
    def fused(self) -> np.ndarray:
        """For each bus, the first of those that closed switches without impedance join it to."""
        ideal = self.couplers[self.couplers.closed & (self.couplers.ohms <= 0)]
        part = components(len(self.kv), ideal.bus0.to_numpy(), ideal.bus1.to_numpy())
        return np.unique(part, return_index=True)[1][part]

    def end(self, elements: Elements, column: str = "bus") -> tuple[np.ndarray, np.ndarray]:
        """Return the bus at which each element connects, and whether that connection is in service."""
        buses, switches = self.net["bus"], self.net["switch"]
        at = elements.positions(column, buses)
        connected = elements.in_service & buses.in_service[at]
        if elements.kind in _SWITCHED:
            own = switches.texts("et") == _SWITCHED[elements.kind]
            opened = switches.only(own & ~switches.flags("closed", True))
            element, bus = opened.positions("element", elements), opened.positions("bus", buses)
            # A two-ended branch carries nothing, whichever end is open.
            connected[element[(at[element] == bus) | (elements.kind != "trafo3w")]] = False
        return self.fused[at], connected

    def coordinates(self) -> np.ndarray:
        """Return x and y by bus, 0 where there are none."""
        if len(old := self.net["bus_geodata"]):
            table = pd.DataFrame({axis: old.numbers(axis, 0.0) for axis in "xy"}, old.index)
            return table[~table.index.duplicated()].reindex(self.net["bus"].index, fill_value=0.0).to_numpy()
        return np.array([_point(geo) for geo in self.net["bus"].column("geo")])


def _point(geo: Any) -> tuple[float, float]:
    try:
        x, y, *_ = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"]
        return float(x), float(y)
    except (KeyError, TypeError, ValueError):
        return 0.0, 0.0
