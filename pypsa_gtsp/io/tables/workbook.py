"""The rows of an Excel workbook's sheets."""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from pypsa_gtsp.errors import InputError, suggestion
from pypsa_gtsp.io.tables.table import STORED_NUMBER, UNCALCULATED
from pypsa_gtsp.io.tables.text import GIB, File

MOST_UNPACKED_BYTES = 4 * GIB
ZIP_MARK = b"PK\x03\x04"
WORKBOOK_PART = "[Content_Types].xml"

_MERGE = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')


class MissingSheetError(InputError):
    """A workbook lacks the sheet that is asked for."""


@dataclass(frozen=True)
class Sheet:
    path: File
    results: Any
    formulas: Any
    """The same sheet with formulas for their results: only both tell a lost result from an empty cell."""

    @property
    def title(self) -> str:
        return str(self.results.title)

    @property
    def source(self) -> str:
        return f"{self.path}, sheet {self.title!r}"

    def rows(self, strict: bool = True) -> Iterator[list[str]]:
        """A cell that is merged over several rows counts in each of them."""
        merged: dict[int, tuple[int, str]] = {}
        results = enumerate(self.results.iter_rows(), 1)
        with _as_workbook(self.path):
            for number, cells in enumerate(self.formulas.iter_rows(), 1):
                if any(cell.data_type == "f" for cell in cells):
                    stored = next(row for at, row in results if at == number)
                    row = [_result(*pair) for pair in zip(cells, stored, strict=True)]
                else:
                    row = [_text(cell) for cell in cells]
                for position, last in self._merges.get(number, ()) if strict else ():
                    merged[position] = last, "".join(row[position : position + 1])
                merged = {position: span for position, span in merged.items() if span[0] >= number}
                for position, (_, text) in merged.items():
                    row += [""] * (position + 1 - len(row))
                    row[position] = text
                yield row

    @cached_property
    def _merges(self) -> dict[int, list[tuple[int, int]]]:
        """By first row: (column, last row). openpyxl does not give them for a sheet that it streams."""
        from openpyxl.utils import range_boundaries

        merges: dict[int, list[tuple[int, int]]] = {}
        with self.results._get_source() as xml:
            text = b""
            while more := xml.read(2**22):
                text = text[-64:] + more
                for span in _MERGE.findall(text):
                    column, first, _, last = range_boundaries(span.decode())
                    merges.setdefault(first, []).append((column - 1, last))
        return merges


@contextmanager
def open_sheets(path: File, chosen: str | None) -> Iterator[list[Sheet]]:
    """Yield the sheet that is chosen, or else all that are visible."""
    _require_workbook(path)
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(f"{path}: a workbook needs openpyxl: pip install 'pypsa-gtsp[excel]'.") from None
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="openpyxl")
        books = []
        for data_only in (True, False):
            with _as_workbook(path):
                file = stack.enter_context(_seekable(path))
                book = load_workbook(file, read_only=True, data_only=data_only, keep_links=False)
            books.append(stack.enter_context(closing(book)).worksheets)
            # Some programs state too small a size, which would cut the table short.
            for sheet in books[-1]:
                sheet.reset_dimensions()
        sheets = {pair[0].title: Sheet(path, *pair) for pair in zip(*books, strict=True)}
        if chosen is None:
            yield [sheet for sheet in sheets.values() if sheet.results.sheet_state == "visible"]
        elif named := [sheet for title, sheet in sheets.items() if title.lower() == str(chosen).lower()]:
            yield named
        else:
            raise MissingSheetError(
                f"{path}: has no sheet {chosen!r}.{suggestion(chosen, sheets)} "
                f"Its sheets are {', '.join(sheets)}."
            )


def require_unpacked_size(path: File, size: int) -> None:
    """zipfile stops at the size that a member states, so a false one cannot pass the limit."""
    if size > MOST_UNPACKED_BYTES:
        raise InputError(
            f"{path}: unpacks to {size / GIB:.1f} GiB, above the limit of {MOST_UNPACKED_BYTES / GIB:g} GiB."
        )


def _seekable(path: File) -> IO[bytes]:
    return path.open("rb") if isinstance(path, Path) else io.BytesIO(path.read_bytes())


def _require_workbook(path: File) -> None:
    with _as_workbook(path), _seekable(path) as file, zipfile.ZipFile(file) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
    require_unpacked_size(path, sum(sizes.values()))
    if WORKBOOK_PART not in sizes:
        raise InputError(
            f"{path}: is an archive, not an xlsx workbook. Unpack it, or save it as xlsx or CSV."
        )


@contextmanager
def _as_workbook(path: File) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # A damaged workbook raises whatever zipfile, zlib or the XML parser does.
        raise InputError(f"{path}: cannot be read as an xlsx workbook: {error}.") from None


def _result(cell: Any, stored: Any) -> str:
    lost = cell.data_type == "f" and stored.value is None and stored.data_type != "str"
    return UNCALCULATED if lost else _text(stored)


def _text(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, str | bool):
        return "" if value is None else str(value)
    if isinstance(value, dt.datetime):
        # Times are stored as fractions of a day, which drift when a column is filled by adding.
        rounded = (value + dt.timedelta(seconds=0.5)).replace(microsecond=0)
        return rounded.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, dt.timedelta):
        return "{:02}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if value % 1:
        return f"{value!r}{STORED_NUMBER}"
    digits = cell.number_format or ""
    return str(int(value)).zfill(0 if digits.strip("0") else len(digits))
