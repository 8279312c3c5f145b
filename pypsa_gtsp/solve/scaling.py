"""Keep the costs of lightly weighted frames above the solvers' absolute tolerances."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pypsa_gtsp.solve.program import Program, Solution


def solve_at_scale(solve: Callable[[Program], Solution], program: Program, weights: np.ndarray) -> Solution:
    """Scale the objective so that no frame weighs less than 1, by a power of two, which rounds nothing."""
    if (lightest := min(filter(None, weights.tolist()), default=1.0)) >= 1:
        return solve(program)
    scale = 2.0 ** np.ceil(-np.log2(lightest))
    hessian = None if program.hessian is None else scale * program.hessian
    solution = solve(replace(program, cost=scale * program.cost, hessian=hessian))
    return replace(
        solution,
        row_duals=solution.row_duals / scale,
        column_duals=solution.column_duals / scale,
        outage_duals=solution.outage_duals / scale,
        gap=solution.gap / scale,
    )
