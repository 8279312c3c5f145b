"""The lazy engine: solve the grid apart from the rest, and add only the limits that matter."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pypsa_gtsp.arrays import pick
from pypsa_gtsp.solve.blocks import assembled
from pypsa_gtsp.solve.layout import Layout, PlacedPart
from pypsa_gtsp.solve.program import Program, Solution
from pypsa_gtsp.solve.reduced import ReducedBlock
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

    def __init__(
        self,
        program: Program,
        wiring: Wiring,
        solver: Solver,
        split: bool = True,
        block: type[ReducedBlock] = ReducedBlock,
    ) -> None:
        self.solver, self.wiring = solver, wiring
        self.layout = Layout(program, wiring, split, block)

    def solve(self, program: Program) -> Solution:
        folding = self.layout.folding
        lower, upper = folding.bounds(program)
        solved = self.solutions(self.layout.parts, replace(program, lower=lower, upper=upper))
        solution = self.solver.in_one_go(program, partial(assembled, program, solved))
        if solution.found:
            folding.unfold(program, solution.x, solution.column_duals, solution.row_duals)
        return solution

    def solutions(
        self, parts: Sequence[PlacedPart], program: Program
    ) -> Iterator[tuple[PlacedPart, Solution]]:
        for number in self.solver.in_turn(program, [part.others for part in parts]):
            yield parts[number], parts[number].solve(self.solver, program, self.wiring)
