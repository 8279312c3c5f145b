"""The full engine: every row of the model goes to the solver at once."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_gtsp.model.program import Program, Rows, Solution
from pypsa_gtsp.model.wiring import Wiring
from pypsa_gtsp.solve.folding import Folding
from pypsa_gtsp.solve.integers import solve_and_price
from pypsa_gtsp.solve.security import PostOutageLimits
from pypsa_gtsp.solve.solver import Solver


class FullEngine:
    """Solves programs that share one matrix, which must hold the voltage law."""

    name = "full"

    def __init__(self, program: Program, wiring: Wiring, solver: Solver) -> None:
        self.solver = solver
        self._folding = Folding(program.matrix)
        self._kept = np.flatnonzero(~self._folding.mask)
        self._matrix = program.matrix[self._kept]
        self._security = wiring.outages and PostOutageLimits(program.matrix, wiring, wiring.outages)

    def solve(self, program: Program) -> Solution:
        lower, upper = self._folding.bounds(program)
        folded = replace(program, lower=lower, upper=upper, matrix=self._matrix)
        folded = replace(
            folded, row_lower=program.row_lower[self._kept], row_upper=program.row_upper[self._kept]
        )
        if self._security:
            bounds = program.row_lower, program.row_upper
            keys = self._security.every(*bounds)
            folded = folded.with_rows(
                Rows(self._security.matrix(keys), *self._security.bounds(keys, *bounds), keys)
            )
        _, solution = solve_and_price(self.solver, folded)
        if not solution.found:
            return solution
        duals = np.zeros(len(program.row_lower))
        duals[self._kept] = solution.row_duals[: len(self._kept)]
        self._folding.unfold(program, solution.x, solution.column_duals, duals)
        if self._security:
            limits, outage_duals = self._security.binding(keys, solution.row_duals[len(self._kept) :])
            solution = replace(solution, outage_limits=limits, outage_duals=outage_duals)
        return replace(solution, row_duals=duals)
