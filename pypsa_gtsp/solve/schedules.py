"""One participant's own program with integers, and the questions that column generation asks of it."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.errors import SolverError
from pypsa_gtsp.solve.program import Program, Solution
from pypsa_gtsp.solve.solver import FEASIBILITY, Solver

WHOLE = 1e-7
"""A value this near a whole number counts as whole."""

# A bound within this of holding, in MW or in status, counts as holding.
_HOLDS = 1e-7
_EXACTLY = 1e-11


def is_fractional(values: np.ndarray) -> np.ndarray:
    return np.abs(values - np.round(values)) > WHOLE


def best_schedule(solver: Solver, program: Program) -> Solution:
    """The optimum of a linear program with integers, without duals. Mostly the relaxation has it."""
    found = solver.solve(replace(program, integer=None))
    if found.found and is_fractional(found.x[program.integer]).any():
        return solver.search(program, np.inf, strict=True) or found
    return found


def as_a_mix(solver: Solver, program: Program, point: np.ndarray) -> tuple[list[np.ndarray], bool]:
    """Write a point of the relaxation as a mix of schedules. Return those found, and whether they make it up.

    This is Carathéodory's construction. Take a schedule on the smallest face that holds the point, and give
    it all the weight that leaves the rest feasible. The rest then lies on a smaller face. The construction
    always succeeds where the relaxation is the convex hull.
    """
    count, schedules = len(point), list[np.ndarray]()
    matrix = sp.vstack([sp.eye_array(count), program.matrix], format="csr")
    lower = np.concatenate([program.lower, program.row_lower])
    upper = np.concatenate([program.upper, program.row_upper])
    rest, weight = point, 1.0
    for _ in range(count + 1):
        if not is_fractional(rest[program.integer] / weight).any():
            return [*schedules, rest / weight], True
        activity = matrix @ rest
        above, below = activity - weight * lower, weight * upper - activity
        least = np.where((below <= _HOLDS) & (above > _HOLDS), upper, lower)
        most = np.where(above <= _HOLDS, lower, upper)
        face = replace(program, lower=least[:count], upper=most[:count])
        found = best_schedule(solver, replace(face, row_lower=least[count:], row_upper=most[count:]))
        if not found.found:
            break
        schedules.append(found.x)
        taken = matrix @ found.x
        room, use = np.r_[above, below], np.r_[taken - lower, upper - taken]
        is_used = np.isfinite(use) & (use > _HOLDS) & (room > _HOLDS)
        share = np.min(room[is_used] / use[is_used], initial=weight)
        rest, weight = rest - share * found.x, weight - share
        if weight <= _HOLDS:
            return schedules, bool(np.abs(rest).max() <= _HOLDS * (1 + np.abs(point).max()))
    return schedules, False


def dispatches_of(program: Program, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, Program]:
    """All that a participant can do with the integers of `x`.

    Return the columns that can still move, the values of the others, and the program of the former.
    """
    assert program.integer is not None
    lower, upper = (np.where(program.integer, np.round(x), each) for each in (program.lower, program.upper))
    entries = program.matrix.tocoo(copy=True)
    entries.eliminate_zeros()
    row, column, factor = entries.row, entries.col, entries.data

    def by_row(values: np.ndarray) -> np.ndarray:
        return np.bincount(row, values, program.matrix.shape[0])

    # A unit that is off has no output, no pieces and no reserve, which makes most rows needless.
    while True:
        is_free = lower < upper
        cheap, dear = (np.where(sign * factor > 0, lower[column], upper[column]) for sign in (1, -1))
        least, most = by_row(factor * cheap), by_row(factor * dear)
        for is_forced, end in (
            (least >= program.row_upper - _EXACTLY, cheap),
            (most <= program.row_lower + _EXACTLY, dear),
        ):
            at = is_forced[row] & is_free[column]
            lower[column[at]] = upper[column[at]] = end[at]
        if (is_free == (lower < upper)).all():
            break
    constant = np.where(is_free, 0.0, lower)
    used = program.matrix @ constant
    if (least > program.row_upper + 100 * FEASIBILITY).any() or (
        most < program.row_lower - 100 * FEASIBILITY
    ).any():
        raise SolverError("A schedule that the solver has found breaks its participant's own limits.")
    row_lower, row_upper = program.row_lower - used, program.row_upper - used
    free_count = by_row(is_free[column])
    is_needed = (free_count > 0) & ((most > program.row_upper) | (least < program.row_lower))
    alone = (is_needed & (free_count == 1))[row] & is_free[column]
    ends = row_lower[row[alone]] / factor[alone], row_upper[row[alone]] / factor[alone]
    np.maximum.at(lower, column[alone], np.minimum(*ends))
    np.minimum.at(upper, column[alone], np.maximum(*ends))
    free, rows = np.flatnonzero(is_free), np.flatnonzero(is_needed & (free_count > 1))
    bounds = np.minimum(lower, upper)[free], upper[free]
    own = Program(
        program.cost[free], *bounds, program.matrix[rows][:, free], row_lower[rows], row_upper[rows]
    )
    return free, constant, own
