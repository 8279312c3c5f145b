"""Turn rows with one entry into bounds, and their columns' duals back into theirs."""

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.solve.program import Program
from pypsa_gtsp.solve.solver import FEASIBILITY


class Folding:
    """PyPSA writes every bound as a row. Solvers are much faster with bounds."""

    def __init__(self, matrix: sp.csr_array, spared: np.ndarray | None = None) -> None:
        self.mask = np.diff(matrix.indptr) == 1
        if spared is not None:
            self.mask &= ~spared
        self._rows = np.flatnonzero(self.mask)
        self._columns = matrix.indices[matrix.indptr[self._rows]]
        self._coefficients = matrix.data[matrix.indptr[self._rows]]

    def bounds(self, program: Program) -> tuple[np.ndarray, np.ndarray]:
        """The columns' bounds, tightened by the folded rows."""
        if not len(self._rows):
            return program.lower, program.upper
        lower, upper = program.lower.copy(), program.upper.copy()
        row_lower, row_upper = self._implied(program)
        np.maximum.at(lower, self._columns, row_lower)
        np.minimum.at(upper, self._columns, row_upper)
        crossed = np.flatnonzero(lower > upper)
        by_rounding = crossed[lower[crossed] <= upper[crossed] + FEASIBILITY]
        lower[by_rounding] = upper[by_rounding]
        return lower, upper

    def unfold(
        self, program: Program, x: np.ndarray, column_duals: np.ndarray, row_duals: np.ndarray
    ) -> None:
        """Move each column's dual to one folded row that holds the column, in place."""
        if not len(self._rows):
            return
        duals = column_duals[self._columns]
        slack = np.abs(np.where(duals > 0, *self._implied(program)) - x[self._columns])
        holding = np.flatnonzero((duals != 0) & (slack <= FEASIBILITY * (1 + np.abs(x[self._columns]))))
        # Of rows that tie, the last is the more particular: a set point or a user's own row.
        owner = np.full(len(x), -1)
        owner[self._columns[holding]] = holding
        chosen = owner[owner >= 0]
        row_duals[self._rows[chosen]] = duals[chosen] / self._coefficients[chosen]
        column_duals[self._columns[chosen]] = 0.0

    def _implied(self, program: Program) -> tuple[np.ndarray, np.ndarray]:
        ends = (
            program.row_lower[self._rows] / self._coefficients,
            program.row_upper[self._rows] / self._coefficients,
        )
        return np.minimum(*ends), np.maximum(*ends)
