"""What the buses that a component names looked like when it was added.

PyPSA's clustering gives old names to new places, and copies the components as they are. A
component's *landmarks* let that be noticed: the number of buses, and for each bus that it names,
itself or as the end of a branch, the name, the coordinates and a checksum of the neighbours' names.
"""

import json
import zlib
from collections import defaultdict
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from pypsa_gtsp.components.references import Directory, pointers, static_table
from pypsa_gtsp.components.schema import Components, Kind
from pypsa_gtsp.components.values import BRANCH_COMPONENTS


class Survey:
    """The buses of a network as they are now."""

    def __init__(self, directory: Directory) -> None:
        self._directory, self._n = directory, directory.n
        self._buses = static_table(self._n, "Bus")
        self._xy = np.nan_to_num(self._buses[["x", "y"]].to_numpy(float))
        self._known: dict[str, list[Any]] = {}

    def landmarks(self, kind: Kind, rows: Components) -> list[str]:
        """The landmarks of each row, as the text that is stored."""
        named = self.buses_named(kind, rows)
        return [
            f"{len(self._buses)} {json.dumps([self.of(bus) for bus in named[row]], separators=(',', ':'))}"
            for row in rows.names
        ]

    def buses_named(self, kind: Kind, rows: Components, only_ends: bool = False) -> dict[str, list[str]]:
        """For each row, the buses that it names and the two ends of each branch that it names."""
        named: dict[str, list[str]] = defaultdict(list)
        for row, _, pointer, value in pointers(kind, rows):
            with suppress(ValueError):
                component, name = self._directory.resolve(value, pointer.targets)
                if component in BRANCH_COMPONENTS:
                    named[row] += self._ends[component][name]
                elif component == "Bus" and not only_ends:
                    named[row].append(name)
        return named

    def of(self, bus: str) -> list[Any]:
        if bus not in self._known:
            x, y = self._xy[self._buses.index.get_loc(bus)].tolist() if bus in self._buses.index else (0, 0)
            self._known[bus] = [bus, x, y, zlib.crc32(repr(sorted(self._neighbours[bus])).encode())]
        return self._known[bus]

    def is_elsewhere(self, bus: str, x: float, y: float) -> bool:
        """Whether some other bus is now nearer to a place than the bus of this name is."""
        distance = np.hypot(*(self._xy - (x, y)).T)
        return bus in self._buses.index and bool(distance.min() < distance[self._buses.index.get_loc(bus)])

    @cached_property
    def _ends(self) -> dict[str, dict[str, list[str]]]:
        tables = {component: static_table(self._n, component) for component in BRANCH_COMPONENTS}
        return {
            component: dict(zip(table.index, table[["bus0", "bus1"]].to_numpy().tolist(), strict=True))
            for component, table in tables.items()
        }

    @cached_property
    def _neighbours(self) -> dict[str, set[str]]:
        neighbours = defaultdict(set)
        for start, end in (ends for of_component in self._ends.values() for ends in of_component.values()):
            neighbours[start].add(str(end))
            neighbours[end].add(str(start))
        return neighbours


def from_a_larger_grid(landmarks: Any, bus_count: int) -> list[list[Any]]:
    """The stored landmarks, if they are of a network with more buses than this. Otherwise none."""
    count, _, text = str(landmarks).partition(" ")
    return json.loads(text) if count.isdigit() and int(count) > bus_count else []
