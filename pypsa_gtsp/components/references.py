"""Check and resolve the names by which components point at buses, branches and each other."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_gtsp.components import storage
from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.components.parsing import Faults
from pypsa_gtsp.components.schema import Components, Kind
from pypsa_gtsp.components.values import (
    BRANCH_COMPONENTS,
    IS_A_GENERATOR,
    Asset,
    BranchName,
    Members,
    Reference,
    Weights,
)
from pypsa_gtsp.errors import suggestion

OFF_GRID = "is not a grid bus: its carrier is not AC or DC, nor electricity"

# Finding a close name is slow on a large grid, and a few hints show the pattern.
_MOST_SUGGESTIONS = 10


def static_table(n: pypsa.Network, component: str) -> pd.DataFrame:
    """Return a PyPSA component's static table by name alone: that of the first scenario."""
    static = n.c[component].static
    if static.index.nlevels == 1:
        return static
    return static.xs(n.scenarios[0], level="scenario") if len(static) else static.droplevel(0)


class Directory:
    """Everything in a network that a component can name."""

    def __init__(self, n: pypsa.Network) -> None:
        self.n = n
        self._names: dict[str, pd.Index] = {}
        self._bus_positions: dict[tuple[str, str], np.ndarray] = {}
        self._suggestions_left = _MOST_SUGGESTIONS

    def for_window(self, window: pypsa.Network) -> "Directory":
        """That of a copy with fewer snapshots, which need not look anything up again."""
        directory = Directory(window)
        directory._names, directory._bus_positions = self._names, self._bus_positions
        return directory

    def bus_positions(self, component: str, port: str) -> np.ndarray:
        """The position of each asset's bus, or -1 where the port is unused. Read-only."""
        if (component, port) not in self._bus_positions:
            positions = self.names("Bus").get_indexer(static_table(self.n, component)[port])
            positions.flags.writeable = False
            self._bus_positions[component, port] = positions
        return self._bus_positions[component, port]

    def names(self, target: str) -> pd.Index:
        if target not in self._names:
            n = self.n
            found = (
                storage.stored_names(n, KINDS[target]) if target in KINDS else static_table(n, target).index
            )
            self._names[target] = found
        return self._names[target]

    @cached_property
    def grid_buses(self) -> pd.Index:
        """The buses that carry AC, DC or electricity, and any other that a line or transformer reaches."""
        buses = static_table(self.n, "Bus")
        on_grid = buses.carrier.isin(("AC", "DC")) | (buses.carrier.astype(str).str.lower() == "electricity")
        for component in ("Line", "Transformer"):
            branches = static_table(self.n, component)
            on_grid |= buses.index.isin(branches.bus0) | buses.index.isin(branches.bus1)
        return buses.index[on_grid]

    def resolve(self, name: BranchName, targets: tuple[str, ...] = BRANCH_COMPONENTS) -> tuple[str, str]:
        """Return (component, name), or raise ValueError with the end of a sentence about the name."""
        if isinstance(name, tuple):
            targets, name = (name[0],), name[1]
        found = [target for target in targets if name in self.names(target)]
        if len(found) == 1:
            return found[0], name
        if found:
            ways = " or ".join(repr((target, name)) for target in found)
            remedy = "Rename one." if "Bus" in found else f"Write {ways}."
            raise ValueError(f"is ambiguous: it is both a {' and a '.join(found)}. {remedy}")
        if "Line" in targets and name in self.names("Generator"):
            raise ValueError(IS_A_GENERATOR)
        self._suggestions_left -= 1
        known = (known for target in targets for known in self.names(target))
        hint = suggestion(name, known) if self._suggestions_left >= 0 else ""
        raise ValueError(f"is not a known {' or '.join(targets)}.{hint}")

    def check(self, kind: Kind, rows: Components, faults: Faults) -> None:
        """Note in `faults` every name in `rows` that points at nothing, or at two things."""
        for name, attribute, pointer, value in pointers(kind, rows):
            if pointer.targets == (kind.name,) and value in rows.names:
                continue
            try:
                target, _ = self.resolve(value, pointer.targets)
            except ValueError as error:
                faults.add([name], f"{attribute} {value!r} {error}")
                continue
            needs_grid_bus = isinstance(pointer, Reference) and pointer.needs_grid_bus
            if needs_grid_bus and target == "Bus" and value not in self.grid_buses:
                faults.add([name], f"{attribute} {value!r} {OFF_GRID}")
        if kind.name == "Hub":
            faults.add(rows.names.intersection(self.names("Bus")), "a bus has the same name")


def pointers(kind: Kind, rows: Components) -> Iterator[tuple[str, str, Reference | Asset, Any]]:
    """Yield (row, attribute, type, name pointed at) for each name that the rows hold."""
    for key, attribute in kind.attributes.items():
        if isinstance(attribute.type, Weights | Members):
            for name, weights in rows.static[key].dropna().items():
                yield from ((name, key, attribute.type.key, member) for member in weights)
        elif isinstance(attribute.type, Reference | Asset):
            yield from (
                (name, key, attribute.type, value) for name, value in rows.static[key].dropna().items()
            )
