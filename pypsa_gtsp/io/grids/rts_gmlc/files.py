"""One CSV file of the folder, read by the names of its columns."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.io.tables.finding import Sought, find_table
from pypsa_gtsp.io.tables.headers import key
from pypsa_gtsp.io.tables.margins import TOTALS
from pypsa_gtsp.io.tables.numerals import Numerals
from pypsa_gtsp.io.tables.table import Column, Dialect


def find_file(folder: Path, written: str) -> Path | None:
    """The published paths differ from the disk in letter case, which only Linux minds."""
    path = folder
    for part in written.replace("\\", "/").split("/"):
        if not (path / part).exists():
            alike = (
                [each.name for each in path.iterdir() if each.name.lower() == part.lower()]
                if path.is_dir()
                else []
            )
            if len(alike) != 1:
                return None
            part = alike[0]
        path /= part
    return path if path.is_file() else None


def as_names(text: str) -> list[str]:
    """Read a list such as "(Coal, Wind)"."""
    return [name.strip() for name in text.strip("()[] ").split(",") if name.strip()]


class SourceFile:
    def __init__(self, path: Path, first_column: str) -> None:
        sought = Sought(f"a column {first_column!r}", lambda row: key(first_column) in map(key, row))
        table = find_table(path, sought, Dialect())
        ends_with_total = len(table.rows) and key(table.row(-1)[0]) in TOTALS
        self.table = table.only(table.rows < table.rows[-1]) if ends_with_total else table
        self._columns = {key(column.header): column for column in self.table.columns}
        self._numerals = Numerals(self.table, self.table.columns)

    @classmethod
    def of(cls, folder: Path, name: str, first_column: str) -> "SourceFile":
        if not (path := find_file(folder, name)):
            raise InputError(f"{folder / name}: there is no such file.")
        return cls(path, first_column)

    def __contains__(self, header: str) -> bool:
        return key(header) in self._columns

    def __len__(self) -> int:
        return len(self.table.rows)

    def column(self, header: str) -> Column:
        if header not in self:
            raise self.table.error(f"has no column {header!r}")
        return self._columns[key(header)]

    def texts(self, header: str) -> np.ndarray:
        texts = self.table.names(self.column(header))
        self.table.raise_any()
        return np.array([text or "" for text in texts], dtype=object)

    def names(self, header: str, known: Iterable[str] | None = None) -> np.ndarray:
        """Names that must be unique, or else among the `known` ones."""
        self.table.require_filled(self.column(header))
        names = self.texts(header)
        if known is None:
            self.require(header, ~pd.Index(names).duplicated(keep=False), "repeats a name")
        else:
            is_known = np.isin(names, list(known))
            self.require(
                header,
                is_known,
                f"names the unknown {listing(map(repr, dict.fromkeys(names[~is_known])), 3)}",
            )
        return names

    def numbers(self, header: str, default: float | None = None) -> np.ndarray:
        """Without a default, the column must be there and have no gaps."""
        if default is not None and header not in self:
            return np.full(len(self), default)
        values = self._numerals.column(self.column(header), "-", gaps=True)
        self.table.raise_any()
        if default is None:
            self.require(header, np.isfinite(values), "is not a number")
        return np.where(np.isnan(values), default or 0.0, values)

    def require(self, header: str, holds: np.ndarray, otherwise: str) -> None:
        self.table.fault(~holds, self.column(header), otherwise)
        self.table.raise_any()
