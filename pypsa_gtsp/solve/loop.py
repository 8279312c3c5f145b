"""The lazy-row loop: solve, add the rows that the solution breaks, and solve again."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pypsa_gtsp.solve.program import Program, Rows, Solution, Status
from pypsa_gtsp.solve.solver import Solver

Separator = Callable[[np.ndarray, np.ndarray], Rows | None]
"""Takes a point and the keys already added; gives some other rows that it breaks, or None."""

# Far beyond any real MW or money, in two steps because the larger one costs accuracy.
_BOXES = (1e6, 1e9)


def no_rows(x: np.ndarray, keys: np.ndarray) -> None:
    """The separator of a program that has all its rows."""


def add_rows_until_feasible(
    solver: Solver, program: Program, separate: Separator, timed: bool = True
) -> tuple[Program, Solution]:
    """Return a continuous program with the rows that it needed, and its checked solution."""
    while True:
        solution = solver.solve(program, timed)
        if solution.status is Status.UNBOUNDED:
            solution, broken = _rows_that_bound(solver, program, separate, timed)
        else:
            broken = separate(solution.x, program.keys) if solution.found else None
        if not broken:
            if not solution.found or solver.trusts(program, solution):
                return program, solution
            continue
        program = program.with_rows(broken)


def _rows_that_bound(
    solver: Solver, program: Program, separate: Separator, timed: bool
) -> tuple[Solution, Rows | None]:
    """A program may be unbounded only for want of rows. Its optimum within a large box breaks those."""
    for size in _BOXES:
        lower = np.where(np.isfinite(program.lower), program.lower, np.minimum(program.upper, 0) - size)
        upper = np.where(np.isfinite(program.upper), program.upper, np.maximum(program.lower, 0) + size)
        boxed = solver.solve(replace(program, lower=lower, upper=upper), timed)
        if boxed.found and (broken := separate(boxed.x, program.keys)):
            return Solution(Status.UNBOUNDED), broken
    return Solution(Status.UNBOUNDED if boxed.found else Status.INFEASIBLE), None
