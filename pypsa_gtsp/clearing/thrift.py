"""Among a window's equally good schedules, choose the one that leaves most to the next."""

from dataclasses import replace

import numpy as np

from pypsa_gtsp.clearing.problem import Engine, Problem
from pypsa_gtsp.errors import SolverError
from pypsa_gtsp.market import STORAGE
from pypsa_gtsp.solve import Program, Solution
from pypsa_gtsp.solve.integers import with_integers_fixed

# Per MWh, and well above the solvers' tolerance. Where that sways a real choice, money is given more weight.
_WEIGHT_OF_SPILL, _WEIGHT_OF_LEVEL = 1e-2, -1e-4
_WEIGHTS_OF_MONEY = (10.0, 1000.0)


def thriftiest(
    problem: Problem, engine: Engine, solution: Solution, last_kept: int, program: Program | None = None
) -> Solution:
    """Spill least, and then store most. The prices of one optimum are those of every other, so they stay."""
    program, preference = program or problem.program, _preference(problem, last_kept)
    if not preference.any():
        return solution
    x, cost = solution.x, program.gradient(solution.x)
    linear = replace(with_integers_fixed(program, x), hessian=None)
    if program.hessian is not None:
        # All optima agree wherever the cost curves.
        curved = program.hessian.diagonal() != 0
        linear = replace(
            linear, lower=np.where(curved, x, linear.lower), upper=np.where(curved, x, linear.upper)
        )
    for weight in _WEIGHTS_OF_MONEY:
        try:
            other = problem.solve(replace(linear, cost=weight * cost + preference), engine)
        except SolverError:
            break
        if other.found and cost @ (other.x - x) <= 1e-9 + 1e-12 * np.abs(cost * x).sum():
            return replace(solution, x=other.x)
    return solution


def _preference(problem: Problem, last_kept: int) -> np.ndarray:
    matrices, system = problem.matrices, problem.market.system
    hours = system.n.snapshot_weightings["stores"].to_numpy()[:, np.newaxis]
    weights = np.zeros(len(problem.program.cost) + 1)
    weights[matrices.columns("StorageUnit-spill", "StorageUnit")] = _WEIGHT_OF_SPILL * hours
    for component, (level, _, _) in STORAGE.items():
        weights[matrices.columns(f"{component}-{level}", component)[..., last_kept, :]] = _WEIGHT_OF_LEVEL
    return weights[:-1]
