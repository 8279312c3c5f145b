"""Small operations on arrays whose last axis is that of names."""

import numpy as np
import pandas as pd
import scipy.sparse as sp


def by_frame(values: np.ndarray) -> np.ndarray:
    """Flatten every axis but the last."""
    return values.reshape(int(np.prod(values.shape[:-1])), values.shape[-1])


def ever(values: np.ndarray) -> np.ndarray:
    """Which names have a value other than zero in some frame."""
    return np.count_nonzero(by_frame(values), axis=0) > 0


def times(values: np.ndarray, matrix: sp.sparray) -> np.ndarray:
    """Multiply the last axis of `values` by a sparse matrix."""
    return (by_frame(values) @ matrix).reshape(*values.shape[:-1], matrix.shape[1])


def selection(positions: np.ndarray, size: int) -> sp.csr_array:
    """Return a matrix with a 1 in each row at the given position, and none where that is -1."""
    rows = np.flatnonzero(positions >= 0)
    return sp.csr_array((np.ones(len(rows)), (rows, positions[rows])), shape=(len(positions), size))


def pick(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Take `positions` from the last axis, with zero where a position is -1."""
    if not values.shape[-1]:
        return np.zeros((*values.shape[:-1], *positions.shape))
    picked = np.asarray(values.take(positions, axis=-1), dtype=np.result_type(values, 0.0))
    return picked if positions.min(initial=0) >= 0 else np.where(positions >= 0, picked, 0.0)


def padded(matrix: sp.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's columns and values in two tables of one width, padded with -1 and 0."""
    counts = np.diff(matrix.indptr)
    used = np.arange(counts.max(initial=1)) < counts[:, np.newaxis]
    columns, values = np.full(used.shape, -1), np.zeros(used.shape)
    columns[used], values[used] = matrix.indices, matrix.data
    return columns, values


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
