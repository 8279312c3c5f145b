"""linopy expressions straight from labels. Its own arithmetic aligns at every step, which takes long."""

from collections.abc import Iterator
from typing import Any

import linopy
import numpy as np
import scipy.sparse as sp
import xarray as xr
from linopy.constants import FACTOR_DIM, TERM_DIM

from pypsa_gtsp import _internals
from pypsa_gtsp.arrays import compact, padded
from pypsa_gtsp.errors import InputError


def expression(
    m: linopy.Model, labels: np.ndarray, factors: Any, like: xr.DataArray | str
) -> linopy.LinearExpression:
    """Sum factors times variables over the last axis. `like` labels the other axes, or names the only one."""
    like = (
        xr.DataArray(np.zeros(len(labels)), {like: np.arange(len(labels))}) if isinstance(like, str) else like
    )
    data = _terms(like.dims, labels, np.array(np.broadcast_to(factors, labels.shape), dtype=float))
    return linopy.LinearExpression(xr.Dataset(data, like.coords), m)


def add_rows(
    m: linopy.Model, name: str, labels: np.ndarray, factors: Any, sign: str, bound: xr.DataArray, where: Any
) -> None:
    """Add rows on such sums, labelled as their `bound` is. A NaN is an error, and never drops a row."""
    numbers, span = _internals.new_row_labels(m, bound.shape)
    sizes = bound.to_numpy().astype(float, copy=False)
    numbers[np.broadcast_to(np.logical_not(where), bound.shape)] = -1
    is_missing = np.isnan(sizes)
    if np.isnan(compact(np.asarray(factors))).any():
        is_missing = is_missing | (np.isnan(factors) & (labels >= 0)).any(axis=-1)
    if (is_missing := is_missing & (numbers >= 0)).any():
        at = zip(bound.dims, np.argwhere(is_missing)[0], strict=True)
        place = ", ".join(str(bound.get_index(dim)[position]) for dim, position in at)
        raise InputError(f"The model has a coefficient or bound that is NaN at {name} [{place}].")
    by_row = {
        "labels": numbers,
        "sign": np.broadcast_to(sign, bound.shape),
        "rhs": np.where(np.isnan(sizes), 0.0, sizes),
        "scaling": np.ones(bound.shape),
    }
    data = {key: (bound.dims, values) for key, values in by_row.items()}
    _put_rows(m, name, data | _terms(bound.dims, labels, factors), bound.coords, {"label_range": span})


def extend_rows(m: linopy.Model, name: str, labels: np.ndarray, factors: np.ndarray) -> None:
    """Add further terms, whose other axes are those of the rows, to the left side of a constraint."""
    rows = m.constraints[name].data
    dims, data = rows["labels"].dims, dict(rows.data_vars.variables)
    known = (data[key].transpose(*dims, TERM_DIM).to_numpy() for key in ("vars", "coeffs"))
    joined = (np.concatenate(pair, axis=-1) for pair in zip(known, (labels, factors), strict=True))
    _put_rows(m, name, data | _terms(dims, *joined), rows["labels"].coords, rows.attrs)


def _terms(dims: tuple[Any, ...], labels: np.ndarray, factors: Any) -> dict[Any, Any]:
    return {"vars": ((*dims, TERM_DIM), labels), "coeffs": ((*dims, TERM_DIM), factors)}


def _put_rows(m: linopy.Model, name: str, data: dict[Any, Any], coords: Any, attrs: dict[str, Any]) -> None:
    m.constraints.add(linopy.Constraint(xr.Dataset(data, coords, attrs), m, name, skip_broadcast=True))


def objective(m: linopy.Model, first: np.ndarray, second: np.ndarray, factors: np.ndarray) -> Any:
    """Sum factors times the variables `first`, and times `second` too where that is not -1."""
    if (second < 0).all():
        return expression(m, first, factors, xr.DataArray(0.0))
    data = {"vars": ((FACTOR_DIM, TERM_DIM), np.stack([first, second])), "coeffs": (TERM_DIM, factors)}
    return linopy.QuadraticExpression(xr.Dataset(data), m)


def sparse_rows(
    m: linopy.Model, matrix: sp.csr_array, labels: np.ndarray, rows: np.ndarray
) -> Iterator[tuple[np.ndarray, linopy.LinearExpression]]:
    """Yield some rows of a matrix on the variables with these labels, in groups that need little padding."""
    width = np.frexp(np.diff(matrix.indptr)[rows])[1]
    for alike in (rows[width == each] for each in np.unique(width)):
        columns, values = padded(matrix[alike])
        yield alike, expression(m, np.r_[labels, -1][columns], values, "row")
