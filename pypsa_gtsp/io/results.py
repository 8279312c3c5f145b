"""Write a result to a folder, as netCDF and as CSV tables."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import xarray as xr

from pypsa_gtsp.errors import InputError, listing, warn
from pypsa_gtsp.io.tables.names import guarded
from pypsa_gtsp.on_disk import is_on_disk, with_labels_read

# Lists the files of the last result with their checksums, which alone the next one may replace or remove.
_MANIFEST = ".pypsa-gtsp"
_ROWS_AT_ONCE = 250_000
SPREADSHEET_ROWS = 2**20


def write_result(
    result: xr.DataTree | xr.Dataset,
    folder: Path,
    extras: Mapping[str, Callable[[Path], object]] | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
) -> list[Path]:
    """Write result.nc, the CSV tables and `extras`, all or none of them. Return their paths.

    `extras` maps the name of each further file to a function that writes it to the path it is given.
    `tables` are further CSV files, by their stems.
    """
    parts = dict(_tables(result))
    is_in_store = isinstance(result, xr.DataTree) and is_on_disk(result.children)
    large = [
        name
        for name, part in parts.items()
        if is_in_store and math.prod(part.sizes.values()) >= SPREADSHEET_ROWS
    ]
    # A settlement of stores is worked out in pieces too, but is in no store itself.
    needs_file = not large or result.attrs.get("kind") == "two_settlement"
    if large and needs_file:
        warn(f"{folder} gets no table of {listing(large)}, which would be too large: see result.nc.")
    elif large:
        warn(
            f"{folder} gets no result.nc, and no table of {listing(large)}, which would be too large: see "
            f"the store."
        )
    with staged(folder) as stage:
        if needs_file:
            (_as_in_memory(result) if is_in_store else result).to_netcdf(stage / "result.nc")
        for name, part in (pair for pair in parts.items() if pair[0] not in large):
            for number, rows in enumerate(_rows(part)):
                _guarded(rows).to_csv(stage / f"{name}.csv", index=False, header=not number, mode="a")
        for name, table in (tables or {}).items():
            _guarded(table, exact=True).to_csv(stage / f"{name}.csv", index=False)
        for name, write in (extras or {}).items():
            write(stage / name)
        names = sorted(file.name for file in stage.iterdir())
        earlier = _earlier_files(folder)
        places = [folder / name for name in names if name not in earlier]
        if taken := [place.name for place in places if place.exists() or place.is_symlink()]:
            raise InputError(
                f"{folder}: the results would replace {listing(taken)}, which no earlier result "
                "wrote, or which changed since. Choose another folder."
            )
        (stage / _MANIFEST).write_text("".join(f"{n}\t{_checksum(stage / n)}\n" for n in names), "utf-8")
    for name in earlier.difference(names):
        (folder / name).unlink()
    return [folder / name for name in names]


def _as_in_memory(result: Any) -> xr.DataTree:
    """netCDF knows neither Zarr's texts nor its codecs."""
    return result.map_over_datasets(lambda group: with_labels_read(group.copy()).drop_encoding())


def _earlier_files(folder: Path) -> set[str]:
    """The files that are as the last result left them. The first release listed no checksums."""
    manifest = folder / _MANIFEST
    lines = manifest.read_text("utf-8", "replace").splitlines() if manifest.is_file() else []
    listed = {name: checksum for name, _, checksum in (line.partition("\t") for line in lines)}
    files = [file for file in folder.iterdir() if file.name in listed and file.is_file()]
    return {file.name for file in files if listed[file.name] in ("", _checksum(file))}


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield a temporary folder, whose files move into `folder` only once all are written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=folder, prefix=".partial-") as stage:
            yield Path(stage)
            for file in Path(stage).iterdir():
                file.replace(folder / file.name)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}.") from None


def _tables(result: xr.DataTree | xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """Yield a table for each set of dimensions in each group: a repeated value would be summed twice."""
    tree = result if isinstance(result, xr.DataTree) else xr.DataTree(result)
    for path, group in tree.subtree_with_keys:
        data, stem = group.to_dataset(), "result" if path == "." else path.replace("/", "-")
        by_dims: dict[frozenset[Hashable], list[Hashable]] = defaultdict(list)
        for name, variable in data.data_vars.items():
            by_dims[frozenset(variable.dims)].append(name)
        for rank, names in enumerate(sorted(by_dims.values(), key=len, reverse=True)):
            if all(data[names].sizes.values()):
                yield f"{stem}-{names[0]}" if rank else stem, data[names]


def _rows(table: xr.Dataset) -> Iterator[pd.DataFrame]:
    """Yield the rows in parts, since with their labels they take many times the memory of the values."""
    names = list(table.data_vars)
    dims = table[names[0]].dims
    parts = [table.expand_dims("_")]
    if dims:
        step = max(1, _ROWS_AT_ONCE // math.prod(table.sizes[dim] for dim in dims[1:]))
        parts = [table.isel({dims[0]: slice(at, at + step)}) for at in range(0, table.sizes[dims[0]], step)]
    for part in parts:
        frame = part.to_dataframe(dims or None)
        labels = [dim for dim in dims if dim in part.coords]
        frame = (frame.reset_index(labels) if labels else frame).reset_index(drop=True)
        if len(parts) > 1:
            # pandas would write a part whose times are all at midnight as dates.
            for name in frame.select_dtypes("datetime"):
                frame[name] = frame[name].dt.strftime("%Y-%m-%d %H:%M:%S")
        yield frame[[*frame.columns.difference(names, sort=False), *names]]


def _guarded(table: pd.DataFrame, exact: bool = False) -> pd.DataFrame:
    for name in table.select_dtypes(["object", "str"]):
        texts = [value for value in table[name].unique() if isinstance(value, str)]
        if changed := {text: guarded(text, exact) for text in texts if guarded(text, exact) != text}:
            table[name] = table[name].replace(changed)
    return table
