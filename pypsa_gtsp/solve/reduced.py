"""One block with its flows eliminated: each is a linear function of injections and shifts."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import selection
from pypsa_gtsp.grid import group_frames
from pypsa_gtsp.security import Limits
from pypsa_gtsp.solve.integers import solve_and_price
from pypsa_gtsp.solve.post_outage import PostOutageRows, RowSizes, binding
from pypsa_gtsp.solve.program import Program, Rows, Solution
from pypsa_gtsp.solve.solver import FEASIBILITY, Solver
from pypsa_gtsp.solve.wiring import Wiring

# Most broken rows mend themselves once the worst are in, and every row added is dense.
_ROWS_PER_FRAME_AND_ROUND = 20
_SOLVES_BEFORE_A_SLACK_ROW_GOES = 6
_NOISE = 1e-12


class ReducedBlock:
    """Solves blocks that share a matrix, and keeps the rows found for one to start the next.

    The matrix has the columns (others, flows by frame and branch), and the rows (balances by frame
    and bus, rows without flows, rows with flows). The solver sees the other columns, one balance
    for each island, the rows without flows, and those with flows that turn out to matter.
    A key is a row of the matrix, or the number of rows plus the key of a post-outage limit.
    """

    def __init__(self, matrix: sp.csr_array, wiring: Wiring, first_lazy: int) -> None:
        self._matrix, self._wiring, self._first_lazy = matrix, wiring, first_lazy
        self._width = matrix.shape[1] - wiring.flow.size
        self._first_plain = wiring.balance.size
        self._topologies = list(group_frames(wiring.monitor.topology_of))
        self._injection = matrix[: self._first_plain, : self._width]
        self._shift = selection(wiring.shift.ravel(), self._width) * np.radians(1.0)
        sums = [sp.csr_array((0, 0))] + [topology.island_sums for topology in wiring.monitor.topology_of]
        self._island_sums = sp.block_diag(sums, format="csr")
        plain = matrix[self._first_plain : first_lazy, : self._width]
        self._core = sp.vstack([self._island_sums @ self._injection, plain], format="csr")
        self._lazy = matrix[first_lazy:]
        self._frame_of_lazy = self._first_frames(self._lazy[:, self._width :])
        self._post_outage = PostOutageRows(matrix, wiring) if wiring.monitor.has_outages else None
        self._pool = Rows.none(self._width)
        self._pool_on_flows = sp.csr_array((0, wiring.flow.size))
        self._slack_for = np.zeros(0, dtype=int)

    def solve(
        self, solver: Solver, block: Program, fixed_shift: np.ndarray, emergency_mw: np.ndarray
    ) -> Solution:
        """Solve a block whose vectors follow the matrix. Its hessian and integers have no flows."""
        width, sizes = self._width, RowSizes(block.row_lower, block.row_upper, emergency_mw)
        demand = block.row_lower[: self._first_plain]
        base_flows = self._flows(-demand, fixed_shift)

        def separate(others: np.ndarray, known: np.ndarray) -> Rows | None:
            keys = self._broken(self._point(others, base_flows), known, sizes)
            if not len(keys):
                return None
            rows = self._rows(keys, sizes)
            self._pool_on_flows = sp.vstack([self._pool_on_flows, on_flows := rows[:, width:]], format="csr")
            matrix = rows[:, :width] + self._in_other_columns(on_flows)
            return Rows(matrix, *self._bounds(keys, on_flows @ base_flows, sizes), keys)

        self._drop_slack_rows()
        lower, upper = self._bounds(self._pool.keys, self._pool_on_flows @ base_flows, sizes)
        cost, flow_cost = block.cost[:width], block.cost[width:]
        if flow_cost.any():
            cost = cost + self._in_other_columns(sp.csr_array(flow_cost[np.newaxis])).toarray()[0]
        island_demand, plain = self._island_sums @ demand, slice(self._first_plain, self._first_lazy)
        reduced = Program(
            cost=cost,
            lower=block.lower[:width],
            upper=block.upper[:width],
            matrix=self._core,
            row_lower=np.concatenate([island_demand, block.row_lower[plain]]),
            row_upper=np.concatenate([island_demand, block.row_upper[plain]]),
            hessian=block.hessian,
            integer=block.integer,
            added=replace(self._pool, lower=lower, upper=upper),
        )
        on_flows = self._pool_on_flows
        try:
            reduced, solution = solve_and_price(solver, reduced, separate)
        except BaseException:
            self._pool_on_flows = on_flows
            raise
        self._pool = reduced.added or self._pool
        self._slack_for = np.r_[self._slack_for, np.zeros(len(self._pool) - len(self._slack_for), dtype=int)]
        return self._recover(solution, base_flows, flow_cost) if solution.found else solution

    def _point(self, others: np.ndarray, base_flows: np.ndarray) -> np.ndarray:
        shift = self._shift @ others if self._shift.nnz else None
        return np.concatenate([others, base_flows + self._flows(self._injection @ others, shift)])

    def _flows(self, injection: np.ndarray, shift: np.ndarray | None) -> np.ndarray:
        flows = np.zeros(self._wiring.flow.shape)
        injection = injection.reshape(self._wiring.balance.shape)
        shift = shift.reshape(flows.shape) if shift is not None and shift.any() else None
        for topology, frames in self._topologies:
            flows[frames] = topology.flows(injection[frames], None if shift is None else shift[frames])
        return flows.ravel()

    def _broken(self, x: np.ndarray, known: np.ndarray, sizes: RowSizes) -> np.ndarray:
        """The keys of the worst few rows of each frame that `x` breaks."""
        first, activity = self._first_lazy, self._lazy @ x
        excess = np.maximum(activity - sizes.upper[first:], sizes.lower[first:] - activity)
        rows = np.flatnonzero(excess > FEASIBILITY)
        keys, frames, excess = first + rows, self._frame_of_lazy[rows], excess[rows]
        if self._post_outage:
            more = self._post_outage.broken(x, sizes)
            keys, frames = np.r_[keys, more.keys + len(sizes.lower)], np.r_[frames, more.frame]
            excess = np.r_[excess, more.excess]
        if not len(keys):
            return keys
        order = np.lexsort((-excess, frames))
        order = order[~np.isin(keys[order], known)]
        rank = np.arange(len(order)) - np.searchsorted(frames[order], frames[order])
        return np.sort(keys[order[rank < _ROWS_PER_FRAME_AND_ROUND]])

    def _rows(self, keys: np.ndarray, sizes: RowSizes) -> sp.csr_array:
        """The rows of sorted keys, on all columns."""
        own = keys < self._matrix.shape[0]
        if own.all() or not self._post_outage:
            return self._matrix[keys]
        after_outages = self._post_outage.matrix(self._limits(keys), sizes)
        return sp.vstack([self._matrix[keys[own]], after_outages], format="csr")

    def _bounds(self, keys: np.ndarray, offset: np.ndarray, sizes: RowSizes) -> tuple[np.ndarray, np.ndarray]:
        own = keys < len(sizes.lower)
        lower, upper = np.empty(len(keys)), np.empty(len(keys))
        lower[own], upper[own] = sizes.lower[keys[own]], sizes.upper[keys[own]]
        if self._post_outage:
            lower[~own], upper[~own] = self._post_outage.bounds(self._limits(keys), sizes)
        return lower - offset, upper - offset

    def _limits(self, keys: np.ndarray) -> Limits:
        """The post-outage limits among some keys."""
        return Limits.from_keys(keys[keys >= self._matrix.shape[0]] - self._matrix.shape[0])

    def _in_other_columns(self, on_flows: sp.csr_array) -> sp.csr_array:
        """Rewrite rows on flows as rows on the other columns, up to a constant."""
        entries, (frame_count, branch_count) = on_flows.tocoo(), self._wiring.flow.shape
        result = sp.csr_array((on_flows.shape[0], self._width))
        if not entries.nnz:
            return result
        frame, branch = np.divmod(entries.col, branch_count)
        # One sum for each row and frame that it touches.
        sums, position = np.unique(entries.row.astype(np.int64) * frame_count + frame, return_inverse=True)
        weights = sp.csr_array((entries.data, (position, branch)), shape=(len(sums), branch_count))
        rows, frames = np.divmod(sums, frame_count)
        for topology, its_frames in self._topologies:
            here = np.flatnonzero(np.isin(frames, its_frames))
            place = rows[here], frames[here], (on_flows.shape[0], frame_count)
            result = result + _placed(topology.ptdf(weights[here]), *place) @ self._injection
            if self._shift.nnz:
                result = result + _placed(topology.psdf(weights[here]), *place) @ self._shift
        result.data[np.abs(result.data) <= _NOISE] = 0.0
        result.eliminate_zeros()
        return result

    def _recover(self, reduced: Solution, base_flows: np.ndarray, flow_cost: np.ndarray) -> Solution:
        """Bring back the flows, and each bus's price by a transposed solve."""
        islands, core = self._island_sums.shape[0], self._core.shape[0]
        pool_duals, keys = reduced.row_duals[core:], self._pool.keys
        self._slack_for = np.where(pool_duals == 0, self._slack_for + 1, 0)
        flow_prices = (self._pool_on_flows.T @ pool_duals - flow_cost).reshape(self._wiring.flow.shape)
        prices = (self._island_sums.T @ reduced.row_duals[:islands]).reshape(self._wiring.balance.shape)
        for topology, frames in self._topologies:
            prices[frames] += topology.ptdf(flow_prices[frames])
        duals = np.concatenate(
            [prices.ravel(), reduced.row_duals[islands:core], np.zeros(self._lazy.shape[0])]
        )
        own = keys < len(duals)
        duals[keys[own]] = pool_duals[own]
        x, column_duals = self._point(reduced.x, base_flows), np.r_[reduced.column_duals, 0 * flow_cost]
        outages = binding(self._limits(keys), pool_duals[~own])
        return Solution(reduced.status, x, duals, column_duals, reduced.gap, *outages)

    def _drop_slack_rows(self) -> None:
        stale = self._slack_for >= _SOLVES_BEFORE_A_SLACK_ROW_GOES
        # Dropping rows costs the solver its factors, so it waits until there are many.
        if stale.sum() > max(_ROWS_PER_FRAME_AND_ROUND, len(stale) / 3):
            kept = np.flatnonzero(~stale)
            self._pool, self._pool_on_flows = self._pool[kept], self._pool_on_flows[kept]
            self._slack_for = self._slack_for[kept]

    def _first_frames(self, on_flows: sp.csr_array) -> np.ndarray:
        first_columns = np.r_[on_flows.indices, 0][on_flows.indptr[:-1]]
        return first_columns // max(self._wiring.flow.shape[1], 1)


def _placed(
    factors: np.ndarray, rows: np.ndarray, frames: np.ndarray, shape: tuple[int, int]
) -> sp.csr_array:
    """Put each line of `factors` into its row, at the columns of its frame. Rows must be sorted."""
    width = factors.shape[1]
    columns = frames[:, np.newaxis] * width + np.arange(width)
    starts = np.searchsorted(rows, np.arange(shape[0] + 1)) * width
    return sp.csr_array((factors.ravel(), columns.ravel(), starts), shape=(shape[0], shape[1] * width))
