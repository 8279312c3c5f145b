"""One block with its flows eliminated: each is a linear function of injections and shifts."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import selection, transposed
from pypsa_gtsp.grid import group_frames
from pypsa_gtsp.security import Limits
from pypsa_gtsp.solve.forms import Angles, ShiftFactors
from pypsa_gtsp.solve.integers import solve_and_price
from pypsa_gtsp.solve.post_outage import PostOutageRows, RowSizes, priced
from pypsa_gtsp.solve.program import Program, Rows, Solution
from pypsa_gtsp.solve.row_pool import RowPool
from pypsa_gtsp.solve.solver import FEASIBILITY, Solver
from pypsa_gtsp.solve.wiring import Wiring

# Most broken rows mend themselves once the worst are in, and every row added is dense.
_DENSE_ROWS_PER_FRAME_AND_ROUND = 20
# Angles are faster than this many dense rows, of those that are in and a share of those that are broken.
_MOST_DENSE_ROWS_PER_FRAME, _SHARE_THAT_STAYS = 200, 0.3
_FEWEST_COLUMNS_TO_GUESS = 5000
_MOST_ENTRIES_OF_A_LIGHT_BLOCK = 300_000


class _TooDense(Exception):
    """Holds the keys of the rows that are needed so far."""


class ReducedBlock:
    """Solves blocks that share a matrix, and keeps the rows found for one to start the next.

    The matrix has the columns (others, flows by frame and branch), and the rows (balances by frame
    and bus, rows without flows, rows with flows). The solver sees the other columns, one balance for each
    island, the rows without flows, the ties of its form, and the rows with flows that turn out to matter.
    A key is a row of the matrix, or the number of rows plus the key of a post-outage limit.
    """

    def __init__(self, matrix: sp.csr_array, wiring: Wiring, first_lazy: int) -> None:
        self._matrix, self._wiring, self._first_lazy = matrix, wiring, first_lazy
        self.width = matrix.shape[1] - wiring.flow.size
        """The number of the other columns."""
        self._first_plain = wiring.balance.size
        groups = list(group_frames(wiring.monitor.topology_of))
        self._topologies = [(each, frames if len(groups) > 1 else slice(None)) for each, frames in groups]
        self._injection = matrix[: self._first_plain, : self.width]
        self._shift = selection(wiring.shift.ravel(), self.width) * np.radians(1.0)
        sums = [sp.csr_array((0, 0))] + [topology.island_sums for topology in wiring.monitor.topology_of]
        self._island_sums = sp.block_diag(sums, format="csr")
        self._take(ShiftFactors(wiring.monitor.topology_of, self._injection, self._shift))
        self._lazy = matrix[first_lazy:]
        self._frame_of_lazy = self._first_frames(self._lazy[:, self.width :])
        self._post_outage = PostOutageRows(matrix, wiring) if wiring.monitor.has_outages else None
        self._pool = RowPool(Rows.none(self.width), sp.csr_array((0, wiring.flow.size)))
        self._guess: Solution | None = None
        self._guessed_keys: np.ndarray | None = None

    @property
    def wants_a_guess(self) -> bool:
        """Whether it joins frames in a large program, of which it knows no solution yet."""
        return self._guess is None and len(self._wiring.flow) > 1 and self.width >= _FEWEST_COLUMNS_TO_GUESS

    def start_from(self, guess: Solution) -> None:
        """Begin the next solve near this solution, and with the limits that it prices."""
        own = self._first_lazy + np.flatnonzero(guess.row_duals[self._first_lazy :])
        after_outages = guess.outage_limits.on_side(guess.outage_duals > 0).keys + self._matrix.shape[0]
        self._guess, self._guessed_keys = guess, np.sort(np.concatenate([own, after_outages]))

    def solve(
        self, solver: Solver, block: Program, fixed_shift: np.ndarray, emergency_mw: np.ndarray
    ) -> Solution:
        """Solve a block whose vectors follow the matrix. Its bounds, hessian and integers have no flows."""
        sizes, base_flows = self._begin(block, fixed_shift, emergency_mw)
        keys, self._guessed_keys = self._guessed_keys, None
        try:
            if keys is not None:
                if len(keys) > _MOST_DENSE_ROWS_PER_FRAME * len(self._wiring.flow):
                    raise _TooDense(keys)
                self._pool = RowPool(*self._written(keys, sizes, base_flows))
            return self._solve(solver, block, sizes, base_flows)
        except _TooDense as signal:
            self._take(Angles(self._wiring.monitor.topology_of, self._injection, self._shift))
            self._pool = RowPool(*self._written(np.unique(signal.args[0]), sizes, base_flows))
            return self._solve(solver, block, sizes, base_flows)

    @property
    def is_light(self) -> bool:
        """Whether it is one frame, whose solve takes less than the work around it."""
        is_small = self._form.is_dense and self._pool.rows.matrix.nnz <= _MOST_ENTRIES_OF_A_LIGHT_BLOCK
        return is_small and len(self._wiring.flow) == 1

    def attempt(
        self, solver: Solver, series: Program, fixed_shift: np.ndarray, emergency_mw: np.ndarray
    ) -> tuple[Solution, np.ndarray]:
        """Solve a series with the rows found so far. Only the cases that need no more get prices."""
        sizes, base_flows = self._begin(series, fixed_shift, emergency_mw)
        solution, is_solved = solver.attempt(self._reduced(series, sizes, base_flows))
        x = self._point(solution.x, base_flows)
        is_solved &= (self._excess(x, sizes) <= FEASIBILITY).all(axis=0)
        if self._post_outage:
            is_solved[self._post_outage.broken(x, sizes).frame] = False
        solution.row_duals[:, ~is_solved] = 0.0
        return self._recover(solution, x, series.cost[self.width :]), is_solved

    def _begin(
        self, block: Program, fixed_shift: np.ndarray, emergency_mw: np.ndarray
    ) -> tuple[RowSizes, np.ndarray]:
        """The sizes of a block's rows, and its flows where all other columns are 0."""
        self._pool.drop_slack_rows(self.is_light and block.is_linear)
        base_flows = self._flows(-block.row_lower[: self._first_plain], fixed_shift)
        return RowSizes(block.row_lower, block.row_upper, emergency_mw), base_flows

    def _take(self, form: ShiftFactors | Angles) -> None:
        self._form, width = form, form.ties.shape[1]
        plain = self._matrix[self._first_plain : self._first_lazy, : self.width]
        own = sp.vstack([self._island_sums @ self._injection, plain], format="csr")
        self._core = sp.vstack([_widened(own, width), form.ties], format="csr")

    def _solve(self, solver: Solver, block: Program, sizes: RowSizes, base_flows: np.ndarray) -> Solution:
        on_flows: list[sp.csr_array] = []
        checked = {}
        # A search for integers would lose its schedules by starting again.
        may_switch = self._form.is_dense and block.integer is None
        most_dense = _MOST_DENSE_ROWS_PER_FRAME * len(self._wiring.flow) if may_switch else np.inf

        def separate(columns: np.ndarray, known: np.ndarray) -> Rows | None:
            checked["columns"], checked["x"] = columns, self._point(columns, base_flows)
            keys, rank = self._broken(checked["x"], known, sizes)
            if not len(keys):
                return None
            if len(known) + _SHARE_THAT_STAYS * len(keys) > most_dense:
                raise _TooDense(np.r_[known, keys])
            keys = keys[rank < _DENSE_ROWS_PER_FRAME_AND_ROUND] if self._form.is_dense else keys
            rows, their_flows = self._written(np.sort(keys), sizes, base_flows)
            on_flows.append(their_flows)
            return rows

        reduced = self._reduced(block, sizes, base_flows)
        if self._guess is not None and self._form.is_dense:
            solver.expect(reduced, self._guess)
        reduced, solution = solve_and_price(solver, reduced, separate)
        self._pool.grow(reduced.added or self._pool.rows, on_flows)
        if not solution.found:
            return solution
        self._guess = solution
        x = checked["x"] if checked.get("columns") is solution.x else self._point(solution.x, base_flows)
        return self._recover(solution, x, block.cost[self.width :])

    def _reduced(self, block: Program, sizes: RowSizes, base_flows: np.ndarray) -> Program:
        """What the solver sees."""
        width, (tie_count, full_width) = self.width, self._form.ties.shape

        def padded(values: np.ndarray, fill: float) -> np.ndarray:
            own = values[:width]
            return np.r_[own, np.full(full_width - width, fill, own.dtype)] if full_width > width else own

        cost, flow_cost, hessian = padded(block.cost, 0.0), block.cost[width:], block.hessian
        if flow_cost.any():
            on_columns = self._form.rewritten(sp.csr_array(np.atleast_2d(flow_cost.T)))
            cost = cost + on_columns.toarray().T.reshape(cost.shape)
        if hessian is not None and full_width > width:
            hessian = sp.block_diag([hessian, sp.csr_array((full_width - width,) * 2)], "csr")
        demand = self._island_sums @ block.row_lower[: self._first_plain]
        plain, ties = slice(self._first_plain, self._first_lazy), np.zeros((tie_count, *cost.shape[1:]))
        lower, upper = self._bounds(self._pool.rows.keys, self._pool.on_flows @ base_flows, sizes)
        return Program(
            cost=cost,
            lower=padded(block.lower, -np.inf),
            upper=padded(block.upper, np.inf),
            matrix=self._core,
            row_lower=np.concatenate([demand, block.row_lower[plain], ties]),
            row_upper=np.concatenate([demand, block.row_upper[plain], ties]),
            hessian=hessian,
            integer=None if block.integer is None else padded(block.integer, False),
            added=replace(self._pool.rows, lower=lower, upper=upper),
        )

    def _written(
        self, keys: np.ndarray, sizes: RowSizes, base_flows: np.ndarray
    ) -> tuple[Rows, sp.csr_array]:
        """The rows of sorted keys for the solver, and their weights on the flows."""
        rows = self._rows(keys, sizes)
        on_flows = rows[:, self.width :]
        matrix = _widened(rows[:, : self.width], self._core.shape[1]) + self._form.rewritten(on_flows)
        return Rows(matrix, *self._bounds(keys, on_flows @ base_flows, sizes), keys), on_flows

    def _point(self, columns: np.ndarray, base_flows: np.ndarray) -> np.ndarray:
        others = columns[: self.width]
        shift = _as_frames(self._shift @ others, self._wiring.flow) if self._shift.nnz else None
        return np.concatenate([others, base_flows + self._flows(self._injection @ others, shift)])

    def _flows(self, injection: np.ndarray, shift: np.ndarray | None) -> np.ndarray:
        """Only `shift` is by frame."""
        at_buses = _as_frames(injection, self._wiring.balance)
        flows = np.empty((len(at_buses), self._wiring.flow.shape[1]))
        shift = shift if shift is not None and shift.any() else None
        for topology, frames in self._topologies:
            flows[frames] = topology.flows(at_buses[frames], None if shift is None else shift[frames])
        return _as_vector(flows, like=injection)

    def _excess(self, x: np.ndarray, sizes: RowSizes) -> np.ndarray:
        """By how much `x` breaks each row with flows."""
        first, activity = self._first_lazy, self._lazy @ x
        return np.maximum(activity - sizes.upper[first:], sizes.lower[first:] - activity)

    def _broken(self, x: np.ndarray, known: np.ndarray, sizes: RowSizes) -> tuple[np.ndarray, np.ndarray]:
        """The keys of the further rows that `x` breaks, and each one's rank in its frame, the worst first."""
        excess = self._excess(x, sizes)
        rows = np.flatnonzero(excess > FEASIBILITY)
        keys, frames, excess = self._first_lazy + rows, self._frame_of_lazy[rows], excess[rows]
        if self._post_outage:
            more = self._post_outage.broken(x, sizes)
            keys, frames = np.r_[keys, more.keys + len(sizes.lower)], np.r_[frames, more.frame]
            excess = np.r_[excess, more.excess]
        if not len(keys):
            return keys, keys
        order = np.lexsort((-excess, frames))
        order = order[~np.isin(keys[order], known)]
        return keys[order], np.arange(len(order)) - np.searchsorted(frames[order], frames[order])

    def _rows(self, keys: np.ndarray, sizes: RowSizes) -> sp.csr_array:
        """The rows of sorted keys, on all columns."""
        own = keys < self._matrix.shape[0]
        if own.all() or not self._post_outage:
            return self._matrix[keys]
        after_outages = self._post_outage.matrix(self._limits(keys), sizes)
        return sp.vstack([self._matrix[keys[own]], after_outages], format="csr")

    def _bounds(self, keys: np.ndarray, offset: np.ndarray, sizes: RowSizes) -> tuple[np.ndarray, np.ndarray]:
        own = keys < len(sizes.lower)
        lower, upper = np.empty((2, *offset.shape))
        lower[own], upper[own] = sizes.lower[keys[own]], sizes.upper[keys[own]]
        if self._post_outage and not own.all():
            lower[~own], upper[~own] = self._post_outage.bounds(self._limits(keys), sizes)
        return lower - offset, upper - offset

    def _limits(self, keys: np.ndarray) -> Limits:
        """The post-outage limits among some keys."""
        return Limits.from_keys(keys[keys >= self._matrix.shape[0]] - self._matrix.shape[0])

    def _recover(self, reduced: Solution, x: np.ndarray, flow_cost: np.ndarray) -> Solution:
        """Bring back each bus's price by a transposed solve."""
        islands, core = self._island_sums.shape[0], self._core.shape[0]
        pool_duals, keys = reduced.row_duals[core:], self._pool.rows.keys
        self._pool.note_duals(pool_duals)
        on_flows = _as_frames(transposed(self._pool.on_flows) @ pool_duals - flow_cost, self._wiring.flow)
        prices = transposed(self._island_sums) @ reduced.row_duals[:islands]
        congestion = np.empty((len(on_flows), self._wiring.balance.shape[1]))
        for topology, frames in self._topologies:
            congestion[frames] = topology.ptdf(on_flows[frames])
        prices += _as_vector(congestion, like=prices)
        plain = reduced.row_duals[islands : core - self._form.ties.shape[0]]
        duals = np.concatenate([prices, plain, np.zeros((self._lazy.shape[0], *prices.shape[1:]))])
        own = keys < len(duals)
        duals[keys[own]] = pool_duals[own]
        outages = () if own.all() else priced(self._limits(keys), pool_duals[~own])
        return Solution(reduced.status, x, duals, reduced.column_duals[: self.width], reduced.gap, *outages)

    def _first_frames(self, on_flows: sp.csr_array) -> np.ndarray:
        first_columns = np.r_[on_flows.indices, 0][on_flows.indptr[:-1]]
        return first_columns // max(self._wiring.flow.shape[1], 1)


def _as_frames(values: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Arrange a block's vector by frame. Each case of a series is a frame."""
    return values.T if values.ndim > 1 else values.reshape(like.shape)


def _as_vector(by_frame: np.ndarray, like: np.ndarray) -> np.ndarray:
    """The reverse, for a block or a series as `like` is."""
    return by_frame.T if like.ndim > 1 else by_frame.ravel()


def _widened(matrix: sp.csr_array, width: int) -> sp.csr_array:
    return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], width))
