"""The full engine: every row of the model goes to the solver at once."""

from dataclasses import replace

import numpy as np

from pypsa_gtsp.security import Limits
from pypsa_gtsp.solve.blocks import assembled, find_blocks
from pypsa_gtsp.solve.folding import Folding
from pypsa_gtsp.solve.integers import solve_program
from pypsa_gtsp.solve.post_outage import PostOutageRows, RowSizes, priced
from pypsa_gtsp.solve.program import Program, Rows, Solution
from pypsa_gtsp.solve.scaling import Scale
from pypsa_gtsp.solve.solver import Solver
from pypsa_gtsp.solve.wiring import Wiring


class FullEngine:
    """Solves programs that share one matrix, which must hold the voltage law."""

    def __init__(self, program: Program, wiring: Wiring, solver: Solver) -> None:
        self.solver, self.wiring = solver, wiring
        self._folding = Folding(program.matrix)
        self._kept = np.flatnonzero(~self._folding.mask)
        self._matrix = program.matrix[self._kept]
        row_of = np.full(len(program.row_lower) + 1, -1)
        row_of[self._kept] = np.arange(len(self._kept))
        self._folded_wiring = replace(wiring, balance=row_of[wiring.balance])
        self._post_outage = PostOutageRows(program.matrix, wiring) if wiring.monitor.has_outages else None

    def solve(self, program: Program) -> Solution:
        scale = Scale(self._folded_wiring.weight)
        return scale.undone(self._solve(scale.applied(program)))

    def _solve(self, program: Program) -> Solution:
        lower, upper = self._folding.bounds(program)
        folded = replace(program, lower=lower, upper=upper, matrix=self._matrix)
        folded = replace(
            folded, row_lower=program.row_lower[self._kept], row_upper=program.row_upper[self._kept]
        )
        sizes, limits = RowSizes(program.row_lower, program.row_upper, self.wiring.emergency_mw), Limits.of()
        if rows := self._post_outage:
            limits = rows.every(sizes)
            folded = folded.with_rows(
                Rows(rows.matrix(limits, sizes), *rows.bounds(limits, sizes), limits.keys)
            )
        if folded.integer is None or not self.solver.settings.is_built_in:
            _, solution = solve_program(self.solver, folded)
        else:
            solution = self._search_blocks(folded.flattened())
        if not solution.found:
            return solution
        duals = np.zeros(len(program.row_lower))
        duals[self._kept] = solution.row_duals[: len(self._kept)]
        self._folding.unfold(program, solution.x, solution.column_duals, duals)
        limits, outage_duals = priced(limits, solution.row_duals[len(self._kept) :])
        return replace(solution, row_duals=duals, outage_limits=limits, outage_duals=outage_duals)

    def _search_blocks(self, program: Program) -> Solution:
        """Search independent frames one by one: together, their search trees would multiply."""
        blocks = find_blocks(program, self._folded_wiring, np.arange(len(program.row_lower)))
        turns = (blocks[k] for k in self.solver.in_turn(program, [block.columns for block in blocks]))
        return assembled(
            program,
            (
                (block, solve_program(self.solver, program.part(block.columns, block.rows))[1])
                for block in turns
            ),
        )
