"""Write nested values with arrays to one file, whole or not at all. Unlike a pickle, it can hold no code."""

import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
import xarray as xr


def write_whole(path: Path, write: Callable[[IO[bytes]], object]) -> None:
    draft = path.with_suffix(".partial")
    with draft.open("wb") as file:
        write(file)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def write_note(path: Path, note: Mapping[str, Any]) -> None:
    arrays: list[np.ndarray] = []
    outline = np.frombuffer(json.dumps(_packed(note, arrays)).encode(), np.uint8)
    write_whole(path, lambda file: np.savez(file, *arrays, outline=outline))


def read_note(path: Path, *keys: str) -> dict[str, Any]:
    """Read some entries, or all."""
    with np.load(path) as file:
        entries = json.loads(file["outline"].tobytes())["dict"]
        return {key: _unpacked(value, file) for key, value in entries if key in keys or not keys}


def _packed(value: Any, arrays: list[np.ndarray]) -> Any:
    if isinstance(value, xr.Dataset):
        parts = (
            {name: (each.dims, each.to_numpy(), each.attrs) for name, each in own.items()}
            for own in (value.data_vars, value.coords)
        )
        return {"group": [_packed(part, arrays) for part in parts]}
    if isinstance(value, np.ndarray) and value.dtype.kind == "O":
        labels = {label: code for code, label in enumerate(dict.fromkeys(value.tolist()))}
        codes = np.array([labels[label] for label in value.tolist()], dtype=np.int32)
        return {"labels": [list(labels), _packed(codes, arrays)]}
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, Mapping):
        return {"dict": [[_packed(key, arrays), _packed(each, arrays)] for key, each in value.items()]}
    if isinstance(value, list | tuple):
        return [_packed(each, arrays) for each in value]
    return value.item() if isinstance(value, np.generic) else value


def _unpacked(value: Any, file: Any) -> Any:
    """A list comes back as a tuple."""
    match value:
        case {"group": parts}:
            return xr.Dataset(*_unpacked(parts, file))
        case {"labels": [labels, codes]}:
            return np.array(labels, dtype=object)[_unpacked(codes, file)]
        case {"array": number}:
            return file[f"arr_{number}"]
        case {"dict": pairs}:
            return dict(_unpacked(pairs, file))
        case list():
            return tuple(_unpacked(each, file) for each in value)
    return value
