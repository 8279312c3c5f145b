"""The rows of a CSV or TSV file."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pypsa_gtsp.errors import InputError
from pypsa_gtsp.io.tables.text import File, open_text, reading

SEPARATORS = ",;\t|"


@dataclass(frozen=True)
class Delimited:
    """One way to split a text file into cells."""

    path: File
    encoding: str
    separator: str
    is_wrapped: bool = False
    """Whether each row is one quoted cell, as a spreadsheet saves a file that it did not split."""

    @property
    def source(self) -> str:
        return str(self.path)

    def rows(self, strict: bool = True) -> Iterator[list[str]]:
        count = 0
        with open_text(self.path, self.encoding, newline="") as file:
            try:
                split = partial(csv.reader, delimiter=self.separator, skipinitialspace=True, strict=strict)
                for row in split(map(self.separator.join, split(file)) if self.is_wrapped else file):
                    count += 1
                    yield row
            except csv.Error as error:
                if strict:
                    raise InputError(
                        f"{self.path}, row {count + 1}: a quotation mark is open or misplaced ({error})."
                    ) from None

    def _stream(self) -> pa.NativeFile:
        if isinstance(self.path, Path):
            return pa.OSFile(str(self.path))
        # Arrow reads ahead in threads of its own, which must not be left waiting on a Python file.
        return pa.BufferReader(self.path.read_bytes())

    def regular_columns(self, skip: int, width: int, wanted: list[int]) -> list[pa.ChunkedArray] | None:
        """Read columns at once, many times faster than `rows`. None if the file is not plain enough."""
        if self.is_wrapped:
            return None
        names = [str(position) for position in range(width)]
        kept = [names[position] for position in wanted]
        try:
            with (
                reading(self.path),
                self._stream() as stream,
                pyarrow.csv.open_csv(
                    stream,
                    pyarrow.csv.ReadOptions(
                        column_names=names, skip_rows=skip, encoding=self.encoding, block_size=2**24
                    ),
                    pyarrow.csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                    pyarrow.csv.ConvertOptions(
                        include_columns=kept,
                        column_types=dict.fromkeys(kept, pa.dictionary(pa.int32(), pa.string())),
                    ),
                ) as batches,
            ):
                columns = batches.read_all().columns
        except pa.ArrowInvalid:
            return None
        cells = (chunk.dictionary for column in columns for chunk in column.chunks)
        misquoted = any(pc.any(pc.match_substring_regex(part, '["\r\n]')).as_py() for part in cells)
        return None if misquoted else columns
