"""Small operations on arrays whose last axis is that of names."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from xarray.indexes import PandasIndex

NUMBERS_IN_THE_CACHE = 50_000
"""Work on a long array goes faster in `pieces` of this size."""


def by_frame(values: np.ndarray) -> np.ndarray:
    """Flatten every axis but the last."""
    return values.reshape(int(np.prod(values.shape[:-1])), values.shape[-1])


def ever(values: np.ndarray) -> np.ndarray:
    """Which names have a value other than zero in some frame."""
    return np.count_nonzero(by_frame(values), axis=0) > 0


def times(values: np.ndarray, matrix: sp.sparray) -> np.ndarray:
    """Multiply the last axis of `values` by a sparse matrix."""
    return (by_frame(values) @ matrix).reshape(*values.shape[:-1], matrix.shape[1])


def product(matrix: sp.sparray, values: np.ndarray) -> np.ndarray:
    """Apply a sparse matrix to a vector, or to each row of a table."""
    return (matrix @ values.T).T


def transposed(matrix: sp.csr_array) -> sp.csc_array:
    """Keep the transpose of a matrix that never changes. Making it takes longer than a small product."""
    if (known := vars(matrix).get("_gtsp_transposed")) is None:
        known = vars(matrix)["_gtsp_transposed"] = matrix.T
    return known


def have_one_pattern(first: sp.csr_array | None, second: sp.csr_array | None) -> bool:
    """Whether two matrices store the same entries, or are both absent."""
    if first is None or second is None:
        return first is second
    pairs = (first.shape, second.shape), (first.indptr, second.indptr), (first.indices, second.indices)
    return all(np.array_equal(*pair) for pair in pairs)


def are_equal(first: sp.csr_array | None, second: sp.csr_array | None) -> bool:
    if first is second or first is None or second is None:
        return first is second
    return have_one_pattern(first, second) and np.array_equal(first.data, second.data)


def selection(positions: np.ndarray, size: int) -> sp.csr_array:
    """Return a matrix with a 1 in each row at the given position, and none where that is -1."""
    rows = np.flatnonzero(positions >= 0)
    return sp.csr_array((np.ones(len(rows)), (rows, positions[rows])), shape=(len(positions), size))


def widened(matrix: sp.csr_array, width: int) -> sp.csr_array:
    """Add empty columns."""
    return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], width))


def mask_of(positions: np.ndarray, size: int) -> np.ndarray:
    """Mark some positions, of which those that are -1 stand for none."""
    mask = np.zeros(size + 1, dtype=bool)
    mask[positions] = True
    return mask[:-1]


def touches(matrix: sp.csr_array, columns: np.ndarray) -> np.ndarray:
    """Which rows have an entry other than zero in some columns, given as a mask."""
    counts = np.r_[0, np.cumsum(columns[matrix.indices] & (matrix.data != 0), dtype=np.int32)]
    return np.diff(counts[matrix.indptr]) > 0


def pick(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Take `positions` from the last axis, with zero where a position is -1."""
    has_gaps = compact(positions).min(initial=0) < 0
    if not values.shape[-1] or (has_gaps and compact(positions).max() < 0):
        return np.zeros((*values.shape[:-1], *positions.shape))
    picked = np.asarray(values.take(positions, axis=-1), dtype=np.result_type(values, 0.0))
    if has_gaps:
        picked[..., positions < 0] = 0.0
    return picked


def padded(matrix: sp.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's columns and values in two tables of one width, padded with -1 and 0."""
    counts = np.diff(matrix.indptr)
    used = np.arange(counts.max(initial=1)) < counts[:, np.newaxis]
    columns, values = np.full(used.shape, -1), np.zeros(used.shape)
    columns[used], values[used] = matrix.indices, matrix.data
    return columns, values


def lagged(values: np.ndarray, lag: int, fill: Any) -> np.ndarray:
    """Values by (*frames, name) as they were `lag` snapshots before, or after if that is negative."""
    count, moved = values.shape[-2], np.empty_like(values)
    moved[...] = fill
    if abs(lag) < count:
        moved[..., max(lag, 0) : count + min(lag, 0), :] = values[..., max(-lag, 0) : count - max(lag, 0), :]
    return moved


def per_unit(share: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """Multiply, taking no share of an infinite capacity as zero."""
    return share * np.where(share == 0, 0.0, capacity)


def pieces(count: int, width: int, size: int) -> list[slice]:
    """Cut `count` rows of `width` numbers into runs of about `size` numbers."""
    step = max(size // max(width, 1), 1)
    return [slice(start, start + step) for start in range(0, count, step)]


def name_coordinate(names: pd.Index) -> np.ndarray:
    """Return names in a type that netCDF can store, even when there are none."""
    return np.asarray(names, dtype=object if len(names) else str)


def plain_labels(labels: pd.Index) -> np.ndarray:
    return labels.to_numpy(object) if pd.api.types.is_string_dtype(labels) else labels.to_numpy()


def with_names(coords: xr.Coordinates, names: pd.Index, **labels: np.ndarray) -> xr.Coordinates:
    """Add the dimension `name`, and labels along it. `assign` would align and convert them, which is slow."""
    values = name_coordinate(names)
    index = PandasIndex(pd.Index(values, dtype=object), "name", values.dtype)
    along = {label: xr.Variable("name", each, fastpath=True) for label, each in labels.items()}
    return xr.Coordinates(
        {**coords.variables, **index.create_variables(), **along}, {**coords.xindexes, "name": index}
    )


def compact(values: np.ndarray) -> np.ndarray:
    """Shorten to length 1 every axis but the last along which a broadcast array only repeats itself."""
    return values[tuple(slice(None if stride else 1) for stride in values.strides[:-1])]
