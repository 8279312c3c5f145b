"""PSS/E's file of monitored elements (.mon): branches, and interfaces that become flowgates."""

import math
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pypsa

from pypsa_gtsp.components import editing
from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.components.references import Directory
from pypsa_gtsp.errors import InputError, listing, warn
from pypsa_gtsp.io.grids.building import importing
from pypsa_gtsp.io.grids.psse.equipment import BRANCH, BUS_STYLE, ENDS, Equipment
from pypsa_gtsp.io.grids.psse.statements import VALUE, Statement, Statements, Unsupported, unquoted

_NUMBER = r"\d+\.?\d*"


@dataclass
class _Monitored:
    branches: list[str] = field(default_factory=list)
    interfaces: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The attributes of each as a Flowgate."""


def read_mon(
    n: pypsa.Network, path: Path, encoding: str | None = None, skip_unsupported: bool = False
) -> list[str]:
    """Return the lines and transformers that the file monitors."""
    found = _read(n, path, encoding, skip_unsupported)
    if not (found.branches or found.interfaces):
        raise InputError(f"{path}: monitors no branch.")
    if absent := [name for name in found.interfaces if name not in Directory(n).names("Flowgate")]:
        warn(
            f"{path}: the interfaces {listing(absent)} have no limit, as the network has no such Flowgate. "
            "Add them first, with n.gtsp.read('Flowgate', path)."
        )
    return list(dict.fromkeys(found.branches))


def read_interfaces(n: pypsa.Network, path: Path, encoding: str | None, skip_unsupported: bool) -> None:
    """Add a Flowgate for each interface of the file."""
    if not (interfaces := _read(n, path, encoding, skip_unsupported).interfaces):
        raise InputError(f"{path}: holds no interface.")
    _add(n, path, interfaces)


def add_missing_interfaces(n: pypsa.Network, path: Path, skip_unsupported: bool) -> None:
    """Add the interfaces that the network does not hold as they stand. `read_mon` gives the warnings."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        interfaces = _read(n, path, None, skip_unsupported).interfaces
    held = editing.stored_rows(n, KINDS["Flowgate"]).static.to_dict("index")
    missing = {
        name: gate
        for name, gate in interfaces.items()
        if name not in held or any(held[name][key] != value for key, value in gate.items())
    }
    if missing:
        _add(n, path, missing)


def _add(n: pypsa.Network, path: Path, interfaces: dict[str, dict[str, Any]]) -> None:
    columns = {key: [gate[key] for gate in interfaces.values()] for key in ("branches", "mw", "mw_reverse")}
    with importing(path):
        editing.add(n, "Flowgate", list(interfaces), columns)


def _read(n: pypsa.Network, path: Path, encoding: str | None, skip_unsupported: bool) -> _Monitored:
    file, equipment, found = Statements(path, encoding, skip_unsupported), Equipment(n, path), _Monitored()
    for statement in file:
        with file.entry(statement):
            if not statement.is_a("(?:MONITOR )?INTERFACE .*"):
                found.branches += _branches(statement, file, equipment)
                continue
            name, gate = _interface(statement, file, equipment)
            if found.interfaces.setdefault(name, gate) != gate:
                raise ValueError(f"another interface is named {name}")
    file.raise_any()
    return found


def _branches(statement: Statement, file: Statements, equipment: Equipment) -> list[str]:
    if statement.is_a(BUS_STYLE):
        return []
    if statement.is_a("(?:MONITOR )?(?:BRANCHES|LINES)"):
        names: list[str] = []
        for row in file.block(statement):
            with file.entry(row):
                names += equipment.branch(*_ends(row)).values()
        return names
    if ends := statement.match(f"MONITOR {BRANCH} FROM {ENDS}"):
        return list(equipment.branch(*ends).values())
    if statement.is_a("MONITOR .*") and (selected := equipment.selected(statement)) is not None:
        return [part for parts in selected.values() for part in parts]
    if statement.is_a("MONITOR VOLTAGE .*"):
        # PSS/E writes this line into every file that it builds, and it bears on no flow.
        warn(f"{file.path}, line {statement.line}: {statement.text} is left out, as there are no voltages.")
        return []
    raise Unsupported


def _interface(opener: Statement, file: Statements, equipment: Equipment) -> tuple[str, dict[str, Any]]:
    """Each member counts from the bus that is named first. The rating holds both ways, and 0 is no limit."""
    rows = list(file.block(opener))
    rated = opener.match(rf"(?:MONITOR )?INTERFACE {VALUE} RATING ({_NUMBER}(?: {_NUMBER})*)(?: ?MW)?")
    if not rated:
        raise Unsupported("an interface needs one name and its RATING in MW")
    members: dict[str, float] = {}
    for row in rows:
        with file.judging(row):
            ends = _ends(row)
            parts, start = equipment.branch(*ends), equipment.bus(ends[0])
            name = parts.get(start) or next(iter(parts.values()))
            if name in members:
                raise ValueError("the interface holds this branch already")
            members[name] = 1.0 if equipment.branches.bus0[name] == start else -1.0
    if not rows:
        raise ValueError("the interface has no member")
    rating, *others = map(float, rated[1].split())
    if set(others) - {rating}:
        warn(
            f"{file.path}, line {opener.line}: the interface {rated[0]} gets the first of its ratings. "
            "To use another after outages, add a Rating."
        )
    return rated[0], {"branches": members, "mw": rating or math.inf, "mw_reverse": rating or math.inf}


def _ends(row: Statement) -> list[str]:
    """Two buses and perhaps a circuit, or three buses and a circuit, or the same in words."""
    words = row.match(f"(?:MONITOR )?(?:{BRANCH} )?FROM {ENDS}") or [unquoted(word) for word in row.words]
    if row.is_a("(?:MONITOR )?TIES? .*"):
        raise Unsupported("ties cannot be represented here. List their branches")
    if not 2 <= len(words) <= 4:
        raise ValueError("two buses and a circuit are expected")
    return [*words, *[""] * (len(words) == 2)]
