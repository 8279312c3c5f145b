"""Measure how far a point is from optimal, and make a nearly optimal one exact.

These functions take a continuous program. `polish` and `has_spare_rows` take one without added rows.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

from pypsa_gtsp.arrays import product, transposed
from pypsa_gtsp.solve.program import Program, Solution, Status

EXACT = 1e-11
CLOSE = 1e-9
ACCEPTABLE = 1e-6

_REGULARISATION = 1e-9
_REFINEMENTS = 8
_ACTIVE_SET_GUESSES = 6


def reduced_costs(program: Program, x: np.ndarray, row_duals: np.ndarray) -> np.ndarray:
    count = program.matrix.shape[0]
    duals = program.gradient(x) - product(transposed(program.matrix), row_duals[..., :count])
    if program.added:
        duals -= product(transposed(program.added.matrix), row_duals[..., count:])
    return duals


def solution_at(program: Program, x: np.ndarray, row_duals: np.ndarray) -> Solution:
    return Solution(Status.OPTIMAL, x, row_duals, reduced_costs(program, x, row_duals))


def error(program: Program, solution: Solution) -> Any:
    """The largest relative breach of feasibility or complementarity: zero at an optimum."""
    x = solution.x
    parts = [
        (x, program.lower, program.upper),
        (product(program.matrix, x), program.row_lower, program.row_upper),
    ]
    if rows := program.added:
        parts.append((product(rows.matrix, x), rows.lower, rows.upper))
    values, lower, upper = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    duals = np.concatenate([solution.column_duals, solution.row_duals], axis=-1)
    above_lower, below_upper = values - lower, upper - values
    # Amounts and prices have scales of their own, so that a large one never excuses a wrong other.
    # Duals run off to any size on rows that contradict each other, so the costs cap their scale.
    amount, dual, cost = (
        np.abs(each).max(axis=-1, initial=0, keepdims=True)
        for each in (x, solution.row_duals, program.gradient(x))
    )
    amount, price = np.maximum(amount, 1.0), np.maximum(np.minimum(dual, 1e3 * cost), 1.0)
    infeasibility = -np.minimum(above_lower, below_upper) / amount
    idle_price = np.minimum(np.abs(duals) / price, np.where(duals > 0, above_lower, below_upper) / amount)
    return np.maximum(infeasibility, idle_price).max(axis=-1, initial=0)


def holds(program: Program, solution: Solution, tolerance: float) -> Any:
    """Whether a point and its rows' duals meet the conditions of an optimum, whatever a solver says."""
    return error(program, solution_at(program, solution.x, solution.row_duals)) <= tolerance


def polish(program: Program, solution: Solution) -> Solution:
    """Solve the optimality conditions on the bounds that `solution` shows to hold.

    An interior point leaves small prices on slack limits and small dispatch on idle units.
    """
    best = guess = solution
    for _ in range(_ACTIVE_SET_GUESSES):
        guess = _solve_on_active_set(program, guess)
        if (breach := error(program, guess)) <= max(EXACT, error(program, best)):
            best = guess
        if breach <= EXACT:
            break
    return best


def has_spare_rows(program: Program, solution: Solution) -> bool:
    """Whether more rows hold than the free columns can price, so that duals are not unique."""
    free = np.isnan(_held_at(solution.x, solution.column_duals, program.lower, program.upper))
    held = ~np.isnan(
        _held_at(program.matrix @ solution.x, solution.row_duals, program.row_lower, program.row_upper)
    )
    if free.sum() < held.sum():
        return True
    return bool(held.any() and structural_rank(program.matrix[held][:, free]) < held.sum())


def _held_at(value: np.ndarray, dual: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The bound that holds each value, or NaN. Of a dual and its slack, the smaller is zero."""
    return np.select(
        [(value - dual <= lower) | (lower == upper), value - dual >= upper], [lower, upper], np.nan
    )


def _solve_on_active_set(program: Program, start: Solution) -> Solution:
    column_bound = _held_at(start.x, start.column_duals, program.lower, program.upper)
    row_bound = _held_at(program.matrix @ start.x, start.row_duals, program.row_lower, program.row_upper)
    free, held = np.flatnonzero(np.isnan(column_bound)), np.flatnonzero(~np.isnan(row_bound))
    x, duals = np.where(np.isnan(column_bound), start.x, column_bound), np.zeros(len(row_bound))
    duals[held] = start.row_duals[held]
    if len(free):
        rows = program.matrix[held]
        block = rows[:, free]
        curvature = (
            sp.csr_array((len(free),) * 2) if program.hessian is None else program.hessian[free][:, free]
        )
        # Regularised steps from the last point converge even where the optimum is not unique.
        damping = sp.diags_array(np.repeat([_REGULARISATION, -_REGULARISATION], [len(free), len(held)]))
        lu = splu((sp.block_array([[curvature, block.T], [block, None]]) + damping).tocsc())
        for _ in range(_REFINEMENTS):
            step = lu.solve(
                np.r_[block.T @ duals[held] - program.gradient(x)[free], row_bound[held] - rows @ x]
            )
            x[free] += step[: len(free)]
            duals[held] -= step[len(free) :]
            if np.abs(step).max() < EXACT:
                break
    return solution_at(program, x, duals)
