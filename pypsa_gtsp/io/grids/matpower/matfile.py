"""Read a case that MATLAB, Octave or SciPy saved as a binary .mat file."""

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from pypsa_gtsp.io.grids.matpower.values import Unreadable, Value
from pypsa_gtsp.io.tables.text import GIB, MOST_BYTES, first_bytes

_HEADER_BYTES, _COMPRESSED = 128, 15
_MOST_LEVELS = 3
_FORMAT_2_GEN_COLUMNS = 21


def is_saved(path: Path) -> bool:
    return path.suffix.lower() == ".mat" or first_bytes(path).startswith(b"MATLAB ")


def read_saved(data: bytes) -> dict[str, Value]:
    """Return the fields of the one struct that is a case, or else the file's own variables."""
    if data.startswith(b"MATLAB 7.3"):
        raise ValueError("is a .mat file of version 7.3, which is not read. Save it with the option -v7")
    try:
        _require_unpacked_size(data)
        saved = scipy.io.loadmat(io.BytesIO(data))
    except Exception as error:  # SciPy raises errors of many types for a damaged file.
        raise ValueError(f"cannot be read as a binary .mat file: {error}") from None
    variables = {name: value for name, value in saved.items() if not name.startswith("__")}
    cases = [name for name, value in variables.items() if "baseMVA" in _members(value)]
    if len(cases) > 1 and "mpc" not in cases:
        raise ValueError(f"holds several cases ({', '.join(cases)}), and none is named mpc")
    if cases:
        return dict(_fields(_members(variables["mpc" if "mpc" in cases else cases[0]])))
    fields = dict(_fields(variables))
    if isinstance(gen := fields.get("gen"), np.ndarray) and gen.shape[1] < _FORMAT_2_GEN_COLUMNS:
        fields.setdefault("version", "1")
    return fields


def _require_unpacked_size(data: bytes) -> None:
    tag, at, size = struct.Struct(">II" if data[126:128] == b"MI" else "<II"), _HEADER_BYTES, 0
    while data[126:128] in (b"MI", b"IM") and at + tag.size <= len(data):
        kind, length = tag.unpack_from(data, at)
        at += tag.size + length
        packed, unpacker = data[at - length : at] if kind == _COMPRESSED else b"", zlib.decompressobj()
        while packed and not unpacker.eof:
            size, packed = size + len(unpacker.decompress(packed, 2**24)), unpacker.unconsumed_tail
            if size > MOST_BYTES:
                raise ValueError(f"it unpacks to more than {MOST_BYTES / GIB:g} GiB")


def _members(value: Any) -> dict[str, Any]:
    is_struct = isinstance(value, np.ndarray) and value.dtype.names and value.size == 1
    return {name: value[name].item() for name in value.dtype.names} if is_struct else {}


def _fields(members: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Value]]:
    for name, value in members.items():
        if (inner := _members(value)) and prefix.count(".") < _MOST_LEVELS:
            yield from _fields(inner, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 2:
            yield prefix + name, [[_plain(cell, name) for cell in row] for row in value]
        else:
            yield prefix + name, _plain(value, name)


def _plain(value: Any, name: str) -> Value:
    if sp.issparse(value) and 0 in value.shape:
        return np.zeros((0, 0))
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        return "".join(value.flat) if value.size <= 1 else [[str(text)] for text in value.flat]
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.ndim == 2:
        return value.astype(float)
    return Unreadable(f"{name} is not a full matrix of real numbers")
