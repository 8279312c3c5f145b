"""The null space of a large sparse matrix, where that space is small or falls into small parts."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pypsa_gtsp.arrays import selection

# A singular value well below this counts as 0. Each projection leaves (this / value)^2 of any other.
_SINGULAR = 1e-9
_PROJECTIONS = 2
_NOISE, _SURE = 1e-10, 1e-5
_FIRST_PROBES = 4
_SAFE_PIVOT = 0.1
_COLUMNS_AT_A_TIME = 5_000


def null_space(matrix: sp.csr_array) -> sp.csr_array:
    """Return vectors of about length 1, by (vector, column), that span all x with `matrix @ x == 0`."""
    largest = abs(matrix).max(axis=1).toarray() if matrix.nnz else np.ones(matrix.shape[0])
    scaled = sp.csc_array(sp.diags_array(1 / np.maximum(largest, 1.0)) @ matrix)
    # A column that lies in one row alone can always meet it, so both leave the search.
    alone = np.flatnonzero(np.diff(scaled.indptr) == 1)
    alone = alone[np.abs(scaled.data[scaled.indptr[alone]]) >= _SAFE_PIVOT]
    met, first = np.unique(scaled.indices[scaled.indptr[alone]], return_index=True)
    alone, (rows, columns) = alone[first], scaled.shape
    others = np.delete(np.arange(columns), alone)
    rest = scaled[:, others].tocsr()
    vectors = _by_parts(rest[np.delete(np.arange(rows), met)])
    following = vectors @ rest[met].T @ sp.diags_array(-1 / scaled.data[scaled.indptr[alone]])
    return vectors @ selection(others, columns) + following @ selection(alone, columns)


def _by_parts(matrix: sp.csr_array) -> sp.csr_array:
    """Parts that share no row are factorised a few at a time, to save memory."""
    by_column = sp.csr_array(matrix.T)
    _, part = connected_columns(by_column.T)
    batch = (np.cumsum(np.bincount(part)) // _COLUMNS_AT_A_TIME)[part]
    found, rng = [sp.csr_array((0, len(part)))], np.random.default_rng(0)
    for number in np.unique(batch):
        columns = np.flatnonzero(batch == number)
        vectors = _spanning(_without_empty_rows(by_column[columns].T), rng)
        found.append(
            sp.csr_array(
                (vectors.data, columns[vectors.indices], vectors.indptr), (vectors.shape[0], len(part))
            )
        )
    return sp.vstack(found, format="csr")


def connected_columns(matrix: sp.sparray) -> tuple[int, np.ndarray]:
    """Number the groups of columns that share no row with any other group."""
    entries, (rows, columns) = matrix.tocoo(), matrix.shape
    edges = np.ones(entries.nnz, dtype=bool), (entries.col, columns + entries.row)
    _, group = connected_components(sp.csr_array(edges, shape=(rows + columns,) * 2), directed=False)
    groups, numbers = np.unique(group[:columns], return_inverse=True)
    return len(groups), numbers


def _without_empty_rows(matrix: sp.sparray) -> sp.csr_array:
    matrix = sp.csr_array(matrix)
    return matrix[np.diff(matrix.indptr) > 0]


def _spanning(matrix: sp.csr_array, rng: np.random.Generator) -> sp.csr_array:
    """Project random vectors on the null space, until each of its parts has more of them than dimensions."""
    project, width = _projection(matrix), matrix.shape[1]
    probes = project(rng.normal(size=(width, _FIRST_PROBES)))
    moving = np.flatnonzero(np.abs(probes).max(axis=1) > _NOISE)
    _, group = connected_columns(matrix[:, moving])
    moving, size = moving[np.argsort(group, kind="stable")], np.bincount(group)[np.sort(group)]
    found = [sp.csr_array((0, width))]
    for count in np.unique(size):
        members = moving[size == count].reshape(-1, count)
        while True:
            vectors, values, _ = np.linalg.svd(probes[members], full_matrices=False)
            if probes.shape[1] > min(count - 1, (values > _SURE).sum(axis=1).max()):
                break
            probes = np.hstack([probes, project(rng.normal(size=probes.shape))])
        which, rank = np.nonzero(values > _SURE)
        entries = vectors[which, :, rank].ravel(), members[which].ravel(), count * np.arange(len(which) + 1)
        found.append(sp.csr_array(entries, shape=(len(which), width)))
    return sp.vstack(found, format="csr")


def _projection(matrix: sp.csr_array) -> Callable[[np.ndarray], np.ndarray]:
    """Damped least squares in its augmented form, which does not square the condition number."""
    rows, columns = matrix.shape
    if not rows:
        return lambda vectors: vectors
    damping = sp.diags_array(np.repeat([_SINGULAR, -_SINGULAR], [columns, rows]))
    # The factors have few entries in a column, and wide panels only slow those down.
    lu = splu((sp.block_array([[None, matrix.T], [matrix, None]]) + damping).tocsc(), relax=1, panel_size=1)

    def project(vectors: np.ndarray) -> np.ndarray:
        for _ in range(_PROJECTIONS):
            vectors = lu.solve(np.pad(_SINGULAR * vectors, [(0, rows), (0, 0)]))[:columns]
        return vectors

    return project
