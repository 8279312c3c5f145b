"""Read a user's file as text: its size, and its encoding."""

import codecs
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import IO

from pypsa_gtsp.errors import InputError

FilePath = str | PathLike[str]

GIB = 2**30
MOST_BYTES = 2 * GIB
# A year of PJM's 13,000 nodes is about 15 GiB. Only the columns that are needed are kept in memory.
MOST_PRICE_BYTES = 64 * GIB

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Windows-1252 decodes almost anything. Other code pages show as runs of accents or as rare signs.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7fÀ-ÿŠšŽžŒœ€£¥°µ²³§©®·ºª«»…\xa0\u2013\u2014\u2018-\u201e]|[À-ÿ]{4}|(?<![A-Za-zÀ-ÿ])[À-ÿ]{2,}\b"
    r"|[ÂÃ][^\x00-\x7fÀ-ÿ]"
)


@dataclass(frozen=True)
class Packed:
    """A member of a zip."""

    archive: zipfile.ZipFile
    member: zipfile.ZipInfo
    label: str

    def __str__(self) -> str:
        return self.label

    def read_bytes(self) -> bytes:
        with open_bytes(self) as file:
            return file.read(self.member.file_size)


File = Path | Packed


def open_bytes(file: File) -> IO[bytes]:
    return file.open("rb") if isinstance(file, Path) else file.archive.open(file.member)


@contextmanager
def open_text(
    file: File, encoding: str, errors: str = "strict", newline: str | None = None
) -> Iterator[IO[str]]:
    with reading(file), open_bytes(file) as binary:
        yield io.TextIOWrapper(binary, encoding, errors, newline)


def size_of(file: File) -> int:
    return file.stat().st_size if isinstance(file, Path) else file.member.file_size


@contextmanager
def reading(path: File) -> Iterator[None]:
    """Say which file could not be read, and why."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}.") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise InputError(
            f"{path}: cannot be read as an xlsx workbook or a zip: {str(error) or 'it is cut'}."
        ) from None


def require_size(path: Path, most_bytes: int = MOST_BYTES) -> None:
    with reading(path):
        size = path.stat().st_size
    if not path.is_file():
        raise InputError(f"{path}: is not a file.")
    if size > most_bytes:
        raise InputError(f"{path}: has {size / GIB:.1f} GiB, above the limit of {most_bytes / GIB:g} GiB.")


def first_bytes(path: File) -> bytes:
    with reading(path), open_bytes(path) as file:
        return file.read(1024)


def read_text(path: Path, ascii_data: bool = False) -> str:
    """Return a file's text. `ascii_data` says that an unknown code page can harm only its comments."""
    require_size(path)
    encoding = (_marked_encoding(path) or "utf-8") if ascii_data else find_encoding(path, None)
    with reading(path):
        return path.read_text(encoding, errors="replace")


def find_encoding(path: File, chosen: str | None) -> str:
    """Return the encoding that the file marks, else the one chosen, else UTF-8 or Windows-1252."""
    if stated := _marked_encoding(path) or chosen:
        if line := _first_odd_line(path, stated):
            raise InputError(f"{path}, line {line}: is not {stated} text.")
        return stated
    if not _first_odd_line(path, "utf-8"):
        return "utf-8"
    if line := _first_odd_line(path, "cp1252", _NOT_WESTERN):
        raise InputError(
            f"{path}, line {line}: is neither UTF-8 nor plainly Windows-1252 text. Save the file as UTF-8, "
            "or name its encoding, such as encoding='cp1251' (--encoding cp1251)."
        )
    return "cp1252"


def _marked_encoding(path: File) -> str | None:
    start = first_bytes(path)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero in every other byte.
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return None


def _first_odd_line(path: File, encoding: str, odd: re.Pattern[str] | None = None) -> int | None:
    line = 1
    try:
        with open_text(path, encoding, "replace") as file:
            while text := file.read(2**22):
                found = None if text.isascii() else re.search(odd or "\ufffd", text)
                if found:
                    return line + text.count("\n", 0, found.start())
                line += text.count("\n")
    except LookupError:
        raise InputError(f"encoding is {encoding!r}, which is not a known text encoding.") from None
    except UnicodeError:
        return line
    return None
