"""The price stage: a rule that gives a schedule its duals, and leaves the schedule as it is."""

import re
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from time import monotonic

import numpy as np

from pypsa_gtsp.arrays import by_frame, mask_of, pick
from pypsa_gtsp.clearing.problem import Problem
from pypsa_gtsp.errors import InputError, SolverError, listing
from pypsa_gtsp.model.fast_start import fast_start_program
from pypsa_gtsp.model.limits import LINK_RATING_ROWS
from pypsa_gtsp.model.participants import NETWORK, Participants
from pypsa_gtsp.progress import is_watched, status_line
from pypsa_gtsp.solve import Engine, Program, Solution
from pypsa_gtsp.solve.hull import hull_duals
from pypsa_gtsp.solve.integers import dispatch_at

PricingRule = Callable[[Problem, Engine, Solution], Solution]


def fixed_integer_prices(problem: Problem, engine: Engine, schedule: Solution) -> Solution:
    """The duals of the problem with its integers fixed.

    A schedule from our engines has them already. One from a user's own `n.optimize` call does not.
    """
    return schedule if len(schedule.row_duals) else dispatch_at(problem.program, schedule.x, engine.solve)


def fast_start_prices(problem: Problem, engine: Engine, schedule: Solution) -> Solution:
    """The same, except that fast-start units may be partly on where they are scheduled on."""
    program = fast_start_program(problem.market, problem.matrices, schedule.x)
    if program is None:
        return fixed_integer_prices(problem, engine, schedule)
    if not (run := _solve_untimed(problem, program)).found:
        raise SolverError("The program of fast-start prices has no optimum, although there is a schedule.")
    return _with_duals(problem, schedule, run)


def convex_hull_prices(problem: Problem, engine: Engine, schedule: Solution) -> Solution:
    """The duals of the problem in which each participant may mix its own feasible schedules."""
    program, wiring, settings = problem.program, problem.wiring, problem.solver
    if program.integer is None:
        return fixed_integer_prices(problem, engine, schedule)
    is_own = Participants(problem.market, problem.matrices).of_row > NETWORK
    # Flows after outages depend on links and lost generators through rows that the engines write.
    shared = program.matrix[~is_own].indices, wiring.link.ravel(), wiring.output.ravel()
    is_shared = mask_of(np.concatenate(shared), len(program.cost))
    deadline = monotonic() + float(settings.options.get("time_limit", np.inf)) * settings.time_share
    with status_line() if is_watched() else nullcontext(lambda text: None) as show:
        run = hull_duals(
            program,
            is_own,
            is_shared,
            schedule.x,
            partial(_solve_untimed, problem),
            deadline,
            lambda gap: show(f"Finding convex-hull prices: the gap is {gap:.3%}"),
        )
    return replace(_with_prices_of_links(problem, _with_duals(problem, schedule, run)), pricing_gap=run.gap)


PRICING_RULES: dict[str, PricingRule] = {
    "fixed": fixed_integer_prices,
    "fast_start": fast_start_prices,
    "convex_hull": convex_hull_prices,
}


def require_a_hull(problem: Problem) -> None:
    """Refuse what only the model shows, since a user's own function has added it."""
    program, matrices = problem.program, problem.matrices
    if program.integer is None:
        return
    if program.hessian is not None:
        places = map(matrices.describe_column, program.hessian.nonzero()[0][:4])
        raise InputError(f"pricing='convex_hull' cannot price the quadratic cost of {listing(places, 3)}.")
    unowned = program.integer & (Participants(problem.market, matrices).of_column == NETWORK)
    if unowned.any():
        places = map(matrices.describe_column, np.flatnonzero(unowned)[:4])
        raise InputError(
            "pricing='convex_hull' cannot price integer variables that belong to no participant: "
            f"{listing(places, 3)}."
        )


def _solve_untimed(problem: Problem, program: Program) -> Solution:
    """A schedule must be priced, however late it is."""
    options = {key: value for key, value in problem.solver.options.items() if key != "time_limit"}
    return replace(problem, solver=replace(problem.solver, options=options)).solve(program)


def _with_duals(problem: Problem, schedule: Solution, run: Solution) -> Solution:
    """Give a schedule the duals of a pricing run, whose program has more columns and rows."""
    return replace(
        schedule,
        row_duals=run.row_duals[: len(problem.program.row_lower)],
        column_duals=run.column_duals[: len(problem.program.cost)],
        outage_limits=run.outage_limits,
        outage_duals=run.outage_duals,
    )


def _with_prices_of_links(problem: Problem, priced: Solution) -> Solution:
    """A link that mixes schedules has no rows of its own in the master. Its rating takes their price."""
    program, matrices, system = problem.program, problem.matrices, problem.market.system
    if not (is_discrete := system.has_discrete_choice("Link")).any():
        return priced
    columns = problem.wiring.link
    unpaid = pick(program.cost - priced.row_duals @ program.matrix, columns)
    if len(limits := priced.outage_limits):
        monitor, links = problem.wiring.monitor, system.branch_slice("Link")
        unpaid -= monitor.prices_of_flows(limits, priced.outage_duals, links).reshape(unpaid.shape)
    names = [
        name for name in matrices.m.constraints if re.fullmatch(LINK_RATING_ROWS, name) and "upper" in name
    ]
    rows, duals = by_frame(matrices.rows(names, "Link")), priced.row_duals.copy()
    duals[rows[(rows >= 0) & is_discrete]] += unpaid[(rows >= 0) & is_discrete]
    return replace(priced, row_duals=duals)
