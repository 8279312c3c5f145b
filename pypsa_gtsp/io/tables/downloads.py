"""The files that a path stands for: itself, or those of a folder, a pattern or a zip."""

import glob
import io
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path, PurePosixPath

from pypsa_gtsp.errors import InputError, listing, warn
from pypsa_gtsp.io.tables.text import File, FilePath, Packed, first_bytes, reading, require_size
from pypsa_gtsp.io.tables.workbook import WORKBOOK_PART, ZIP_MARK, require_unpacked_size

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".zip")
_MOST_NESTED = 3
_MOST_MEMBERS = 100_000


def files_named(paths: FilePath | Iterable[FilePath]) -> Iterator[Path]:
    for path in map(Path, [paths] if isinstance(paths, str | PathLike) else paths):
        is_pattern = not path.exists() and any(sign in str(path) for sign in "*?[")
        matches = sorted(glob.glob(str(path), recursive=True)) if is_pattern else [path]  # noqa: PTH207
        if not matches:
            raise InputError(f"{path}: no file matches this pattern.")
        for match in map(Path, matches):
            if match.is_dir():
                with reading(match):
                    names = [f.relative_to(match).as_posix() for f in match.rglob("*") if not f.is_dir()]
                yield from (match / name for name in _tables_among(match, names))
            else:
                yield match


@contextmanager
def unpacked(path: Path, most_bytes: int) -> Iterator[list[File]]:
    """Yield the file itself, or the members of a zip, which are read from it and never written to disk."""
    require_size(path, most_bytes)
    with ExitStack() as stack:
        yield list(_Unpacker(path, stack).files(path, 0))


class _Unpacker:
    """Counts the zips and workbooks within a zip towards one limit."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self._path, self._stack = path, stack
        self._bytes = self._members = 0

    def files(self, file: File, depth: int) -> Iterator[File]:
        if not first_bytes(file).startswith(ZIP_MARK) or (not depth and str(file).lower().endswith(".xlsx")):
            yield file
            return
        with reading(file):
            archive = self._stack.enter_context(
                zipfile.ZipFile(file if isinstance(file, Path) else io.BytesIO(file.read_bytes()))
            )
        members = [member for member in archive.infolist() if not member.is_dir()]
        self._count(members)
        if WORKBOOK_PART in archive.namelist():
            yield file
            return
        if depth == _MOST_NESTED:
            raise InputError(f"{file}: zips are nested more than {_MOST_NESTED} deep.")
        tables = set(_tables_among(file, [member.filename for member in members]))
        for member in sorted((m for m in members if m.filename in tables), key=lambda m: m.filename):
            packed = Packed(archive, member, f"{file}, member {member.filename!r}")
            # zipfile bounds what it unpacks at once for these two methods alone.
            if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{packed}: is encrypted, or packed by an unusual method. Unpack it first.")
            yield from self.files(packed, depth + 1)

    def _count(self, members: list[zipfile.ZipInfo]) -> None:
        self._bytes += sum(member.file_size for member in members)
        self._members += len(members)
        require_unpacked_size(self._path, self._bytes)
        if self._members > _MOST_MEMBERS:
            raise InputError(f"{self._path}: holds more than {_MOST_MEMBERS:,} files.")


def _tables_among(holder: File, names: list[str]) -> list[str]:
    """Leave out what operating systems and spreadsheets add, and say what else is left out."""

    def is_hidden(name: str) -> bool:
        return any(p != ".." and p.startswith((".", "~$", "__MACOSX")) for p in PurePosixPath(name).parts)

    visible = sorted(name for name in names if not is_hidden(name))
    tables = [name for name in visible if name.lower().endswith(_SUFFIXES)]
    others = listing(sorted(set(visible).difference(tables)), 3)
    if not tables:
        raise InputError(f"{holder}: holds no CSV, TSV, xlsx or zip file{others and f', only {others}'}.")
    if others:
        warn(f"{holder}: only CSV, TSV, xlsx and zip files are read, and not {others}.")
    return tables
