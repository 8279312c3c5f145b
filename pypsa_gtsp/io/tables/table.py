"""A table of text cells that knows where each came from, and collects what is wrong with them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_gtsp.components.operators import OPERATORS, Operator, market_key
from pypsa_gtsp.components.values import TimeZone
from pypsa_gtsp.errors import InputError, listing, raise_faults, require_choice, sentence, warn
from pypsa_gtsp.io.tables.names import name_reader
from pypsa_gtsp.io.tables.terms import Term, term_days

# Ends the text of a cell that a workbook stores as a number, whose point is thus beyond doubt.
STORED_NUMBER = "\u2063"
UNCALCULATED = "#UNCALCULATED!"

_MOST_ROWS_NAMED = 5


@dataclass(frozen=True)
class Dialect:
    """What the user says of a file, where the file itself may leave it open."""

    sheet: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    market: str | None = None
    term: Term | None = None
    timezone: str | None = None

    @property
    def operator(self) -> Operator | None:
        return OPERATORS[self.market] if self.market else None

    @property
    def zone(self) -> str | None:
        """The zone of a table that has none of its own."""
        return self.timezone or (self.operator.zone if self.operator else None)

    def __post_init__(self) -> None:
        if self.market is not None:
            object.__setattr__(self, "market", market_key(self.market))
        if self.term is not None:
            term_days(self.term)
        try:
            if self.timezone is not None:
                object.__setattr__(self, "timezone", TimeZone().parse(self.timezone))
        except ValueError as error:
            raise InputError(f"timezone = {self.timezone!r} {error}.") from None
        if self.decimal is not None:
            require_choice("decimal", self.decimal, (".", ","))
        if self.day_first not in (None, True, False):
            raise InputError(f"day_first is {self.day_first!r}, but must be True, False or None.")


@dataclass(frozen=True, eq=False)
class Column:
    """Each distinct cell is kept and parsed once, so that millions of rows cost little."""

    header: str
    position: int
    cells: pd.Index
    codes: np.ndarray
    """For each row, the position of its cell in `cells`."""

    @property
    def label(self) -> str:
        return f"column {self.header!r}" if self.header else f"column {self.position + 1}"

    @property
    def filled(self) -> np.ndarray:
        return np.asarray(self.cells != "")[self.codes]

    def texts(self) -> list[str]:
        """The distinct cells, as the user sees them."""
        return [cell.removesuffix(STORED_NUMBER) for cell in self.cells.tolist()]

    def only(self, rows: np.ndarray) -> Column:
        codes, used = pd.factorize(self.codes[rows])
        return replace(self, cells=self.cells[used], codes=codes.astype(np.int32))


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    """The file, with the sheet of a workbook."""
    header: list[str]
    rows: np.ndarray
    """The number of each row, as a spreadsheet shows it."""
    columns: list[Column]
    """Those that are needed, which may be fewer than the header names."""
    dialect: Dialect
    comma_separated: bool = False
    faults: list[str] = field(default_factory=list)
    titles: tuple[str, ...] = ()
    """The cells above the header."""

    def only(self, rows: np.ndarray) -> Table:
        """The rows of a mask. Faults stay shared with the whole table."""
        if rows.all():
            return self
        return replace(self, rows=self.rows[rows], columns=[column.only(rows) for column in self.columns])

    def at(self, position: int) -> Column:
        return next(column for column in self.columns if column.position == position)

    def row(self, index: int) -> dict[int, str]:
        """The cells of one row, by position."""
        return {c.position: c.cells[c.codes[index]].removesuffix(STORED_NUMBER) for c in self.columns}

    def note_market(self, market: str) -> None:
        """Warn if the table is another market's than the user says."""
        if self.dialect.market not in (None, market):
            name = OPERATORS[market].name
            warn(f"{self.source}: is read as {name}'s file, though market is {self.dialect.market!r}.")

    def place(self, column: Column | None = None) -> str:
        return f"{self.source}, {column.label}" if column else self.source

    def message(self, rows: Iterable[int], column: Column | None, cause: str) -> str:
        """Say what is wrong in some rows. Many rows would hide the cause, so a few of them follow it."""
        numbers = list(dict.fromkeys(rows))
        named = f"row{'s' * (len(numbers) > 1)} {listing(numbers, _MOST_ROWS_NAMED)}"
        if len(numbers) > _MOST_ROWS_NAMED:
            return f"{self.place(column)}: {sentence(cause)} See {named}."
        return f"{self.source}, {named}{f', {column.label}' if column else ''}: {sentence(cause)}"

    def fault(self, rows: np.ndarray, column: Column | None, cause: str) -> None:
        """Note a fault of the rows of a mask, if it holds any."""
        if rows.any():
            self.faults.append(self.message(self.rows[rows], column, cause))

    def raise_any(self) -> None:
        raise_faults(self.faults)

    def error(self, cause: str, column: Column | None = None) -> InputError:
        return InputError(f"{self.place(column=column)}: {sentence(cause)}")

    def parse_cells(
        self, column: Column, parse: Callable[[str], Any], among: Iterable[int] | None = None
    ) -> np.ndarray:
        """Parse each distinct cell. An empty one gives None, and so does a ValueError, which is noted."""
        values = np.full(len(column.cells), None, dtype=object)
        positions = list(range(len(values)) if among is None else among)
        causes: dict[str, dict[int, str]] = defaultdict(dict)
        for code, cell in zip(positions, column.cells[positions].tolist(), strict=True):
            text = cell.removesuffix(STORED_NUMBER)
            try:
                if text == UNCALCULATED:
                    raise ValueError("is a formula without a stored result. Open the workbook and save it")
                values[code] = parse(text) if text else None
            except ValueError as error:
                causes[str(error)][code] = text
        for cause, texts in causes.items():
            shown = listing((repr(text[:60]) for text in texts.values()), 3)
            self.fault(np.isin(column.codes, list(texts)), column, f"{shown} {cause}")
        return values

    def parse(self, column: Column, parse: Callable[[str], Any]) -> np.ndarray:
        """As `parse_cells`, by row."""
        return self.parse_cells(column, parse)[column.codes]

    def names(self, column: Column, known: Container[str] = ()) -> np.ndarray:
        return self.parse(column, name_reader(column.texts(), known))

    def require_filled(self, column: Column) -> None:
        self.fault(~column.filled, column, "is empty")
