"""Find the table in a file: its sheet or separator, its header, and the rows below."""

from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pypsa_gtsp.errors import InputError, listing, warn
from pypsa_gtsp.io.tables.delimited import SEPARATORS, Delimited
from pypsa_gtsp.io.tables.downloads import unpacked
from pypsa_gtsp.io.tables.headers import key
from pypsa_gtsp.io.tables.numerals import is_number
from pypsa_gtsp.io.tables.table import STORED_NUMBER, Column, Dialect, Table
from pypsa_gtsp.io.tables.text import MOST_BYTES, File, FilePath, find_encoding, first_bytes, size_of
from pypsa_gtsp.io.tables.workbook import ZIP_MARK, Sheet, open_sheets

_ROWS_SEARCHED = 100
_CELLS_AT_ONCE = 500_000
_LARGE_BYTES = 2**20
_BLANKS = " \t\r\n\0\xa0\u200b\u202f\u3000\ufeff"
# ISO-NE starts each row with its type: a title, a header, the last row, or else "D" for data.
_TYPED_HEADER, _NO_DATA = "H", ("C", "H", "T")
_OTHER_FORMATS = {b"\xd0\xcf\x11\xe0": "an old or encrypted workbook", b"\x1f\x8b": "compressed"}


@dataclass(frozen=True)
class Sought:
    """The table that a reader looks for."""

    description: str
    """Ends the sentence "has no header row with ..."."""
    score: Callable[[list[str]], float]
    """How much a row looks like its header: the number of known columns, or 0 if it cannot be."""
    titles: Collection[str] = ()
    """The names of sheets that are meant, in a workbook with several tables."""
    wanted: Callable[[list[str]], Collection[int] | None] = lambda header: None
    """The positions of the columns that are needed, or None for all."""
    most_bytes: int = MOST_BYTES
    is_published: Callable[[list[str]], bool] = lambda header: False
    """Whether a header is a market's own, which goes before the other tables of a download."""
    is_caption: Callable[[str], bool] = lambda cell: False
    """Whether a cell of the header has no column below it."""
    fewest_columns: int = 2
    is_footer: Callable[[str], bool] = lambda cell: False
    """Whether a cell marks its row as a market's note below its table."""


@dataclass(frozen=True)
class _Header:
    score: float
    row: int
    cells: list[str]
    grid: Delimited | Sheet
    titles: tuple[str, ...]

    @property
    def is_typed(self) -> bool:
        return self.cells[0].upper() == _TYPED_HEADER

    @property
    def rank(self) -> tuple[float, int, int]:
        return self.score, sum(map(bool, self.cells)), -self.row


def find_table(path: FilePath, sought: Sought, dialect: Dialect) -> Table:
    """Return the one table that is meant, of a file, a workbook or a zip."""
    with unpacked(Path(path), sought.most_bytes) as files, ExitStack() as stack:
        found = [header for file in files for header in _headers(file, sought, dialect, stack)]
        meant = [header for header in found if sought.is_published(header.cells)] or found
        if not meant:
            raise _no_header(Path(path), sought)
        if len({header.grid.path for header in meant}) > 1:
            sources = listing((header.grid.source for header in meant), 5)
            raise InputError(f"{sources}: each could be the table to read. Unpack the one that you want.")
        if len(meant) > 1:
            titles = [header.grid.title for header in meant if isinstance(header.grid, Sheet)]
            raise InputError(
                f"{path}: the sheets {', '.join(map(repr, titles))} could each be meant. "
                f"Choose one, as in sheet={titles[0]!r} (--sheet)."
            )
        if len(files) > 1 and len(found) > 1:
            warn(f"{meant[0].grid.source}: is the only one of the zip's {len(found)} tables that is read.")
        elif len(found) > 1:
            warn(f"{meant[0].grid.source}: is read, and not the workbook's other tables.")
        return _table(meant[0], sought, dialect)


def find_tables(path: Path, sought: Sought, dialect: Dialect) -> Iterator[Table]:
    """Yield the table of every sheet and every member of a zip."""
    with unpacked(path, sought.most_bytes) as files:
        for file in files:
            with ExitStack() as stack:
                if not (found := _headers(file, sought, dialect, stack)):
                    raise _no_header(file, sought)
                # Beside a sheet with known columns, one that only might be a table is none.
                for header in [header for header in found if header.score >= 1] or found:
                    yield _table(header, sought, dialect)


def _headers(file: File, sought: Sought, dialect: Dialect, stack: ExitStack) -> list[_Header]:
    """Return the header of each table that may be meant. `stack` keeps a workbook open."""
    start = first_bytes(file)
    for mark, what in _OTHER_FORMATS.items():
        if start.startswith(mark):
            raise InputError(f"{file}: is {what}. Save it as xlsx or CSV.")
    if start.startswith(ZIP_MARK):
        sheets = stack.enter_context(open_sheets(file, dialect.sheet))
        found = {sheet.title: header for sheet in sheets if (header := _header(sheet, sought))}
        named = [header for title, header in found.items() if key(title) in map(key, sought.titles)]
        return named or list(found.values())
    if not start:
        raise InputError(f"{file}: is empty.")
    encoding = find_encoding(file, dialect.encoding)
    for is_wrapped in (False, True):
        headers = [_header(Delimited(file, encoding, mark, is_wrapped), sought) for mark in SEPARATORS]
        if any(headers):
            return [max(filter(None, headers), key=lambda header: header.rank)]
    return []


def _no_header(file: File, sought: Sought) -> InputError:
    return InputError(f"{file}: has no header row with {sought.description}.")


def _header(grid: Delimited | Sheet, sought: Sought) -> _Header | None:
    headers: list[_Header] = []
    above: list[str] = []
    for number, row in enumerate(islice(grid.rows(strict=False), _ROWS_SEARCHED), 1):
        cells = [cell.strip(_BLANKS + STORED_NUMBER) for cell in row]
        if sum(map(bool, cells)) and len(cells) >= sought.fewest_columns and (score := sought.score(cells)):
            headers.append(_Header(score, number, cells, grid, tuple(above)))
            # Three known columns are no title. Taking a better header further down would skip rows.
            if score >= 3:
                return headers[-1]
        above += filter(None, cells)
    return max(headers, key=lambda header: header.rank, default=None)


def _table(header: _Header, sought: Sought, dialect: Dialect) -> Table:
    grid, width = header.grid, len(header.cells)
    wanted = sorted(sought.wanted(header.cells) or range(width))
    is_text = isinstance(grid, Delimited)
    ragged: list[int] = []
    arrays = None
    if isinstance(grid, Delimited) and size_of(grid.path) > _LARGE_BYTES and not header.is_typed:
        arrays = grid.regular_columns(header.row, width, wanted)
    if arrays is None:
        arrays = _transposed(_evened(header, sought, ragged), wanted, width)
    columns = [_column(header.cells[at], at, arrays.pop(0)) for at in wanted]
    rows = np.arange(len(columns[0].codes), dtype=np.uint32) + (header.row + 1)
    comma_separated = isinstance(grid, Delimited) and grid.separator == ","
    table = Table(grid.source, header.cells, rows, columns, dialect, comma_separated, titles=header.titles)
    if ragged:
        advice = " Quote a cell that holds the separator, and keep the separators of empty cells." * is_text
        raise InputError(
            table.message(ragged, None, f"the cells do not match the {width} of the header.{advice}")
        )
    is_blank = is_header = np.ones(len(rows), dtype=bool)
    for column in columns:
        is_blank = is_blank & ~column.filled
        is_header = is_header & np.asarray(column.cells == column.header)[column.codes]
    table = table.only(~(is_blank | is_header))
    if len(table.rows) and any(map(sought.is_footer, table.row(-1).values())):
        return table.only(table.rows < table.rows[-1])
    return table


def _evened(header: _Header, sought: Sought, ragged: list[int]) -> Iterator[list[str]]:
    """Yield the rows below the header at its width. Note in `ragged` those that may have slipped."""
    width, is_text = len(header.cells), isinstance(header.grid, Delimited)
    named = max(
        position for position, cell in enumerate(header.cells, 1) if cell and not sought.is_caption(cell)
    )
    for number, row in enumerate(islice(header.grid.rows(), header.row, None), header.row + 1):
        if header.is_typed and row and row[0].strip(_BLANKS) in _NO_DATA:
            row = []
        if len(row) != width and is_text:
            filled = [cell for cell in row if cell.strip(_BLANKS + "\x1a")]
            if (
                not filled
                or sought.is_footer(filled[0])
                or (len(filled) == 1 and row[0].startswith(("#", "```")))
            ):
                row = []
            elif len(row) < named or any(cell.strip(_BLANKS) for cell in row[width:]):
                ragged.append(number)
        # In a sheet no cell can slip. One beside the table is a note, unless it is a number next to it.
        elif len(row) > width == named and is_number(row[width].removesuffix(STORED_NUMBER)):
            ragged.append(number)
        yield row if len(row) == width else (row + [""] * width)[:width]


def _transposed(rows: Iterator[list[str]], wanted: list[int], width: int) -> list[pa.ChunkedArray]:
    chunks: list[list[pa.Array]] = [[] for _ in wanted]
    while batch := list(islice(rows, 1 + _CELLS_AT_ONCE // width)):
        for parts, position in zip(chunks, wanted, strict=True):
            parts.append(pa.array([row[position] for row in batch], pa.string()).dictionary_encode())
    return [pa.chunked_array(parts, pa.dictionary(pa.int32(), pa.string())) for parts in chunks]


def _column(header: str, position: int, chunks: pa.ChunkedArray) -> Column:
    array = chunks.combine_chunks()
    trimmed = pc.utf8_trim(array.dictionary, _BLANKS).dictionary_encode()
    codes = trimmed.indices.to_numpy()[array.indices.to_numpy()]
    return Column(header, position, pd.Index(pd.array(trimmed.dictionary, dtype="str")), codes)
