"""Attempt like frames in batches, so that the work around each solve is done for many at once.

A batch stacks the vectors of its *cases* along a first axis. `ReducedBlock` and `optimality` work along the
last axis, so they check and price a batch as they do one frame. A case that fails is solved again by itself.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import compress, groupby

import numpy as np

from pypsa_gtsp.errors import SolverError
from pypsa_gtsp.solve import optimality, tuning
from pypsa_gtsp.solve.highs import Highs
from pypsa_gtsp.solve.layout import PlacedPart
from pypsa_gtsp.solve.lazy import LazyEngine
from pypsa_gtsp.solve.program import Program, Rows, Solution, Status
from pypsa_gtsp.solve.reduced import ReducedBlock
from pypsa_gtsp.solve.scaling import Scale
from pypsa_gtsp.solve.shortcuts.column_screening import ColumnScreening
from pypsa_gtsp.solve.solver import FEASIBILITY, Solver


class ProgramBatch(Program):
    """Linear programs with one matrix, whose costs and bounds are by (case, x)."""

    def case(self, k: int) -> Program:
        assert self.added is not None
        added = Rows(self.added.matrix, self.added.lower[k], self.added.upper[k], self.added.keys)
        columns = self.cost[k], self.lower[k], self.upper[k]
        return Program(*columns, self.matrix, self.row_lower[k], self.row_upper[k], added=added)


class BatchingEngine(LazyEngine):
    """Takes to batches once a block has few rows left to find."""

    @cached_property
    def _frames_since_setback(self) -> Counter[ReducedBlock]:
        return Counter()

    def solutions(
        self, parts: Sequence[PlacedPart], program: Program
    ) -> Iterator[tuple[PlacedPart, Solution]]:
        if not self.solver.is_for_highs(program):
            yield from super().solutions(parts, program)
            return
        for block, run in _runs(parts):
            is_ready = self._frames_since_setback[block] >= tuning.FRAMES_TO_LEARN_FROM and block.is_light
            self._frames_since_setback[block] += len(run)
            if is_ready and len(run) >= tuning.FEWEST_CASES and block.width and not self.solver.is_distrusted:
                columns, rows = (
                    np.array([getattr(part, key) for part in run]) for key in ("columns", "rows")
                )
                batch = PlacedPart(
                    np.concatenate([part.frames for part in run]), columns, rows, block, run[0].entries
                )
                solution, is_solved = self._attempt(batch, program)
                yield batch, solution
                run = list(compress(run, ~is_solved))
                if is_solved.mean() < tuning.LEAST_SHARE_SOLVED:
                    self._frames_since_setback[block] = 0
            yield from super().solutions(run, program)

    def _attempt(self, batch: PlacedPart, program: Program) -> tuple[Solution, np.ndarray]:
        """Solve each case with the rows found so far. Only the cases that need no more rows get prices."""
        block, solver, scale = batch.reduced, self.solver, Scale(self.wiring.weight[batch.frames])
        numbers = scale.applied(batch.numbers(program, self.wiring))
        reduced = block.reduced(numbers, base_flows := block.begin(numbers), ProgramBatch)
        if isinstance(solver.highs, ColumnScreening):
            solution, is_solved = solver.highs.attempt(reduced, partial(_solve_each, solver))
        else:
            solution, is_solved = _solve_each(solver, solver.highs, reduced, None)
        is_solved &= optimality.holds(reduced, solution, solver.tolerance) & (
            reduced.lower <= reduced.upper
        ).all(-1)
        x = block.with_flows(solution.x, base_flows)
        is_solved &= (block.excess(x, numbers.rows) <= FEASIBILITY).all(axis=-1)
        if block.post_outage:
            is_solved[block.post_outage.broken(x, numbers.rows).frame] = False
        solution.row_duals[~is_solved] = 0.0
        return scale.undone(block.with_prices(solution, x, numbers)), is_solved


def _solve_each(
    solver: Solver, highs: Highs, batch: ProgramBatch, start: np.ndarray | None
) -> tuple[Solution, np.ndarray]:
    x, column_duals = np.zeros((2, *batch.cost.shape))
    duals, is_found = np.zeros((len(x), batch.matrix.shape[0] + len(batch.keys))), np.zeros(len(x), bool)
    with suppress(SolverError):
        for k in range(len(x)):
            if (found := highs.solve(batch.case(k), solver.seconds_left, None if k else start)).found:
                x[k] = found.x
                duals[k] = found.row_duals
                column_duals[k] = found.column_duals
                is_found[k] = True
    return Solution(Status.OPTIMAL, x, duals, column_duals), is_found


def _runs(parts: Sequence[PlacedPart]) -> Iterator[tuple[ReducedBlock, list[PlacedPart]]]:
    """Cut the neighbours that share a block and its entries into short runs of about one length."""
    for (block, _), group in groupby(parts, lambda part: (part.reduced, id(part.entries))):
        alike = list(group)
        count = -(-len(alike) // tuning.MOST_CASES)
        for k in range(count):
            yield block, alike[len(alike) * k // count : len(alike) * (k + 1) // count]
