"""linopy expressions straight from labels. Its own arithmetic aligns at every step, which takes long."""

from collections.abc import Iterator
from typing import Any

import linopy
import numpy as np
import scipy.sparse as sp
import xarray as xr
from linopy.constants import FACTOR_DIM, TERM_DIM

from pypsa_gtsp.arrays import padded


def expression(
    m: linopy.Model, labels: np.ndarray, factors: Any, like: xr.DataArray | str
) -> linopy.LinearExpression:
    """Sum factors times variables over the last axis. `like` labels the other axes, or names the only one."""
    like = (
        xr.DataArray(np.zeros(len(labels)), {like: np.arange(len(labels))}) if isinstance(like, str) else like
    )
    dims, factors = (*like.dims, TERM_DIM), np.array(np.broadcast_to(factors, labels.shape), dtype=float)
    data = {"vars": (dims, labels), "coeffs": (dims, factors)}
    return linopy.LinearExpression(xr.Dataset(data, like.coords), m)


def constraint(
    m: linopy.Model, labels: np.ndarray, factors: np.ndarray, sign: str, bound: xr.DataArray
) -> linopy.Constraint:
    """Rows on such sums, labelled as their `bound` is."""
    dims = (*bound.dims, TERM_DIM)
    data = {
        "coeffs": (dims, factors),
        "vars": (dims, labels),
        "sign": (bound.dims, np.broadcast_to(sign, bound.shape)),
        "rhs": bound.variable.astype(float, copy=False),
    }
    return linopy.Constraint(xr.Dataset(data, bound.coords), m, skip_broadcast=True)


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
