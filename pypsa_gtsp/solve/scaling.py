"""Keep the costs of lightly weighted frames above the solvers' absolute tolerances."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from pypsa_gtsp.solve.program import Program, Solution
from pypsa_gtsp.solve.reduced import BlockNumbers

_Costs = TypeVar("_Costs", Program, BlockNumbers)


class Scale:
    """A factor on the objective so that no frame weighs less than 1: a power of two, which rounds nothing."""

    def __init__(self, weights: np.ndarray) -> None:
        lightest = min(filter(None, weights.tolist()), default=1.0)
        self._factor = 2.0 ** np.ceil(-np.log2(lightest)) if lightest < 1 else 1.0

    def applied(self, program: _Costs) -> _Costs:
        if self._factor == 1:
            return program
        hessian = None if program.hessian is None else self._factor * program.hessian
        return replace(program, cost=self._factor * program.cost, hessian=hessian)

    def undone(self, solution: Solution) -> Solution:
        if self._factor == 1:
            return solution
        money = ("row_duals", "column_duals", "outage_duals", "gap")
        return replace(solution, **{name: getattr(solution, name) / self._factor for name in money})
