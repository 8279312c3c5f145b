"""The lazy engine: solve the grid apart from the rest, and add only the limits that matter."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import pick
from pypsa_gtsp.security import Limits
from pypsa_gtsp.solve.blocks import Part, find_blocks
from pypsa_gtsp.solve.folding import Folding
from pypsa_gtsp.solve.program import Program, Solution, Status
from pypsa_gtsp.solve.reduced import ReducedBlock
from pypsa_gtsp.solve.scaling import solve_at_scale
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


@dataclass(frozen=True, eq=False)
class _PlacedPart:
    """A block in the layout of its `ReducedBlock`: positions in the program, -1 for a gap."""

    frames: np.ndarray
    others: np.ndarray
    columns: np.ndarray
    rows: np.ndarray
    reduced: ReducedBlock


class LazyEngine:
    """Solves programs that share one matrix, which must not hold the voltage law.

    With `split`, independent frames are solved one by one, each warm from the last. Without it
    they stay one block, which is faster for solving a small program again and again.
    """

    name = "lazy"

    def __init__(self, program: Program, wiring: Wiring, solver: Solver, split: bool = True) -> None:
        self.solver, self._wiring = solver, wiring
        matrix = program.matrix
        self._is_flow = _mask(wiring.flow, matrix.shape[1])
        self._is_balance = _mask(wiring.balance, matrix.shape[0])
        entries = np.r_[0, np.cumsum(self._is_flow[matrix.indices] & (matrix.data != 0), dtype=np.int32)]
        on_flows = np.diff(entries[matrix.indptr]) > 0
        self._is_lazy = (on_flows | _mask(wiring.limits, matrix.shape[0])) & ~self._is_balance
        self._folding = Folding(matrix, spared=self._is_lazy | self._is_balance)
        # The gaps of a layout point at this last, empty row.
        starts = np.append(matrix.indptr, matrix.indptr[-1])
        self._matrix = sp.csr_array((matrix.data, matrix.indices, starts), (len(starts) - 1, matrix.shape[1]))
        self._local_column, self._local_row = (
            np.full(matrix.shape[1] + 1, -1),
            np.full(matrix.shape[0] + 1, -1),
        )
        self._shared: dict[tuple[Any, ...], ReducedBlock] = {}
        blocks = find_blocks(program, wiring, np.flatnonzero(~self._folding.mask), split)
        self._parts = [self._lay_out(block) for block in blocks]
        self._shared.clear()

    def solve(self, program: Program) -> Solution:
        lower, upper = self._folding.bounds(program)
        folded = replace(program, lower=lower, upper=upper)
        # Each array ends in a spare entry, which the gaps write to.
        x, column_duals = np.zeros(len(lower) + 1), np.zeros(len(lower) + 1)
        duals = np.zeros(len(program.row_lower) + 1)
        solutions = []
        for number in self.solver.in_turn(program, [part.others for part in self._parts]):
            part = self._parts[number]
            solution = self._solve_part(part, folded)
            if solution.status is Status.INFEASIBLE:
                return solution
            solutions.append(Solution(solution.status, gap=solution.gap))
            if solution.found:
                x[part.columns], column_duals[part.columns] = solution.x, solution.column_duals
                duals[part.rows] = solution.row_duals
                limits = solution.outage_limits.on_frames(part.frames)
                solutions[-1] = replace(
                    solutions[-1], outage_limits=limits, outage_duals=solution.outage_duals
                )
        statuses = {solution.status for solution in solutions}
        if Status.UNBOUNDED in statuses:
            return Solution(Status.UNBOUNDED)
        x, duals, column_duals = x[:-1], duals[:-1], column_duals[:-1]
        self._folding.unfold(program, x, column_duals, duals)
        return Solution(
            *(Status.STOPPED if Status.STOPPED in statuses else Status.OPTIMAL, x, duals, column_duals),
            gap=sum(solution.gap for solution in solutions),
            outage_limits=Limits.joined(solution.outage_limits for solution in solutions),
            outage_duals=np.concatenate([solution.outage_duals for solution in solutions]),
        )

    def _solve_part(self, part: _PlacedPart, program: Program) -> Solution:
        block = Program(
            cost=pick(program.cost, part.columns),
            lower=pick(program.lower, part.columns),
            upper=pick(program.upper, part.columns),
            matrix=program.matrix,
            row_lower=pick(program.row_lower, part.rows),
            row_upper=pick(program.row_upper, part.rows),
            hessian=program.hessian_on(part.others),
            integer=program.integer_on(part.others),
        )
        solve = partial(
            part.reduced.solve,
            self.solver,
            fixed_shift=self._wiring.fixed_shift[part.frames],
            emergency_mw=self._wiring.emergency_mw[part.frames],
        )
        return solve_at_scale(solve, block, self._wiring.weight[part.frames])

    def _lay_out(self, block: Part) -> _PlacedPart:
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
        return _PlacedPart(frames, others, columns, rows, self._shared[key])


def _mask(positions: np.ndarray, size: int) -> np.ndarray:
    mask = np.zeros(size + 1, dtype=bool)
    mask[positions] = True
    return mask[:-1]
