"""Lay a program's blocks out for elimination. Blocks that are alike share one `ReducedBlock`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import mask_of, pick, touches
from pypsa_gtsp.solve.blocks import Part, find_blocks
from pypsa_gtsp.solve.folding import Folding
from pypsa_gtsp.solve.post_outage import RowSizes
from pypsa_gtsp.solve.program import Program, Solution
from pypsa_gtsp.solve.reduced import BlockNumbers, ReducedBlock
from pypsa_gtsp.solve.scaling import Scale
from pypsa_gtsp.solve.solver import Solver
from pypsa_gtsp.solve.wiring import Wiring


@dataclass(frozen=True, eq=False)
class PlacedPart(Part):
    """A block in the order of its `ReducedBlock`: positions in the program, -1 for a gap."""

    reduced: ReducedBlock
    entries: np.ndarray
    """Those of its matrix. Parts with equal entries hold the same array."""

    @property
    def others(self) -> np.ndarray:
        """The columns that are not flows."""
        return self.columns[..., : self.reduced.width]

    def solve(self, solver: Solver, program: Program, wiring: Wiring) -> Solution:
        scale = Scale(wiring.weight[self.frames])
        return scale.undone(self.reduced.solve(solver, scale.applied(self.numbers(program, wiring))))

    def numbers(self, program: Program, wiring: Wiring) -> BlockNumbers:
        lower, upper = (pick(bound, self.rows) for bound in (program.row_lower, program.row_upper))
        return BlockNumbers(
            entries=self.entries,
            cost=pick(program.cost, self.columns),
            lower=program.lower[self.others],
            upper=program.upper[self.others],
            rows=RowSizes(lower, upper, wiring.emergency_mw[self.frames]),
            fixed_shift=wiring.fixed_shift[self.frames],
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

    def __init__(self, program: Program, wiring: Wiring, split: bool, block: type[ReducedBlock]) -> None:
        self._wiring, self._block, matrix = wiring, block, program.matrix
        row_count, column_count = matrix.shape
        self._integer = program.integer
        self._is_flow = mask_of(wiring.flow, column_count)
        self._is_balance = mask_of(wiring.balance, row_count)
        on_flows = touches(matrix, self._is_flow)
        self._is_lazy = (on_flows | mask_of(wiring.limits, row_count)) & ~self._is_balance
        self.folding = Folding(matrix, spared=self._is_lazy | self._is_balance)
        # The gaps point at this last, empty row.
        starts = np.append(matrix.indptr, matrix.indptr[-1])
        self._matrix = sp.csr_array((matrix.data, matrix.indices, starts), (row_count + 1, column_count))
        self._local_column, self._local_row = np.full(column_count + 1, -1), np.full(row_count + 1, -1)
        self._shared: dict[tuple[Any, ...], ReducedBlock] = {}
        self._entries: dict[bytes, np.ndarray] = {}
        blocks = find_blocks(program, wiring, np.flatnonzero(~self.folding.mask), split)
        self.parts = [self._lay_out(each) for each in blocks]
        del self._shared, self._entries, self._local_column, self._local_row

    def _lay_out(self, block: Part) -> PlacedPart:
        wiring, frames, ratings = self._wiring, block.frames, self._wiring.ratings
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
            output=column_of[wiring.output[frames]],
            flow=len(others) + np.arange(wiring.flow[frames].size).reshape(wiring.flow[frames].shape),
            balance=np.arange(wiring.balance[frames].size).reshape(wiring.balance[frames].shape),
            shift=column_of[wiring.shift[frames]],
            limits=row_of[wiring.limits[:, frames]],
            weight=wiring.weight[frames],
            intertemporal=wiring.intertemporal[:0],
            status=column_of[self._statuses_of(block)],
            ratings=column_of[np.intersect1d(ratings, others)] if len(ratings) else ratings,
        )
        arrays = matrix.indptr, matrix.indices, local.shift, local.link, local.limits
        first_lazy = len(rows) - int(is_lazy.sum())
        # Frames that differ only in their balances or plain rows, as by an efficiency, can share a block.
        fixed_entries = matrix.data[matrix.indptr[first_lazy] if len(frames) == 1 else 0 :]
        key = (
            len(others),
            first_lazy,
            *local.monitor.topology_of,
            *local.monitor.contingencies_of,
            np.isnan(wiring.emergency_mw[frames]).tobytes() if len(wiring.ratings) else None,
            *(array.tobytes() for array in (*arrays, fixed_entries, local.output, local.ratings)),
        )
        if key not in self._shared:
            self._shared[key] = self._block(matrix, local, first_lazy)
        entries = self._entries.setdefault(matrix.data.tobytes(), matrix.data)
        return PlacedPart(frames, columns, rows, self._shared[key], entries)

    def _statuses_of(self, block: Part) -> np.ndarray:
        """A fixed status may stand in no row, and so in another block."""
        status = self._wiring.status[block.frames]
        return (
            status[:, :0] if self._integer is None else np.where(np.isin(status, block.columns), status, -1)
        )
