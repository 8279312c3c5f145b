"""The Zarr arrays of a store. Until the end there is no root group, so no reader takes them for a result."""

import shutil
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec
from zarr.errors import ZarrUserWarning

from pypsa_gtsp import on_disk

# The fastest codec, since the solver waits for it.
_CODEC = BloscCodec(cname="lz4", clevel=1, shuffle="shuffle")
_METADATA = "zarr.json"
_TIME_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


class ZarrArrays:
    def __init__(self, path: Path, sizes: Mapping[Any, int], chunks: Mapping[str, int]) -> None:
        """`sizes` and `chunks` are those of the scenarios and snapshots."""
        self._path, self._sizes, self._chunks = path, sizes, chunks
        self._open: dict[tuple[str, str], Any] = {}

    def write(self, group: str, name: str, values: xr.Variable, at: Mapping[Any, Any]) -> None:
        """A chunk that is missing reads as NaN, and never as a number."""
        if (group, name) not in self._open:
            place = self._path / group / name
            if (place / _METADATA).exists():
                self._open[group, name] = zarr.open_array(place, mode="r+")
            else:
                self.create(group, name, values, np.nan if "snapshot" in values.dims else 0.0)
        if values.size:
            where = tuple(at.get(dim, slice(None)) for dim in values.dims)
            self._open[group, name][where] = values.to_numpy()

    def create(self, group: str, name: str, like: xr.Variable, fill: float) -> None:
        shape = [self._sizes.get(dim, size) for dim, size in like.sizes.items()]
        self._open[group, name] = zarr.create_array(
            self._path / group / name,
            shape=shape,
            chunks=tuple(self._chunks.get(str(d), max(n, 1)) for d, n in zip(like.dims, shape, strict=True)),
            dtype=float,
            fill_value=fill,
            compressors=_CODEC,
            dimension_names=[*map(str, like.dims)],
            attributes=like.attrs,
            chunk_key_encoding={"name": "default", "separator": "."},
            overwrite=True,
            config={"write_empty_chunks": True},
        )

    def keep_only(self, group: str, names: Iterable[str]) -> None:
        """Remove whatever else a run that was stopped has left in a group."""
        (folder := self._path / group).mkdir(exist_ok=True)
        for place in folder.iterdir():
            if place.is_file():
                place.unlink()
            elif place.name not in names:
                shutil.rmtree(place)
        for draft in list(folder.glob("*/*.partial")):
            draft.unlink()
        zarr.open_group(folder, mode="a")

    def read(self, group: str) -> Mapping[Any, xr.Variable]:
        """Lazily."""
        folder = self._path / group
        return xr.open_dataset(folder, engine="zarr", chunks=None, cache=False, consolidated=False).variables

    def add(self, group: str, data: xr.Dataset) -> None:
        """Write labels, or variables that are in memory whole."""
        _with_texts(data).to_zarr(self._path / group, mode="a", consolidated=False, zarr_format=3)

    def write_list(self, group: str, batches: Iterable[xr.Dataset]) -> None:
        for number, batch in enumerate(map(_with_texts, batches)):
            rows = on_disk.row_dimension(batch)
            if number:
                by_row = batch.drop_vars(
                    [name for name, each in batch.variables.items() if rows not in each.dims]
                )
                by_row.to_zarr(self._path / group, append_dim=rows, consolidated=False)
                continue
            encoding: dict[Any, Any] = {}
            for name, each in batch.variables.items():
                chunks = [20_000 if dim == rows else max(size, 1) for dim, size in each.sizes.items()]
                encoding[name] = {"chunks": tuple(chunks)}
                if each.dtype.kind == "M":
                    # xarray would choose a unit of time that suits the first batch alone.
                    unit = _TIME_UNITS[np.datetime_data(each.dtype)[0]]
                    encoding[name] |= {"units": f"{unit} since 1970-01-01", "dtype": "int64"}
            batch.to_zarr(self._path / group, mode="w", encoding=encoding, consolidated=False, zarr_format=3)

    def close(self, attrs: Mapping[str, Any]) -> None:
        for stale in (self._path / _METADATA, *self._path.glob("*.partial")):
            stale.unlink(missing_ok=True)
        with _without_notices():
            zarr.open_group(self._path, mode="a", attributes=dict(attrs))
            zarr.consolidate_metadata(self._path)


def _with_texts(data: xr.Dataset) -> xr.Dataset:
    """Zarr's standard has texts of any length, but none of NumPy's fixed length."""
    texts = {
        name: xr.Variable(each.dims, each.to_numpy().astype(np.dtypes.StringDType()), each.attrs)
        for name, each in data.coords.variables.items()
        if each.dtype.kind in "OU"
    }
    return data.assign_coords(xr.Coordinates(texts, indexes={}))


@contextmanager
def _without_notices() -> Iterator[None]:
    """Zarr remarks on the run's own folder, and that its list of all metadata is not yet in the standard."""
    with warnings.catch_warnings(action="ignore", category=ZarrUserWarning):
        yield
