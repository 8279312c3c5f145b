"""The least and the greatest values of linear functions on a polytope that holds the origin."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.errors import SolverError
from pypsa_gtsp.solve.duals.null_space import connected_columns
from pypsa_gtsp.solve.highs import Highs
from pypsa_gtsp.solve.program import Program, Status

# The programs are small and solved many times, so presolve would only blur "unbounded" with "infeasible".
_OPTIONS = {"presolve": "off", "primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


class Polytope:
    """All x with `room[0] <= matrix @ x <= room[1]`. Its parts that share no row are searched apart."""

    def __init__(self, matrix: sp.csr_array, room: np.ndarray) -> None:
        self._by_variable, self._room = sp.csr_array(matrix.T), room
        _, self._part = connected_columns(matrix)
        self._programs: dict[int, tuple[np.ndarray, Program]] = {}
        self._highs: Highs | None = None

    def extremes(self, variables: np.ndarray, functions: np.ndarray) -> np.ndarray:
        """By (end, function), from coefficients by (function, one of `variables`). An end may be infinite."""
        ends = np.zeros((2, len(functions)))
        for part in np.unique(self._part[variables]):
            is_own = self._part[variables] == part
            moved = np.flatnonzero(functions[:, is_own].any(axis=1))
            own = functions[moved][:, is_own]
            # Most functions are multiples of a few, which alone are searched.
            size = own[np.arange(len(own)), np.abs(own).argmax(axis=1)]
            directions = own / size[:, np.newaxis]
            _, first, alike = np.unique(
                directions.round(10) + 0.0, axis=0, return_index=True, return_inverse=True
            )
            found = np.array([self._ends(part, variables[is_own], each) for each in directions[first]])
            ends[:, moved] += np.sort(found.reshape(-1, 2)[alike].T * size, axis=0)
        return ends

    def _ends(self, part: int, variables: np.ndarray, direction: np.ndarray) -> tuple[float, float]:
        members, program = self._program(part)
        if len(members) == 1:
            ends = np.sort(np.stack([program.row_lower, program.row_upper]) / program.matrix.data, axis=0)
            return ends[0].max(initial=-np.inf), ends[1].min(initial=np.inf)
        cost = np.zeros(len(members))
        cost[np.searchsorted(members, variables)] = direction
        return self._least(replace(program, cost=cost)), -self._least(replace(program, cost=-cost))

    def _program(self, part: int) -> tuple[np.ndarray, Program]:
        if part not in self._programs:
            members = np.flatnonzero(self._part == part)
            entries = self._by_variable[members].tocoo()
            rows, row = np.unique(entries.col, return_inverse=True)
            matrix = sp.csr_array((entries.data, (row, entries.row)), (len(rows), len(members)))
            free = np.full(len(members), np.inf)
            self._programs[part] = (
                members,
                Program(np.zeros(len(members)), -free, free, matrix, *self._room[:, rows]),
            )
        return self._programs[part]

    def _least(self, program: Program) -> float:
        self._highs = self._highs or Highs(_OPTIONS)
        solution = self._highs.solve(program)
        if solution.status is Status.UNBOUNDED:
            return -np.inf
        if solution.status is not Status.OPTIMAL:
            raise SolverError(f"The search for the end of a price's range was {solution.status.value}.")
        return min(float(program.cost @ solution.x), 0.0)
