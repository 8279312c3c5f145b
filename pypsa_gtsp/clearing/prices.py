"""The price stage: a rule that gives a schedule its duals, and leaves the schedule as it is."""

from collections.abc import Callable

from pypsa_gtsp.clearing.problem import Problem
from pypsa_gtsp.solve import Engine, Solution
from pypsa_gtsp.solve.integers import dispatch_at

PricingRule = Callable[[Problem, Engine, Solution], Solution]


def fixed_integer_prices(problem: Problem, engine: Engine, schedule: Solution) -> Solution:
    """The duals of the problem with its integers fixed.

    A schedule from our engines has them already. One from a user's own `n.optimize` call does not.
    """
    return schedule if len(schedule.row_duals) else dispatch_at(problem.program, schedule.x, engine.solve)
