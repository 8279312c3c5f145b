"""Spare PIQP the columns that were far from their margin in a like program."""

import numpy as np

from pypsa_gtsp.solve import optimality, tuning
from pypsa_gtsp.solve.program import Program, Solution
from pypsa_gtsp.solve.quadratic import CLOSE_TOLERANCES, Piqp


class ColumnPinning(Piqp):
    def optimum(self, program: Program) -> Solution:
        return (program.guess and self._pinned_optimum(program, program.guess)) or super().optimum(program)

    def _pinned_optimum(self, program: Program, guess: Solution) -> Solution | None:
        """Only an optimum of the whole program counts."""
        distance = np.abs(guess.column_duals)
        is_marginal = distance <= distance.min() + optimality.CLOSE
        typical_price = np.median(np.abs(program.gradient(guess.x))[is_marginal])
        bound = np.where(guess.column_duals > 0, program.lower, program.upper)
        is_far = distance > max(tuning.FAR_FROM_MARGIN * typical_price, optimality.ACCEPTABLE)
        if (is_far := is_far & np.isfinite(bound)).sum() < tuning.FEWEST_COLUMNS_TO_PIN:
            return None
        _, near = self.interior_point(program.with_fixed(is_far, bound), CLOSE_TOLERANCES)
        if near is None:
            return None
        solution = optimality.polish(program, near)
        return solution if optimality.error(program, solution) <= optimality.EXACT else None
