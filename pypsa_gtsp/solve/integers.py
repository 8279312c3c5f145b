"""Prices for a program with integers: solve, fix the integers, and solve again for the duals."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_gtsp.errors import SolverError
from pypsa_gtsp.model.program import Program, Solution
from pypsa_gtsp.solve.loop import Separator, add_rows_until_feasible, no_rows
from pypsa_gtsp.solve.solver import Solver


def solve_and_price(
    solver: Solver, program: Program, separate: Separator = no_rows
) -> tuple[Program, Solution]:
    """Solve any program. Return it with the rows that it needed, and a solution that has duals."""
    if program.integer is None:
        return add_rows_until_feasible(solver, program, separate)
    if separate is not no_rows:
        # The relaxation finds most rows, at a small part of the cost of a search.
        relaxed, _ = add_rows_until_feasible(solver, replace(program, integer=None), separate)
        program = replace(program, added=relaxed.added)
    program, best = add_rows_until_feasible(solver, program, separate)
    if not best.found:
        return program, best
    fixed, priced = add_rows_until_feasible(
        solver, with_integers_fixed(program, best.x), separate, timed=False
    )
    if not priced.found:
        raise SolverError("The search for integers ended without a schedule that keeps every limit.")
    bound = program.column_costs(best.x).sum() - best.gap
    gap = float(np.maximum(program.column_costs(priced.x).sum() - bound, 0.0))
    return replace(program, added=fixed.added), replace(priced, status=best.status, gap=gap)


def with_integers_fixed(program: Program, x: np.ndarray) -> Program:
    if program.integer is None:
        return program
    lower, upper = (np.where(program.integer, np.round(x), bound) for bound in (program.lower, program.upper))
    return replace(program, lower=lower, upper=upper, integer=None)
