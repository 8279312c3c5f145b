"""Choose among a program's optima by a second objective. Any optimum goes with the duals of any other."""

from dataclasses import replace

import numpy as np

from pypsa_gtsp.arrays import pick
from pypsa_gtsp.errors import SolverError
from pypsa_gtsp.solve.integers import with_integers_fixed
from pypsa_gtsp.solve.program import Program, Solution, Solve

SLIGHT = 1e-4
"""A second objective's weight on one unit: far below any price, and well above the solvers' tolerance."""

# Where the second objective sways a real choice, money is given more weight.
_WEIGHTS_OF_MONEY = (10.0, 1000.0)


def break_ties(
    solve: Solve,
    program: Program,
    solution: Solution,
    preference: np.ndarray,
    parts: np.ndarray | None = None,
) -> Solution:
    """Move to the optimum with the least `preference @ x`, at the same integers.

    `parts` lists the columns of independent parts, padded with -1. A part that would cost more stays.
    """
    if not preference.any():
        return solution
    x, cost = solution.x.copy(), program.gradient(solution.x)
    linear = replace(with_integers_fixed(program, x), hessian=None)
    if program.hessian is not None:
        # All optima agree wherever the cost curves.
        linear = linear.with_fixed(program.hessian.diagonal() != 0, x)
    parts = np.arange(len(x))[np.newaxis] if parts is None else parts
    for weight in _WEIGHTS_OF_MONEY:
        try:
            other = solve(replace(linear, cost=weight * cost + preference))
        except SolverError:
            break
        if other.found:
            rise, turnover = (pick(each, parts).sum(axis=1) for each in (cost * (other.x - x), abs(cost * x)))
            is_tie = rise <= 1e-9 + 1e-12 * turnover
            moved = parts[is_tie][parts[is_tie] >= 0]
            x[moved], parts = other.x[moved], parts[~is_tie]
            if not len(parts):
                break
    return replace(solution, x=x)
