"""The schedule stage: find the optimum, and break the ties that matter by a second objective."""

from functools import partial

import numpy as np

from pypsa_gtsp.clearing.formulation import Formulation
from pypsa_gtsp.clearing.least_reserve import held_reserve, least_reserve
from pypsa_gtsp.clearing.problem import Problem
from pypsa_gtsp.market import STORAGE
from pypsa_gtsp.solve import Engine, Solution
from pypsa_gtsp.solve.ties import SLIGHT, break_ties


def find_schedule(formulation: Formulation, engine: Engine) -> Solution:
    problem, kept, schedule = formulation.problem, formulation.task.kept, formulation.optimum(engine)
    if not schedule.found:
        return schedule
    preference = least_spill(problem, kept - 1) if kept else np.zeros(1)
    # Once the schedule moves for another reason, its reserve is open again.
    preference = (
        preference + held_reserve(problem)
        if preference.any()
        else least_reserve(problem, problem.program, schedule)
    )
    return break_ties(partial(problem.solve, engine=engine), problem.program, schedule, preference)


def least_spill(problem: Problem, last_kept: int) -> np.ndarray:
    """Spill least, and then store most, so that the next window gets all that this one can leave it."""
    matrices, system = problem.matrices, problem.market.system
    hours = system.n.snapshot_weightings["stores"].to_numpy()[:, np.newaxis]
    weights = np.zeros(len(problem.program.cost) + 1)
    weights[matrices.columns("StorageUnit-spill", "StorageUnit")] = 100 * SLIGHT * hours
    for component, (level, _, _) in STORAGE.items():
        weights[matrices.columns(f"{component}-{level}", component)[..., last_kept, :]] = -SLIGHT
    return weights[:-1]
