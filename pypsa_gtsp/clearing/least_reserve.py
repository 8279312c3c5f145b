"""The second objective of a market with reserves. Free offers could otherwise be accepted in any amount."""

import numpy as np

from pypsa_gtsp.arrays import by_frame, pick
from pypsa_gtsp.clearing.problem import Problem
from pypsa_gtsp.market.reserves import ReserveOffers, Reserves
from pypsa_gtsp.model.reserves import HELD, SHORTAGE, requirement_rows
from pypsa_gtsp.solve import Program, Solution
from pypsa_gtsp.solve.solver import FEASIBILITY
from pypsa_gtsp.solve.ties import SLIGHT


def least_reserve(problem: Problem, program: Program, schedule: Solution) -> np.ndarray:
    """The weights on a program's columns. They are zero if the schedule surely holds least already."""
    if HELD not in problem.matrices.m.variables or _holds_least(problem, program, schedule):
        return np.zeros(len(program.cost))
    return held_reserve(problem)


def held_reserve(problem: Problem) -> np.ndarray:
    return SLIGHT * problem.matrices.columns_named(HELD)


def _holds_least(problem: Problem, program: Program, schedule: Solution) -> bool:
    """Whether all that is held just fills requirements that share no offer. That spares a second solve."""
    matrices, market, x = problem.matrices, problem.market, schedule.x
    rows = by_frame(requirement_rows(matrices))
    is_exact = (rows >= 0) & (pick(program.matrix @ x - program.row_lower, rows) <= FEASIBILITY)
    counts_towards = Reserves(market).counts_towards
    outermost = is_exact & (is_exact.astype(float) @ counts_towards.T == 1)
    fills = outermost.astype(float) @ ReserveOffers(market).counts.T
    is_held = pick(x, by_frame(matrices.columns(HELD, "ReserveOffer"))) > FEASIBILITY
    if (fills > 1).any() or (is_held & (fills == 0)).any():
        return False
    # A shortage that costs no more than the reserve would be an equally good way to hold less.
    steps = np.flatnonzero(matrices.columns_named(f"{SHORTAGE}-.*") & (x < program.upper - FEASIBILITY))
    if not len(steps) or not len(schedule.row_duals):
        return not len(steps)
    worth = schedule.row_duals[: program.matrix.shape[0]] @ program.matrix
    return bool((program.cost[steps] > worth[steps] + SLIGHT).all())
