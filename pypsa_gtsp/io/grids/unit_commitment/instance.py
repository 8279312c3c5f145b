"""An instance's file, and its records, which know which of their keys have been read."""

import gzip
import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pypsa

from pypsa_gtsp.errors import listing
from pypsa_gtsp.io.tables.text import GIB, MOST_BYTES, first_bytes, reading, require_size

_GZIP = b"\x1f\x8b"
_REQUIRED: Any = object()


def is_instance(path: Path) -> bool:
    """Tell it from pandapower's JSON, which has no key of this name."""
    require_size(path)
    with reading(path):
        return b'"Parameters"' in path.read_bytes().replace(b'\\"', b"").replace(b"\0", b"")


def load_instance(path: Path) -> dict[str, Any]:
    """Read plain or gzipped JSON, or raise ValueError."""
    require_size(path)
    with reading(path):
        try:
            with (gzip.open if first_bytes(path).startswith(_GZIP) else open)(path, "rb") as file:
                content = file.read(MOST_BYTES + 1)
        except (gzip.BadGzipFile, zlib.error, EOFError) as error:
            raise ValueError(f"cannot be unpacked: {error}") from None
    if len(content) > MOST_BYTES:
        raise ValueError(f"unpacks to more than the limit of {MOST_BYTES / GIB:g} GiB")
    try:
        data = json.loads(content, object_pairs_hook=_without_repeats)
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"is not JSON: {error}") from None
    if not isinstance(data, dict) or "Parameters" not in data:
        raise ValueError("has no 'Parameters', so it is not an instance of UnitCommitment.jl")
    return data


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        keys = [key for key, _ in pairs]
        raise ValueError(f"repeats the keys {listing(repr(key) for key in found if keys.count(key) > 1)}")
    return found


class InstanceEntry:
    """One object of the file. A key whose value is null counts as absent."""

    def __init__(self, data: Any, where: str, steps: int = 1, name: str = "") -> None:
        if not isinstance(data, dict):
            raise ValueError(f"{where} is not an object")
        self.where, self.steps, self.name = where, steps, name
        self._data = {key: value for key, value in data.items() if value is not None}
        self._unread = set(self._data)

    def __contains__(self, key: str) -> bool:
        return key in self._data

    def fault(self, key: str, cause: str) -> ValueError:
        return ValueError(f"{self.where}: {key!r} {cause}")

    def get(self, key: str, default: Any = _REQUIRED) -> Any:
        if key not in self._data and default is _REQUIRED:
            raise self.fault(key, "is missing")
        self._unread.discard(key)
        return self._data.get(key, default)

    def bus(self, n: pypsa.Network, key: str = "Bus") -> str:
        if not isinstance(bus := self.get(key), str) or bus not in n.c.buses.static.index:
            raise self.fault(key, f"is {bus!r}, which is not a known bus")
        return bus

    def names(self, key: str) -> list[str]:
        if not isinstance(names := self.get(key, []), list) or not all(
            isinstance(each, str) for each in names
        ):
            raise self.fault(key, "is not a list of names")
        return names

    def series(self, key: str, default: Any = _REQUIRED, has_gaps: bool = False) -> np.ndarray:
        """By time step. With `has_gaps`, a null in a list is NaN."""
        return self._by_step(key, self.get(key, default), has_gaps)

    def number(self, key: str, default: Any = _REQUIRED) -> float:
        if ((values := self.series(key, default)) != values[0]).any():
            raise self.fault(key, "changes with time, which cannot be represented")
        return float(values[0])

    def points(self, key: str, default: Any = _REQUIRED) -> np.ndarray:
        """By (time step, point)."""
        if not isinstance(points := self.get(key, default), list) or not points:
            raise self.fault(key, "is not a list of one or more numbers")
        return np.column_stack([self._by_step(key, point) for point in points])

    def entries(self, key: str) -> Iterator["InstanceEntry"]:
        """Yield the records of a section. Each must be read in full before the next."""
        section = InstanceEntry(self.get(key, {}), repr(key))
        for name in section._data:
            yield (entry := InstanceEntry(section.get(name), f"{key} {name!r}", self.steps, name))
            entry.require_read()

    def require_read(self) -> None:
        if unread := sorted(key for key in self._unread if self._data[key] not in ([], {})):
            raise ValueError(f"{self.where}: {listing(map(repr, unread))} cannot be represented")

    def _by_step(self, key: str, value: Any, has_gaps: bool = False) -> np.ndarray:
        values = value if isinstance(value, list) else [value]
        if not all((each is None and has_gaps) or isinstance(each, int | float) for each in values):
            raise self.fault(key, "is not a number or a list of numbers")
        if isinstance(value, list) and len(value) != self.steps:
            raise self.fault(key, f"has {len(value)} values, but the horizon has {self.steps} time steps")
        if np.isnan(found := np.array(values, dtype=float)).any() and not has_gaps:
            raise self.fault(key, "is NaN")
        return np.broadcast_to(found, self.steps)
