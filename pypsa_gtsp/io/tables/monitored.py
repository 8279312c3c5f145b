"""A list of the lines and transformers that are monitored."""

from pathlib import Path

import pypsa

from pypsa_gtsp.components.references import Directory
from pypsa_gtsp.components.values import BranchName
from pypsa_gtsp.io.grids.psse.mon_file import read_mon
from pypsa_gtsp.io.tables.cells import choice
from pypsa_gtsp.io.tables.finding import Sought, find_table
from pypsa_gtsp.io.tables.headers import key
from pypsa_gtsp.io.tables.names import name_reader
from pypsa_gtsp.io.tables.table import Dialect
from pypsa_gtsp.io.tables.text import FilePath

_COMPONENTS = ("Line", "Transformer", "Flowgate")
_NAMES = ("branch", "name", "monitored", "element")


def read_monitored(
    n: pypsa.Network, path: FilePath, dialect: Dialect, skip_unsupported: bool = False
) -> list[BranchName]:
    """Read a column `branch` or `name`, and a column `component` if there is one, or PSS/E's .mon file."""
    if Path(path).suffix.lower() == ".mon":
        return list(read_mon(n, Path(path), dialect.encoding, skip_unsupported))
    sought = Sought(
        "a column 'branch'", lambda row: sum(key(cell) in _NAMES for cell in row), fewest_columns=1
    )
    table = find_table(path, sought, dialect)
    columns, directory = {key(column.header): column for column in table.columns}, Directory(n)
    column = next(columns[name] for name in _NAMES if name in columns)
    table.require_filled(column)
    known = {name for component in _COMPONENTS for name in directory.names(component)}
    names = table.parse(column, name_reader(column.texts(), known)).tolist()
    if "component" in columns:
        components = table.parse(columns["component"], lambda text: choice(text, _COMPONENTS))
        names = [
            (component, name) if component else name
            for component, name in zip(components, names, strict=True)
        ]
    table.raise_any()
    return names
