"""PSS/E's file of contingencies (.con)."""

from pathlib import Path

import pypsa

from pypsa_gtsp.components import editing
from pypsa_gtsp.errors import InputError, listing, warn
from pypsa_gtsp.io.grids.building import importing
from pypsa_gtsp.io.grids.psse.equipment import BRANCH, BUS_STYLE, ENDS, MACHINE, Equipment
from pypsa_gtsp.io.grids.psse.names import dc_line_name, shunt_name
from pypsa_gtsp.io.grids.psse.statements import VALUE, Statement, Statements, Unsupported

_OPEN = "(?:OPEN|TRIP|DISCONNECT)"
_REMOVE = f"(?:REMOVE|{_OPEN})"
_DISPATCHING = ".* DISPATCH"
_ATTRIBUTES = ("branches", "generators")

Lost = list[tuple[str, str]]
"""Each is an attribute of a Contingency, and a name in it."""


def read_con(
    n: pypsa.Network, path: Path, encoding: str | None = None, skip_unsupported: bool = False
) -> None:
    """Add a Contingency for each case of the file."""
    file, equipment, cases = (
        Statements(path, encoding, skip_unsupported),
        Equipment(n, path),
        dict[str, Lost](),
    )
    for statement in file:
        with file.entry(statement):
            found = _cases(statement, file, equipment)
            # Two rules that select the same branch are no fault.
            if repeated := [name for name in found if cases.get(name, found[name]) != found[name]]:
                raise ValueError(f"another contingency is named {repeated[0]}")
            cases |= found
    file.raise_any()
    if idle := [name for name, lost in cases.items() if not lost]:
        warn(f"{path}: the contingencies {listing(idle)} change no flow of real power, and are left out.")
    if not (cases := {name: lost for name, lost in cases.items() if lost}):
        raise InputError(f"{path}: holds no contingency that opens a branch or removes a machine.")
    members = {
        attribute: [[name for key, name in lost if key == attribute] or None for lost in cases.values()]
        for attribute in _ATTRIBUTES
    }
    with importing(path):
        editing.add(n, "Contingency", list(cases), members)


def _cases(opener: Statement, file: Statements, equipment: Equipment) -> dict[str, Lost]:
    if opener.is_a(BUS_STYLE):
        return {}
    if opener.is_a("SINGLE .*") and (selected := equipment.selected(opener)) is not None:
        return {f"SINGLE {name}": [("branches", part) for part in parts] for name, parts in selected.items()}
    if opener.is_a("SINGLE .*") and (machines := equipment.selected_machines(opener)) is not None:
        return {f"SINGLE {name}": [("generators", name)] for name in machines}
    if not (name := opener.match("CONTINGENCY (.+)")):
        if opener.is_a("SKIP"):
            # Leaving this out would add the outages that it forbids.
            list(file.block(opener))
            raise ValueError("SKIP is not read. List the contingencies that remain one by one")
        if opener.is_a("DEFAULT DISPATCH.*"):
            list(file.block(opener))
        raise Unsupported
    lost: Lost = []
    for statement in _events(opener, file):
        with file.judging(statement):
            if statement.is_a(_DISPATCHING):
                raise Unsupported("a DISPATCH cannot be represented. Give the Contingency a pickup instead")
            if machine := statement.match(f"{_REMOVE} {MACHINE} {VALUE} (?:FROM|AT) BUS {VALUE}"):
                lost.append(("generators", equipment.machine(*machine)))
            else:
                lost += [("branches", branch) for branch in _opened(statement, equipment)]
    return {name[0]: list(dict.fromkeys(lost))}


def _events(opener: Statement, file: Statements) -> list[Statement]:
    """Read a contingency to its END, past the block that each DISPATCH opens."""
    events = []
    for statement in file.block(opener):
        events.append(statement)
        if statement.is_a(_DISPATCHING):
            list(file.block(statement))
    return events


def _opened(statement: Statement, equipment: Equipment) -> list[str]:
    if ends := statement.match(f"{_OPEN} {BRANCH} FROM {ENDS}"):
        return list(equipment.branch(*ends).values())
    if (ends := statement.match(f"{_OPEN} THREEWINDING AT {ENDS}")) and ends[2]:
        return [equipment.branch(*ends)[equipment.bus(ends[0])]]
    if bus := statement.match(f"{_OPEN} BUS {VALUE}"):
        return equipment.at_bus(bus[0])
    if name := statement.match(f"BLOCK (?:TWOTERMDC|DCLINE|VSCDC) {VALUE}"):
        if dc_line_name(name[0]) not in equipment.links.index:
            raise ValueError(f"the network has no DC line {name[0]}")
        return [dc_line_name(name[0])]
    if shunt := statement.match(f"{_REMOVE} (SW)?SHUNT(?: {VALUE})? FROM BUS {VALUE}"):
        is_switched, identifier, at = shunt[0], shunt[1], equipment.bus(shunt[2])
        drawing = [
            load for load in equipment.loads.index[equipment.loads.bus == at] if load.endswith(" shunt")
        ]
        if is_switched or not (shunt_name(at, identifier) in drawing if identifier else drawing):
            return []
    raise Unsupported
