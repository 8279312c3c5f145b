"""Find what a companion file names, in a network that `read_psse` made."""

from collections import defaultdict
from functools import cached_property
from itertools import permutations
from pathlib import Path

import pandas as pd
import pypsa

from pypsa_gtsp.components.references import static_table
from pypsa_gtsp.io.grids.psse.names import equipment_name, star_name, winding_name
from pypsa_gtsp.io.grids.psse.statements import VALUE, Statement
from pypsa_gtsp.io.grids.psse.subsystems import read_subsystems

_BUS = rf"(?:BUS )?{VALUE}"
# Its groups are three buses and a circuit.
ENDS = rf"{_BUS} TO {_BUS}(?: TO {_BUS})?(?: (?:CKT|CIRCUIT) {VALUE})?"
BRANCH = "(?:BRANCH|LINE)"
MACHINE = "(?:MACHINE|UNIT|GEN|GENERATOR)"
BUS_STYLE = "BUSNAMES|BUSNUMBERS"
_REGION = rf"(SUBSYSTEM|SYSTEM|AREA|ZONE|KV) {VALUE}"
_NAME_LENGTH = 12


class Equipment:
    def __init__(self, n: pypsa.Network, companion: Path) -> None:
        self._companion = companion
        self.buses, self.links, self.loads = (static_table(n, c) for c in ("Bus", "Link", "Load"))
        self._machines = static_table(n, "Generator")
        self.branches = pd.concat(
            [static_table(n, c)[["bus0", "bus1", "active"]] for c in ("Line", "Transformer")]
        )

    def bus(self, word: str) -> str:
        """A bus is given by its number, or by 12 characters of name and then its voltage."""
        if word.isdecimal() and str(int(word)) in self.buses.index:
            return str(int(word))
        for name, _, kv in (word.rpartition(" "), (word[:_NAME_LENGTH], "", word[_NAME_LENGTH:])):
            if kv.strip().replace(".", "", 1).isdecimal():
                found = self._by_name.get((name.strip().upper(), float(kv)), [])
                if len(found) > 1:
                    raise ValueError(f"several buses are named {word}")
                if found:
                    return found[0]
        raise ValueError(f"the network has no bus {word}")

    def branch(self, *words: str) -> dict[str, str]:
        """From two or three buses and a circuit, return the branch or the windings, each by its own bus."""
        buses, circuit = [self.bus(word) for word in words[:-1] if word], words[-1]
        names = [equipment_name(order, circuit) for order in permutations(buses)]
        if len(buses) == 3:
            found = [{bus: winding_name(name, bus) for bus in buses} for name in names]
        else:
            found = [{name.split("-")[0]: name} for name in names]
        found = [parts for parts in found if all(name in self.branches.index for name in parts.values())]
        if len(found) != 1:
            raise ValueError(f"the network has {'more than one' if found else 'no'} branch {names[0]}")
        return found[0]

    def machine(self, identifier: str, bus: str) -> str:
        if (name := equipment_name([self.bus(bus)], identifier)) not in self._machines.index:
            raise ValueError(f"the network has no machine {name}")
        return name

    def at_bus(self, word: str) -> list[str]:
        return self._by_bus[self.bus(word)]

    def selected(self, statement: Statement) -> dict[str, list[str]] | None:
        """What a statement such as "... BRANCHES IN SUBSYSTEM 'A'" or "... TIES FROM AREA 2" selects."""
        what = r"(?:BRANCH(?:ES)?|LINES?) (IN)|TIES? FROM"
        if not (found := statement.match(rf"\w+ (?:{what}) {_REGION}")):
            return None
        inside, kind, name = found
        buses = self._region(kind.lower(), name)
        return {
            whole: parts
            for whole, (parts, ends) in self._in_service.items()
            if (ends <= buses if inside else ends & buses and ends - buses)
        }

    def selected_machines(self, statement: Statement) -> list[str] | None:
        """Those in service that a statement such as "SINGLE MACHINE IN AREA 2" selects."""
        if not (found := statement.match(rf"\w+ {MACHINE}S? IN {_REGION}")):
            return None
        is_inside = self._machines.bus.isin(self._region(found[0].lower(), found[1]))
        return self._machines.index[is_inside & self._machines.active.astype(bool)].tolist()

    def _region(self, kind: str, name: str) -> set[str]:
        if kind.endswith("system"):
            buses = self._subsystems.get(name.upper())
        else:
            column = self.buses.get("v_nom" if kind == "kv" else kind, pd.Series())
            buses = set(column.index[pd.to_numeric(column, errors="coerce") == float(name)])
        if not buses:
            raise ValueError(f"no bus is in the {kind} {name}")
        return buses

    @cached_property
    def _subsystems(self) -> dict[str, set[str]]:
        files = [self._companion.with_suffix(suffix) for suffix in (".sub", ".SUB")]
        if not (present := [file for file in files if file.is_file()]):
            raise ValueError(f"its subsystem is sought in {files[0].name}, which is not in the same folder")
        return read_subsystems(present[0], self.buses)

    @cached_property
    def _in_service(self) -> dict[str, tuple[list[str], set[str]]]:
        """For each branch, or whole transformer of three windings: its parts and its buses."""
        found: dict[str, tuple[list[str], set[str]]] = defaultdict(lambda: ([], set()))
        for name, bus0, bus1, _ in self.branches[self.branches.active.astype(bool)].itertuples():
            is_winding = bus1.endswith(star_name(""))
            parts, ends = found[bus1.removesuffix(star_name("")) if is_winding else name]
            parts.append(name)
            ends.update([bus0] if is_winding else [bus0, bus1])
        return found

    @cached_property
    def _by_name(self) -> dict[tuple[str, float], list[str]]:
        found = defaultdict(list)
        for bus, name, kv in self.buses.reindex(columns=["bus_name", "v_nom"]).itertuples():
            found[str(name).upper(), kv].append(bus)
        return found

    @cached_property
    def _by_bus(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for table in (self.branches, self.links):
            for name, *ends in table[["bus0", "bus1"]].itertuples():
                for bus in ends:
                    found[bus].append(name)
        return found
