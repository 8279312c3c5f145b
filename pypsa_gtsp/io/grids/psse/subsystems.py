"""The sets of buses that a .sub file names."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_gtsp.io.grids.psse.statements import VALUE, Statement, Statements

_RANGES = {"BUSES": "BUS", "AREAS": "AREA", "ZONES": "ZONE", "KVRANGE": "KV"}


def read_subsystems(path: Path, buses: pd.DataFrame) -> dict[str, set[str]]:
    """Return the buses of each subsystem, by its name in capitals."""
    columns = {
        "BUS": buses.index.to_series(),
        "AREA": buses.get("area"),
        "ZONE": buses.get("zone"),
        "KV": buses.v_nom,
    }
    numbers = pd.DataFrame(columns).apply(pd.to_numeric, errors="coerce")
    file, found = Statements(path), {}
    for opener in file:
        if not (name := opener.match(rf"(?:SUB)?SYSTEM {VALUE}")):
            file.fault(opener, "SUBSYSTEM and a name are expected")
            continue
        loose, joins = [], []
        for statement in file.block(opener):
            if statement.is_a(rf"JOIN(?: {VALUE})?"):
                parts = _selections(file, file.block(statement), numbers)
                joins += [np.logical_and.reduce(list(parts.values()))] if parts else []
            else:
                loose.append(statement)
        parts = _selections(file, loose, numbers)
        if "KV" in parts and len(parts) + len(joins) > 1:
            file.fault(
                opener,
                "its voltages may add buses or narrow the selection. Put them in a JOIN with the selection "
                "that they narrow",
            )
        chosen = np.logical_or.reduce([np.zeros(len(buses), bool), *parts.values(), *joins])
        found[name[0].upper()] = set(buses.index[chosen])
    file.raise_any()
    return found


def _selections(
    file: Statements, statements: Iterable[Statement], numbers: pd.DataFrame
) -> dict[str, np.ndarray]:
    """For each of BUS, AREA, ZONE and KV that is used, the buses that any of its statements select."""
    found: dict[str, np.ndarray] = {}
    for statement in statements:
        with file.judging(statement):
            word, *values = statement.words
            column = _RANGES.get(word.upper(), word.upper())
            if column not in numbers or len(values) != 1 + (word.upper() in _RANGES):
                raise ValueError(
                    "only BUS, AREA, ZONE and KV with a number, or their ranges with two, are read"
                )
            chosen = numbers[column].between(float(values[0]), float(values[-1])).to_numpy()
            found[column] = chosen | found.get(column, False)
    return found
