"""Open a stored result, and read the record that makes a folder one of our stores."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from pypsa_gtsp import on_disk
from pypsa_gtsp.errors import InputError

RUN = "_run"
"""The folder of a store that is no part of the result: its lock, and what a run needs in order to resume."""
RECORD = "run.json"


def open_result(path: str | PathLike[str]) -> xr.DataTree:
    """Open a result that is on disk.

    Parameters
    ----------
    path
        A store written by `clear(store=...)`, a netCDF file, or a folder written by `--out`. A store is
        opened lazily, so its numbers are read only when they are used. The other two are read into memory.

    Raises
    ------
    InputError
        If there is no result at `path`, or the store is incomplete.
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"path is {path!r}, but must be that of a store or a netCDF file.")
    place = Path(path).expanduser()
    if is_store(place):
        return _open_store(place)
    file = place / "result.nc" if place.is_dir() else place
    if not file.is_file():
        raise InputError(f"{file}: there is no such file.")
    try:
        return xr.load_datatree(file)
    except (OSError, ValueError):
        raise InputError(f"{file}: is not a netCDF file, such as `clear --out` writes.") from None


def is_store(path: Path) -> bool:
    return (path / RUN / "lock").is_file() or (path / RUN / RECORD).is_file()


def read_record(path: Path) -> dict[str, Any]:
    """It is empty if the run was stopped before it had written one."""
    try:
        record = json.loads((path / RUN / RECORD).read_text("utf-8"))
        return record | {"checksums": dict(record["checksums"])}
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (OSError, ValueError, KeyError, TypeError):
        raise damaged(path, f"{RUN}/{RECORD} cannot be read") from None


def damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: the store is damaged: {cause}. Delete it, and clear again.")


def _open_store(path: Path) -> xr.DataTree:
    record = read_record(path)
    if "variables" not in record:
        done, count = len(list((path / RUN).glob("window-*.npz"))), len(record.get("windows", ()))
        so_far = f", with {done:,} of {count:,} windows cleared" if count else ""
        raise InputError(
            f"{path}: the store is incomplete{so_far}. "
            "If its run has stopped, make the same call again to resume."
        )
    try:
        # Without a cache, what has been read once does not stay in memory.
        stored = xr.open_datatree(path.resolve(), engine="zarr", chunks=None, cache=False, consolidated=True)
        groups = {
            name: _in_order(stored[name].to_dataset(), own) for name, own in record["variables"].items()
        }
    except (OSError, ValueError, KeyError) as error:
        raise damaged(path, str(error)) from error
    children = {name: xr.DataTree(group) for name, group in groups.items()}
    return xr.DataTree(xr.Dataset(attrs=stored.attrs), children=children)


def _in_order(group: xr.Dataset, variables: list[str]) -> xr.Dataset:
    """Zarr keeps no order. The labels of a long list stay on disk too."""
    group = xr.Dataset({name: group.variables[name] for name in variables}, group.coords)
    rows = on_disk.row_dimension(group)
    return group if rows and group.sizes[rows] > on_disk.PIECE_SIZE // 10 else on_disk.with_labels_read(group)
