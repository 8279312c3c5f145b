"""PSS/E's files of contingencies (.con) and of monitored elements (.mon)."""

from pathlib import Path

import pypsa

from pypsa_gtsp.components import editing
from pypsa_gtsp.errors import InputError, listing, warn
from pypsa_gtsp.io.grids.building import importing
from pypsa_gtsp.io.grids.psse.equipment import ENDS, Equipment
from pypsa_gtsp.io.grids.psse.names import dc_line_name, shunt_name
from pypsa_gtsp.io.grids.psse.statements import VALUE, Statement, Statements, unquoted

_OPEN = "(?:OPEN|TRIP|DISCONNECT)"
_BRANCH = "(?:BRANCH|LINE)"
_BUS_STYLE = "BUSNAMES|BUSNUMBERS"
_UNKNOWN = "this statement cannot be represented"


def read_con(n: pypsa.Network, path: Path, encoding: str | None = None) -> None:
    """Add a Contingency for each case of the file."""
    file, equipment, cases = Statements(path, encoding), Equipment(n, path), dict[str, list[str]]()
    for statement in file:
        with file.judging(statement):
            found = _cases(statement, file, equipment)
            # Two rules that select the same branch are no fault.
            if repeated := [name for name in found if cases.get(name, found[name]) != found[name]]:
                raise ValueError(f"another contingency is named {repeated[0]}")
            cases |= found
    file.raise_any()
    if idle := [name for name, lost in cases.items() if not lost]:
        warn(f"{path}: the contingencies {listing(idle)} change no flow of real power, and are left out.")
    if not (cases := {name: lost for name, lost in cases.items() if lost}):
        raise InputError(f"{path}: holds no contingency that opens a branch.")
    with importing(path):
        editing.add(n, "Contingency", list(cases), {"branches": list(cases.values())})


def _cases(opener: Statement, file: Statements, equipment: Equipment) -> dict[str, list[str]]:
    if opener.is_a(_BUS_STYLE):
        return {}
    if opener.is_a("SINGLE .*") and (selected := equipment.selected(opener)) is not None:
        return {f"SINGLE {name}": parts for name, parts in selected.items()}
    if not (name := opener.match("CONTINGENCY (.+)")):
        raise ValueError(_UNKNOWN)
    lost: list[str] = []
    for statement in file.block(opener):
        with file.judging(statement):
            lost += _lost(statement, equipment)
    return {name[0]: list(dict.fromkeys(lost))}


def _lost(statement: Statement, equipment: Equipment) -> list[str]:
    if ends := statement.match(f"{_OPEN} {_BRANCH} FROM {ENDS}"):
        return list(equipment.branch(*ends).values())
    if (ends := statement.match(f"{_OPEN} THREEWINDING AT {ENDS}")) and ends[2]:
        return [equipment.branch(*ends)[equipment.bus(ends[0])]]
    if bus := statement.match(f"{_OPEN} BUS {VALUE}"):
        return equipment.at_bus(bus[0])
    if name := statement.match(f"BLOCK (?:TWOTERMDC|DCLINE|VSCDC) {VALUE}"):
        if dc_line_name(name[0]) not in equipment.links.index:
            raise ValueError(f"the network has no DC line {name[0]}")
        return [dc_line_name(name[0])]
    if shunt := statement.match(f"(?:REMOVE|{_OPEN}) (SW)?SHUNT(?: {VALUE})? FROM BUS {VALUE}"):
        is_switched, identifier, at = shunt[0], shunt[1], equipment.bus(shunt[2])
        drawing = [
            load for load in equipment.loads.index[equipment.loads.bus == at] if load.endswith(" shunt")
        ]
        if is_switched or not (shunt_name(at, identifier) in drawing if identifier else drawing):
            return []
    if statement.is_a(f"(?:REMOVE|{_OPEN}) (?:MACHINE|UNIT|GEN) .*"):
        raise ValueError("a generator's outage is that of the branch which connects it. Open that branch")
    raise ValueError(_UNKNOWN)


def read_mon(n: pypsa.Network, path: Path, encoding: str | None = None) -> list[str]:
    """Return the lines and transformers that the file monitors."""
    file, equipment, names = Statements(path, encoding), Equipment(n, path), list[str]()
    for statement in file:
        with file.judging(statement):
            names += _monitored(statement, file, equipment)
    file.raise_any()
    if not names:
        raise InputError(f"{path}: monitors no branch.")
    return list(dict.fromkeys(names))


def _monitored(statement: Statement, file: Statements, equipment: Equipment) -> list[str]:
    if statement.is_a(_BUS_STYLE):
        return []
    if statement.is_a("(?:MONITOR )?(?:BRANCHES|LINES)"):
        names: list[str] = []
        for row in file.block(statement):
            with file.judging(row):
                names += _listed(row, equipment)
        return names
    if ends := statement.match(f"MONITOR {_BRANCH} FROM {ENDS}"):
        return list(equipment.branch(*ends).values())
    if statement.is_a("MONITOR .*") and (selected := equipment.selected(statement)) is not None:
        return [part for parts in selected.values() for part in parts]
    if statement.is_a("(?:MONITOR )?INTERFACE .*"):
        list(file.block(statement))
        raise ValueError("an interface is not read here. Give it as a Flowgate, which is always monitored")
    if statement.is_a("MONITOR VOLTAGE .*"):
        # PSS/E writes this line into every file that it builds, and it bears on no flow.
        warn(f"{file.path}, line {statement.line}: {statement.text} is left out, as there are no voltages.")
        return []
    raise ValueError(_UNKNOWN)


def _listed(row: Statement, equipment: Equipment) -> list[str]:
    """Two buses and perhaps a circuit, or three buses and a circuit, or the same in words."""
    words = row.match(f"(?:MONITOR )?(?:{_BRANCH} )?FROM {ENDS}") or [unquoted(word) for word in row.words]
    if not 2 <= len(words) <= 4:
        raise ValueError("two buses and a circuit are expected")
    return list(equipment.branch(*words, *[""] * (len(words) == 2)).values())
