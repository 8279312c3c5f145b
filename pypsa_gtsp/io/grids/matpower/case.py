"""The fields of a case, whichever kind of file holds them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pypsa_gtsp.errors import listing
from pypsa_gtsp.io.grids.building import read_grid_text
from pypsa_gtsp.io.grids.matpower.matfile import is_saved, read_saved
from pypsa_gtsp.io.grids.matpower.mfile import read_script
from pypsa_gtsp.io.grids.matpower.values import Unreadable, Value
from pypsa_gtsp.io.tables.text import reading, require_size

_REQUIRED = ("baseMVA", "bus", "gen", "branch")
_USER_TERMS = ("A", "N")
_MODEL = (*_REQUIRED, "gencost", "dcline", "dclinecost", *_USER_TERMS)
# Descriptions, the parts of user terms that mean nothing without A or N, and the results of a solved case.
_NO_EFFECT = (
    *("version", "areas", "gentype", "genfuel", "bus_geo", "l", "u", "H", "Cw", "fparm", "z0", "zl", "zu"),
    *(
        "order",
        "om",
        "x",
        "mu",
        "f",
        "var",
        "lin",
        "nle",
        "nli",
        "nln",
        "qdc",
        "nlc",
        "cost",
        "raw",
        "g",
        "dg",
    ),
)
_FORMAT_1_BRANCH_COLUMNS = 11


@dataclass(frozen=True)
class Case:
    fields: dict[str, Value]
    """By dotted name."""

    def __contains__(self, name: str) -> bool:
        return name in self.fields

    def matrix(self, name: str) -> np.ndarray:
        """A field that is not set is empty."""
        value = self.fields.get(name, np.zeros((0, 0)))
        if not isinstance(value, np.ndarray):
            raise ValueError(value.reason if isinstance(value, Unreadable) else f"{name} is not a matrix")
        return value.astype(float, copy=False)

    def texts(self, name: str, count: int) -> list[str] | None:
        """The first column of a cell array, or None unless that is `count` texts."""
        rows = self.fields.get(name)
        if not isinstance(rows, list):
            return None
        cells = rows[0] if len(rows) == 1 and count > 1 else [cell for row in rows for cell in row[:1]]
        texts = [cell.strip() for cell in cells if isinstance(cell, str)]
        return texts if len(texts) == len(cells) == count else None

    def other_tables(self) -> list[str]:
        """The fields beyond the model that hold more than a word or a number."""
        filled = [
            name.split(".")[0]
            for name, value in self.fields.items()
            if isinstance(value, Unreadable)
            or (isinstance(value, np.ndarray) and (value.size > 1 or "." in name))
            or (isinstance(value, list) and any(not isinstance(cell, str) for row in value for cell in row))
        ]
        known = (*_MODEL, *_NO_EFFECT)
        return [name for name in dict.fromkeys(filled) if name not in known and not name.endswith("_name")]


def read_case(path: Path) -> Case:
    require_size(path)
    if is_binary := is_saved(path):
        with reading(path):
            case = Case(read_saved(path.read_bytes()))
    else:
        case = Case(read_script(read_grid_text(path), _MODEL))
    if missing := [field for field in _REQUIRED if field not in case]:
        raise ValueError(
            f"is {'a .mat file, but ' * is_binary}not a MATPOWER case: it sets no {listing(missing)}"
        )
    if terms := [field for field in _USER_TERMS if getattr(case.fields.get(field, np.zeros(0)), "size", 1)]:
        raise ValueError(f"user-defined constraints and costs ({listing(terms)}) are not supported")
    if case.matrix("baseMVA").size != 1 or not 0 < case.matrix("baseMVA").item() < np.inf:
        raise ValueError("baseMVA is not a positive number")
    version = case.fields.get("version")
    if (version.tolist() if isinstance(version, np.ndarray) else version) in ("1", [[1]]):
        # Where format 2 has angle limits, format 1 has the flows of a solved case.
        case.fields["branch"] = case.matrix("branch")[:, :_FORMAT_1_BRANCH_COLUMNS]
    return case
