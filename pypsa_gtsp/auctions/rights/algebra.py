"""Add plain arrays and sparse matrices to a linopy model."""

from __future__ import annotations

import linopy
import numpy as np
import scipy.sparse as sp
import xarray as xr

from pypsa_gtsp.solve.expressions import sparse_rows


def along(values: np.ndarray, dim: str) -> xr.DataArray:
    return xr.DataArray(values, {dim: np.arange(len(values))})


def add_variables(
    m: linopy.Model,
    name: str,
    lower: np.ndarray,
    upper: np.ndarray,
    cost: np.ndarray | None = None,
    integer: bool = False,
) -> np.ndarray:
    """Add variables, and return their labels."""
    if not len(lower):
        return np.zeros(0, dtype=int)
    variables = m.add_variables(along(lower, name), along(upper, name), name=name, integer=integer)
    if cost is not None:
        m.add_objective(m.objective.expression + (along(cost, name) * variables).sum(), overwrite=True)
    return variables.labels.to_numpy()


def add_constraints(
    m: linopy.Model,
    name: str,
    terms: sp.csr_array,
    variables: np.ndarray,
    sign: str = "=",
    bound: np.ndarray | None = None,
) -> np.ndarray:
    """Add a constraint for each row of `terms` that has any, and return the rows' labels."""
    labels = np.full(terms.shape[0], -1)
    for rows, total in sparse_rows(m, terms, variables, np.flatnonzero(np.diff(terms.indptr))):
        right_side = 0.0 if bound is None else total.const.copy(data=bound[rows])
        labels[rows] = m.add_constraints(total, sign, right_side, name=f"{name}-{rows[0]}").labels.to_numpy()
    return labels
