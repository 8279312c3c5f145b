"""Find what makes a program infeasible, by letting chosen rows give way."""

from dataclasses import dataclass

import numpy as np

from pypsa_gtsp.solve.program import Program, Solution, Solve, with_slack
from pypsa_gtsp.solve.solver import FEASIBILITY


@dataclass(frozen=True, eq=False)
class Breaches:
    """The least by which rows must give way."""

    rows: np.ndarray
    amounts: np.ndarray
    """Positive beyond a row's upper bound, negative below its lower."""
    solution: Solution


def least_breaches(program: Program, rows: np.ndarray, solve: Solve) -> Breaches | None:
    """Minimise the total breach of `rows`, or return None if even that is infeasible.

    `solve` must build a new engine, since the program that it gets has more columns.
    """
    elastic, rows, signs = with_slack(program, rows)
    solution = solve(elastic)
    if not solution.found:
        return None
    amounts = solution.x[len(program.cost) :]
    breached = amounts > min(FEASIBILITY, amounts.max(initial=0) / 2)
    return Breaches(rows[breached], (signs * amounts)[breached], solution) if breached.any() else None
