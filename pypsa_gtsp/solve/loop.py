"""The lazy-row loop: solve, add the rows that the solution breaks, and solve again."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pypsa_gtsp.solve.program import Program, Rows, Solution, Solve, Status
from pypsa_gtsp.solve.solver import Solver

Separator = Callable[[np.ndarray, np.ndarray], Rows | None]
"""Takes a point and the keys already added. Gives some other rows that the point violates, or None."""

# Far beyond any real MW or money, in two steps because the larger one costs accuracy.
_BOXES = (1e6, 1e9)


def no_rows(x: np.ndarray, keys: np.ndarray) -> None:
    """The separator of a program that has all its rows."""


def add_violated_rows(solve: Solve, program: Program, separate: Separator) -> tuple[Program, Solution]:
    """Return a program with the rows that it needed, and its solution."""
    while True:
        solution = solve(program)
        if solution.status is Status.UNBOUNDED:
            solution, violated = _rows_that_bound(solve, program, separate)
        else:
            violated = separate(solution.x, program.keys) if solution.found else None
        if not violated:
            return program, solution
        program = program.with_rows(violated)


def solve_with_lazy_rows(
    solver: Solver, program: Program, separate: Separator, timed: bool = True
) -> tuple[Program, Solution]:
    """The same for a continuous program, whose last solution must pass the check of optimality."""
    if (rough := solver.rough) and rough.suits(program):
        program, _ = add_violated_rows(
            lambda p: rough.solve_roughly(p, solver.seconds_for(timed)), program, separate
        )
    while True:
        program, solution = add_violated_rows(partial(solver.solve, timed=timed), program, separate)
        if not solution.found or solver.trusts(program, solution):
            return program, solution


def _rows_that_bound(solve: Solve, program: Program, separate: Separator) -> tuple[Solution, Rows | None]:
    """A program may be unbounded only for want of rows. Its optimum within a large box breaks those."""
    for size in _BOXES:
        lower = np.where(np.isfinite(program.lower), program.lower, np.minimum(program.upper, 0) - size)
        upper = np.where(np.isfinite(program.upper), program.upper, np.maximum(program.lower, 0) + size)
        boxed = solve(replace(program, lower=lower, upper=upper))
        if boxed.found and (broken := separate(boxed.x, program.keys)):
            return Solution(Status.UNBOUNDED), broken
    return Solution(Status.UNBOUNDED if boxed.found else Status.INFEASIBLE), None
