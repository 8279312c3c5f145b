"""The lazy engine: solve the grid apart from the rest, and add only the limits that matter."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from pypsa_gtsp.arrays import are_equal, have_one_pattern, pick
from pypsa_gtsp.errors import SolverError
from pypsa_gtsp.solve.blocks import assembled
from pypsa_gtsp.solve.layout import Layout
from pypsa_gtsp.solve.program import Program, Solution
from pypsa_gtsp.solve.rehearsal import with_idle_storage
from pypsa_gtsp.solve.series import Sequencer
from pypsa_gtsp.solve.solver import Solver
from pypsa_gtsp.solve.wiring import Wiring


def obstacle_to_lazy(program: Program, wiring: Wiring) -> str | None:
    """Say why flows cannot be eliminated from a program, or return None if they can."""
    flows = wiring.flow[wiring.flow >= 0]
    if program.hessian is not None and program.hessian[flows].nnz:
        return "a cost is quadratic in a flow"
    balances = wiring.balance[wiring.balance >= 0]
    if (program.row_lower[balances] != program.row_upper[balances]).any():
        return "a bus balance is not an equality"
    if not len(flows):
        return None
    # Any other entry would show in the balances of these flows, which no pattern relates.
    x = np.zeros(len(program.cost))
    x[flows] = np.random.default_rng(0).uniform(1, 2, len(flows))
    outflow = pick(x, wiring.flow) @ wiring.monitor.topology_of[0].grid.incidence
    if np.abs(pick(program.matrix @ x, wiring.balance) + outflow).max() > 1e-11:
        return "the flows in a bus balance have been changed"
    return None


class LazyEngine:
    """Solves programs that share one matrix, which must not hold the voltage law.

    With `split`, independent frames are solved one by one, each warm from the last. Without it
    they stay one block, which is faster for solving a small program again and again.
    """

    name = "lazy"

    def __init__(self, program: Program, wiring: Wiring, solver: Solver, split: bool = True) -> None:
        self.solver, self._wiring = solver, wiring
        self._matrix, self._hessian = program.matrix, program.hessian
        self._layout = Layout(program, wiring, split)
        self._sequencer = Sequencer(solver, self._layout.parts)

    def moves_on_to(self, program: Program, wiring: Wiring) -> bool:
        """Take on another model if only its numbers differ, with all that has been learnt of this one."""
        is_alike = (
            have_one_pattern(self._hessian, program.hessian)
            and are_equal(self._matrix, program.matrix)
            and self._wiring.is_laid_out_as(wiring)
        )
        if is_alike:
            self._wiring = wiring
        return is_alike

    def solve(self, program: Program) -> Solution:
        self._rehearse(program)
        folding = self._layout.folding
        lower, upper = folding.bounds(program)
        solved = self._sequencer.solutions(replace(program, lower=lower, upper=upper), self._wiring)
        solution = self.solver.in_one_go(program, partial(assembled, program, solved))
        if solution.found:
            folding.unfold(program, solution.x, solution.column_duals, solution.row_duals)
        return solution

    def _rehearse(self, program: Program) -> None:
        """Give each large block that storage joins a guess to start from."""
        wiring = self._wiring
        if not (len(wiring.storage) and program.is_linear and self.solver.settings.is_built_in):
            return
        large = [part for part in self._layout.parts if part.reduced.wants_a_guess]
        if not large:
            return
        idle = with_idle_storage(program, wiring)
        apart = LazyEngine(idle, replace(wiring, storage=wiring.storage[:0]), self.solver)
        # The real program can do without a guess, and reports its own failure.
        with suppress(SolverError):
            if len(apart._layout.parts) >= len(wiring.flow) and (guess := apart.solve(idle)).found:
                # Storage is the first to move.
                guess.column_duals[wiring.storage] = 0.0
                for part in large:
                    part.reduced.start_from(part.of_solution(guess))
