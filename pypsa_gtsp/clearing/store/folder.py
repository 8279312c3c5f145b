"""The folder of a store: whose it is, who may write to it, and how far its run has come."""

from __future__ import annotations

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from pypsa_gtsp.clearing.store.notes import write_whole
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.io.stores import RECORD, RUN, is_store, read_record

_LOCK = "lock"
_DIFFERENCES = {"release": "another release", "inputs": "other inputs", "options": "other options"}


class Store:
    def __init__(self, path: Path, checksums: dict[str, str]) -> None:
        self.path, self.notes = path, path / RUN
        self.record = _own_record(path, checksums)

    @classmethod
    @contextmanager
    def claimed(cls, given: Any, checksums: dict[str, str]) -> Iterator[Store]:
        """Lock a new store, or one with these checksums. The system frees a dead run's lock."""
        if not isinstance(given, str | PathLike) or not str(given) or "://" in str(given):
            raise InputError(f"store is {given!r}, but must be the path of a folder, such as 'year.zarr'.")
        path = Path(given).expanduser().absolute()
        with _writing(path):
            _refuse_foreign(path)
            if (store := cls(path, checksums)).is_complete:
                yield store
                return
            (path / RUN).mkdir(parents=True, exist_ok=True)
            try:
                lock = FileLock(path / RUN / _LOCK).acquire(blocking=False)
            except Timeout:
                raise InputError(f"{path}: another run is writing this store.") from None
            with lock:
                # Another run may have come and gone since the first look.
                store = cls(path, checksums)
                store.update()
                yield store

    @property
    def is_complete(self) -> bool:
        return "variables" in self.record

    def update(self, **entries: Any) -> None:
        self.record |= entries
        write_whole(self.notes / RECORD, lambda file: file.write(json.dumps(self.record).encode()))

    def complete(self, variables: dict[str, list[str]]) -> None:
        """Mark the store as whole, and drop what only a resumed run would need."""
        self.update(variables=variables)
        for place in self.notes.iterdir():
            if place.is_dir():
                shutil.rmtree(place)
            elif place.name not in (RECORD, _LOCK):
                place.unlink()

    def inner(self, name: str) -> Store:
        """A store for a clearing that comes first. It shares this one's lock, and goes once this is whole."""
        (self.notes / name / RUN).mkdir(parents=True, exist_ok=True)
        return Store(self.notes / name, self.record["checksums"])


def _refuse_foreign(path: Path) -> None:
    """An empty folder will do, and so will what a run leaves that dies in its first moment."""
    if not path.exists() or is_store(path):
        return
    if not path.is_dir() or any(place != path / RUN or place.is_file() for place in path.rglob("*")):
        raise InputError(f"{path}: exists, and is not a store of pypsa-gtsp. Choose another path.")


def _own_record(path: Path, checksums: dict[str, str]) -> dict[str, Any]:
    record = read_record(path)
    if not record and path.is_dir() and any(place.name != RUN for place in path.iterdir()):
        raise InputError(f"{path}: has no record of its run, so it cannot be resumed. Choose another path.")
    stored = record.get("checksums", checksums)
    if others := [words for key, words in _DIFFERENCES.items() if stored.get(key) != checksums[key]]:
        raise InputError(
            f"{path}: the store is from a run with {' and '.join(others)}. Choose another path, or delete it."
        )
    return record or {"checksums": checksums}


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        # An error of the user's own function has the window's name as a note.
        if hasattr(error, "__notes__"):
            raise
        raise InputError(
            f"{path}: cannot be written: {error.strerror or error}. Any windows that were finished are kept. "
            "Once the cause is fixed, repeat the call to resume."
        ) from error
