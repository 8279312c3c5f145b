"""MATPOWER's change tables, in which each row changes a case. Rows of one label belong together."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_gtsp.errors import listing
from pypsa_gtsp.io.grids.building import read_grid_text
from pypsa_gtsp.io.grids.matpower.case import Case
from pypsa_gtsp.io.grids.matpower.columns import CHANGE_TYPES, CHANGED_TABLES, INDEX_FUNCTIONS, LOAD_CHANGES
from pypsa_gtsp.io.grids.matpower.matfile import is_saved, read_saved
from pypsa_gtsp.io.grids.matpower.mfile import read_variable
from pypsa_gtsp.io.tables.text import reading, require_size

_COLUMNS = ["label", "prob", "table", "row", "col", "chgtype", "newval"]
_VARIABLE = "chgtab"
_NUMBERS = {name: str(number) for names in INDEX_FUNCTIONS.values() for name, number in names.items()}
_PLAIN_ROW = re.compile(r"^[ \t]*+(?:[-+.\w]++[ \t,]++){6}[-+.\w]++[ \t]*+(?=[;%\r\n])", re.MULTILINE)
_NAME = re.compile(r"\b[A-Z]\w*")


def _names(numbers: dict[str, int]) -> dict[float, str]:
    """Of two names for a number, the later is a column's."""
    return {number: name for name, number in numbers.items()}


_COLUMN_NAMES = {
    table: _names(columns)
    for tables, columns in (
        ("CT_TBUS CT_TAREABUS", INDEX_FUNCTIONS["idx_bus"]),
        ("CT_TGEN CT_TAREAGEN", INDEX_FUNCTIONS["idx_gen"]),
        ("CT_TBRCH CT_TAREABRCH", INDEX_FUNCTIONS["idx_brch"]),
        ("CT_TGENCOST CT_TAREAGENCOST", INDEX_FUNCTIONS["idx_cost"]),
        ("CT_TLOAD CT_TAREALOAD", LOAD_CHANGES | {f"-{name}": -k for name, k in LOAD_CHANGES.items()}),
    )
    for table in tables.split()
}


def read_change_table(path: Path) -> pd.DataFrame:
    """Read a .m or .mat file, or raise ValueError. The index counts the table's rows from 1.

    `table`, `col` and `chgtype` hold MATPOWER's names, such as "CT_TGEN", "GEN_STATUS" and "CT_REP".
    `label` and `row` are whole numbers. A `row` of 0 stands for all rows.
    """
    matrix = _matrix(path)
    if matrix.shape[1] != len(_COLUMNS) or not len(matrix):
        raise ValueError(f"is not a change table, which has rows of {' '.join(_COLUMNS)}")
    changes = pd.DataFrame(matrix, pd.RangeIndex(1, len(matrix) + 1), _COLUMNS)
    for column in ("label", "row", "col"):
        is_whole = (changes[column] % 1 == 0) & (changes[column].abs() < 2**53)
        refuse_rows(changes, ~is_whole, f"{column} is not a whole number")
    refuse_rows(changes, changes.row < 0, "row is negative")
    refuse_rows(changes, changes.newval.isna(), "newval is not a number")
    changes = changes.astype({"label": int, "row": int, "col": int})
    for column, known in (("table", CHANGED_TABLES), ("chgtype", CHANGE_TYPES)):
        changes[column] = changes[column].map(_names(known))
        refuse_rows(changes, changes[column].isna(), f"{column} is none of {', '.join(known)}")
    pairs = zip(changes.table.tolist(), changes.col.tolist(), strict=True)
    return changes.assign(col=[_COLUMN_NAMES[table].get(col, f"column {col}") for table, col in pairs])


def refuse_rows(changes: pd.DataFrame, is_wrong: pd.Series, cause: str) -> None:
    if is_wrong.any():
        raise ValueError(f"{cause}, in the change table's rows {listing(changes.index[is_wrong])}")


def refuse_other_changes(changes: pd.DataFrame, is_read: pd.Series, what_is_read: str) -> None:
    """Name each kind of change that is not read."""
    if len(others := changes[~is_read]):
        kinds = (others.chgtype + " of " + others.col + " in " + others.table).unique()
        refuse_rows(changes, ~is_read, f"{what_is_read}. It cannot hold {listing(kinds)}")


def _matrix(path: Path) -> np.ndarray:
    require_size(path)
    if is_saved(path):
        with reading(path):
            variables = read_saved(path.read_bytes())
    else:
        # A table of bare numbers is read at NumPy's speed, and a year of loads has 70,000 rows.
        text = _PLAIN_ROW.sub(
            lambda row: _NAME.sub(lambda name: _NUMBERS.get(name[0], name[0]), row[0]), read_grid_text(path)
        )
        variables = read_variable(text, _VARIABLE)
    if _VARIABLE not in variables:
        raise ValueError(f"is not a change table: it sets no {_VARIABLE}")
    return Case(variables).matrix(_VARIABLE)
