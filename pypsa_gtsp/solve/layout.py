"""Lay a program's blocks out for elimination. Blocks that are alike share one `ReducedBlock`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import mask_of, pick, touches
from pypsa_gtsp.solve.blocks import Part, find_blocks
from pypsa_gtsp.solve.folding import Folding
from pypsa_gtsp.solve.program import Program, Solution
from pypsa_gtsp.solve.reduced import ReducedBlock
from pypsa_gtsp.solve.scaling import Scale
from pypsa_gtsp.solve.solver import Solver
from pypsa_gtsp.solve.wiring import Wiring


@dataclass(frozen=True, eq=False)
class PlacedPart(Part):
    """A block in the order of its `ReducedBlock`: positions in the program, -1 for a gap."""

    reduced: ReducedBlock

    @classmethod
    def stacked(cls, parts: Sequence["PlacedPart"]) -> "PlacedPart":
        """Make a series of blocks that share their `ReducedBlock`, and have one frame each."""
        columns, rows = (np.array([getattr(part, key) for part in parts]).T for key in ("columns", "rows"))
        return cls(np.concatenate([part.frames for part in parts]), columns, rows, parts[0].reduced)

    @property
    def others(self) -> np.ndarray:
        """The columns that are not flows."""
        return self.columns[: self.reduced.width]

    def solve(self, solver: Solver, program: Program, wiring: Wiring) -> Solution:
        scale = Scale(wiring.weight[self.frames])
        block = scale.applied(self._of_program(program))
        return scale.undone(self.reduced.solve(solver, block, *self._of_wiring(wiring)))

    def attempt(self, solver: Solver, program: Program, wiring: Wiring) -> tuple[Solution, np.ndarray]:
        """Solve a series with the rows and columns found so far, and say for which cases they do."""
        scale = Scale(wiring.weight[self.frames])
        series = scale.applied(self._of_program(program))
        solution, is_solved = self.reduced.attempt(solver, series, *self._of_wiring(wiring))
        return scale.undone(solution), is_solved

    def _of_wiring(self, wiring: Wiring) -> tuple[np.ndarray, np.ndarray]:
        return wiring.fixed_shift[self.frames], wiring.emergency_mw[self.frames]

    def _of_program(self, program: Program) -> Program:
        """Its vectors. Only the costs cover the flows, which have no bounds."""
        # A series is read case by case, which is the order in memory.
        columns, others, rows = self.columns.T, self.others.T, self.rows.T
        return Program(
            cost=pick(program.cost, columns).T,
            lower=program.lower[others].T,
            upper=program.upper[others].T,
            matrix=program.matrix,
            row_lower=pick(program.row_lower, rows).T,
            row_upper=pick(program.row_upper, rows).T,
            hessian=program.hessian_on(self.others),
            integer=program.integer_on(self.others),
        )

    def of_solution(self, solution: Solution) -> Solution:
        """Its share of a solution, without the flows."""
        limits = solution.outage_limits
        own = np.isin(limits.frame, self.frames)
        return Solution(
            solution.status,
            solution.x[self.others],
            pick(solution.row_duals, self.rows),
            solution.column_duals[self.others],
            outage_limits=replace(limits[own], frame=np.searchsorted(self.frames, limits.frame[own])),
            outage_duals=solution.outage_duals[own],
        )


class Layout:
    """Serves every program that has the same matrix and wiring, whatever its costs and bounds."""

    def __init__(self, program: Program, wiring: Wiring, split: bool) -> None:
        self._wiring, matrix = wiring, program.matrix
        row_count, column_count = matrix.shape
        self._is_flow, self._is_balance = (
            mask_of(wiring.flow, column_count),
            mask_of(wiring.balance, row_count),
        )
        on_flows = touches(matrix, self._is_flow)
        self._is_lazy = (on_flows | mask_of(wiring.limits, row_count)) & ~self._is_balance
        self.folding = Folding(matrix, spared=self._is_lazy | self._is_balance)
        # The gaps point at this last, empty row.
        starts = np.append(matrix.indptr, matrix.indptr[-1])
        self._matrix = sp.csr_array((matrix.data, matrix.indices, starts), (row_count + 1, column_count))
        self._local_column, self._local_row = np.full(column_count + 1, -1), np.full(row_count + 1, -1)
        self._shared: dict[tuple[Any, ...], ReducedBlock] = {}
        blocks = find_blocks(program, wiring, np.flatnonzero(~self.folding.mask), split)
        self.parts = [self._lay_out(block) for block in blocks]
        del self._shared, self._local_column, self._local_row

    def _lay_out(self, block: Part) -> PlacedPart:
        wiring, frames = self._wiring, block.frames
        others = block.columns[~self._is_flow[block.columns]]
        columns = np.concatenate([others, wiring.flow[frames].ravel()])
        is_lazy = self._is_lazy[block.rows]
        plain = block.rows[~is_lazy & ~self._is_balance[block.rows]]
        rows = np.concatenate([wiring.balance[frames].ravel(), plain, block.rows[is_lazy]])
        column_of, row_of = self._local_column, self._local_row
        column_of[columns], row_of[rows] = np.arange(len(columns)), np.arange(len(rows))
        column_of[-1] = row_of[-1] = -1

        part = self._matrix[rows]
        matrix = sp.csr_array(
            (part.data, column_of[part.indices], part.indptr), shape=(len(rows), len(columns))
        )
        local = replace(
            wiring,
            monitor=wiring.monitor[frames],
            link=column_of[wiring.link[frames]],
            flow=len(others) + np.arange(wiring.flow[frames].size).reshape(wiring.flow[frames].shape),
            balance=np.arange(wiring.balance[frames].size).reshape(wiring.balance[frames].shape),
            shift=column_of[wiring.shift[frames]],
            limits=row_of[wiring.limits[:, frames]],
            weight=wiring.weight[frames],
            storage=wiring.storage[:0],
            ratings=column_of[np.intersect1d(wiring.ratings, others)]
            if len(wiring.ratings)
            else wiring.ratings,
        )
        arrays = (
            matrix.indptr,
            matrix.indices,
            matrix.data,
            local.shift,
            local.link,
            local.limits,
            local.ratings,
        )
        first_lazy = len(rows) - int(is_lazy.sum())
        key = (
            len(others),
            first_lazy,
            *local.monitor.topology_of,
            *local.monitor.contingencies_of,
            np.isnan(wiring.emergency_mw[frames]).tobytes() if len(wiring.ratings) else None,
            *(array.tobytes() for array in arrays),
        )
        if key not in self._shared:
            self._shared[key] = ReducedBlock(matrix, local, first_lazy)
        return PlacedPart(frames, columns, rows, self._shared[key])
