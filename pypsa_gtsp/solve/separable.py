"""The optimum of each part of a program whose parts share no row."""

from dataclasses import replace

import numpy as np

from pypsa_gtsp.solve.integers import solve_program
from pypsa_gtsp.solve.program import Program, Status
from pypsa_gtsp.solve.schedules import is_fractional
from pypsa_gtsp.solve.solver import Solver, SolverSettings


def least_costs(program: Program, of_column: np.ndarray, of_row: np.ndarray, count: int) -> np.ndarray:
    """For each of `count` parts: its least cost, and the sum of the sizes of that cost's terms.

    Columns and rows of part -1 are left out. The cost is infinite for a part that is infeasible or unbounded.
    """
    solver, costs = Solver(SolverSettings()), np.zeros((2, count))
    columns = np.flatnonzero(of_column >= 0)
    whole, parts = program.part(columns, np.flatnonzero(of_row >= 0)), of_column[columns]
    # One relaxation of them all settles most.
    _, relaxed = solve_program(solver, replace(whole, integer=None))
    if relaxed.found:
        terms = whole.column_costs(relaxed.x)
        costs[:] = [np.bincount(parts, each, count) for each in (terms, np.abs(terms))]
        parts = parts[:0] if whole.integer is None else parts[whole.integer & is_fractional(relaxed.x)]
    for part in np.unique(parts):
        own = program.part(np.flatnonzero(of_column == part), np.flatnonzero(of_row == part))
        _, best = solve_program(solver, own)
        if best.found:
            costs[:, part] = (terms := own.column_costs(best.x)).sum(), np.abs(terms).sum()
        else:
            costs[:, part] = np.inf if best.status is Status.INFEASIBLE else -np.inf, 0.0
    return costs
