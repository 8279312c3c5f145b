"""Work on a result that lies on disk, a piece at a time."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np
import xarray as xr

from pypsa_gtsp._internals import is_in_memory

PIECE_SIZE = 1_000_000
"""Components times frames in one piece. With all its variables, that is about 60 MB."""

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


def is_on_disk(groups: Mapping[str, Any]) -> bool:
    return not all(is_in_memory(each) for group in groups.values() for each in group.variables.values())


def width_of(groups: Mapping[str, Any]) -> int:
    """Components times scenarios."""
    return sum(group.sizes.get("name", 0) * group.sizes.get("scenario", 1) for group in groups.values())


def piece_length(width: int) -> int:
    """How many snapshots make one piece."""
    return max(PIECE_SIZE // max(width, 1), 1)


def spans_of(groups: Mapping[str, Any], width: int | None = None) -> list[slice]:
    """Cut the snapshots of a clearing into pieces, along its chunks. A result in memory is one piece.

    Work that reads few of the variables may state a smaller `width`, for longer pieces.
    """
    count = groups["totals"].sizes["snapshot"]
    if not is_on_disk(groups):
        return [slice(0, count)]
    length = piece_length(width_of(groups) if width is None else width)
    chunk = groups["totals"]["welfare"].encoding.get("preferred_chunks", {}).get("snapshot", 1)
    length = max(round(length / chunk), 1) * chunk if chunk <= 2 * length else length
    return [slice(start, min(start + length, count)) for start in range(0, count, length)]


def row_dimension(group: xr.Dataset) -> Hashable | None:
    """That of a list, such as the binding contingencies, whose rows each name their snapshot."""
    is_list = "snapshot" in group.coords and "snapshot" not in group.dims and group["snapshot"].ndim
    return group["snapshot"].dims[0] if is_list else None


def cut_groups(groups: Mapping[str, xr.Dataset], spans: list[slice]) -> Iterator[dict[str, xr.Dataset]]:
    """Yield a clearing's groups on each span of its snapshots. Only a list's labels are read."""
    snapshots = groups["totals"].indexes["snapshot"]
    if spans == [slice(0, len(snapshots))] and not is_on_disk(groups):
        yield dict(groups)
        return
    of_rows = {
        name: snapshots.get_indexer(group["snapshot"].to_numpy()).astype(np.int32)
        for name, group in groups.items()
        if row_dimension(group)
    }

    def cut(name: str, span: slice) -> xr.Dataset:
        if name not in of_rows:
            return groups[name].isel(snapshot=span, missing_dims="ignore")
        rows = np.flatnonzero((span.start <= of_rows[name]) & (of_rows[name] < span.stop))
        is_run = not len(rows) or rows[-1] - rows[0] + 1 == len(rows)
        at = slice(rows[0] if len(rows) else 0, rows[-1] + 1 if len(rows) else 0) if is_run else rows
        return with_labels_read(groups[name].isel({row_dimension(groups[name]): at}))

    for span in spans:
        yield {name: cut(name, span) for name in groups}


def joined_in_time(parts: list[xr.Dataset]) -> xr.Dataset:
    """Join what was made of each piece, by snapshot or as a list."""
    if len(parts) == 1:
        return parts[0]
    dim = row_dimension(parts[0]) or "snapshot"
    filled = [part for part in parts if part.sizes[dim]] or parts[:1]
    return xr.concat(filled, dim, data_vars="minimal", coords="minimal", compat="override", join="exact")


def with_labels_read(group: xr.Dataset) -> xr.Dataset:
    """Read the coordinates, and give texts the type that they have in a result in memory."""
    labels = {}
    for name, coord in group.coords.variables.items():
        if (values := coord.to_numpy()).dtype.kind in "TO":
            values = values.astype(object) if values.size else np.zeros(values.shape, str)
        labels[name] = xr.Variable(coord.dims, values, coord.attrs, fastpath=True)
    return group.assign_coords(labels)


def in_chunks(data: Labelled) -> Labelled:
    """Hand each large variable that is on disk to dask, so that arithmetic on it reads a chunk at a time."""
    if isinstance(data, xr.DataArray):
        return data.copy(deep=False, data=_chunked(data.variable).data) if _is_large(data.variable) else data
    large = {name: _chunked(each.variable) for name, each in data.items() if _is_large(each.variable)}
    return data.assign(large) if large else data


def _is_large(values: xr.Variable) -> bool:
    is_lazy = not is_in_memory(values) and values.chunks is None
    return is_lazy and "snapshot" in values.dims and values.size > PIECE_SIZE


def _chunked(values: xr.Variable) -> xr.Variable:
    stored = values.encoding.get("preferred_chunks", {}).get("snapshot", 1)
    length = max(PIECE_SIZE * values.sizes["snapshot"] // values.size // stored, 1) * stored
    # With a name, dask need not hash the array.
    return values.chunk({"snapshot": length}, from_array_kwargs={"name": uuid4().hex})
