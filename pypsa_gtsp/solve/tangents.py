"""Quadratic costs as tangents, for a search for integers that takes only linear ones."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pypsa_gtsp.solve.program import Program, Rows

# Spread over each column's range, so that the first search is not far off anywhere.
_FIRST_TANGENTS = 5


class Tangents:
    """Each set of columns that share quadratic terms gets one column for their cost, held up by tangents.

    Tangents never pass above a convex cost, so a bound on the linear program is one on the true program.
    """

    def __init__(self, program: Program, hessian: sp.csr_array) -> None:
        self._curved = np.flatnonzero(abs(hessian).sum(axis=1))
        self._hessian = hessian[self._curved][:, self._curved]
        self._count, self._term = connected_components(self._hessian, directed=False)
        self._width = len(program.cost)
        self._cuts = Rows.none(self._width + self._count)
        bounded = np.isfinite(program.lower) & np.isfinite(program.upper)
        lowest, highest = (np.where(bounded, bound, 0.0) for bound in (program.lower, program.upper))
        for point in np.linspace(lowest, highest, _FIRST_TANGENTS):
            self.touch(point)

    def touch(self, x: np.ndarray) -> None:
        """Make the tangents exact at `x`."""
        values = self._values(x)
        heights = (self._cuts.lower - self._cuts.matrix @ np.r_[x, np.zeros(self._count)]).clip(0)
        reached = np.zeros(self._count)
        np.maximum.at(reached, self._cuts.keys, heights)
        slopes = sp.csr_array(
            (self._hessian @ x[self._curved], (self._term, self._curved)), shape=(self._count, self._width)
        )
        matrix = sp.hstack([-slopes, sp.eye_array(self._count)], format="csr")
        cuts = Rows(matrix, -values, np.full(self._count, np.inf), np.arange(self._count))
        self._cuts += cuts[np.flatnonzero(values - reached > 1e-12 * (1 + values))]

    def under(self, program: Program) -> Program:
        """The program with tangents for its quadratic costs."""
        flat, ones = replace(program, hessian=None).flattened(), np.ones(self._count)
        entries = sp.csr_array((len(flat.row_lower), self._count))
        return flat.with_columns(ones, 0 * ones, np.inf * ones, entries).with_rows(self._cuts).flattened()

    def extend(self, x: np.ndarray) -> np.ndarray:
        """A point of the true program as one of the linear program."""
        return np.r_[x, self._values(x)]

    def _values(self, x: np.ndarray) -> np.ndarray:
        curved = x[self._curved]
        return np.bincount(self._term, curved * (self._hessian @ curved) / 2, self._count)
