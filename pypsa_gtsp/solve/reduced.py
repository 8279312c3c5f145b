"""One block with its flows eliminated: each is a linear function of injections and shifts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import product, selection, transposed, widened
from pypsa_gtsp.grid import group_frames
from pypsa_gtsp.security import Limits
from pypsa_gtsp.solve import tuning
from pypsa_gtsp.solve.forms import ShiftFactors
from pypsa_gtsp.solve.integers import solve_program
from pypsa_gtsp.solve.post_outage import PostOutageRows, RowSizes, priced
from pypsa_gtsp.solve.program import Program, Rows, Solution, Timetable
from pypsa_gtsp.solve.row_pool import RowPool
from pypsa_gtsp.solve.solver import FEASIBILITY, Solver
from pypsa_gtsp.solve.wiring import Wiring


@dataclass(frozen=True, eq=False)
class BlockNumbers:
    """What differs between blocks of one pattern. Only the costs cover the flows, which have no bounds."""

    entries: np.ndarray
    """Of the matrix. Those in rows with flows never differ."""
    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    rows: RowSizes
    fixed_shift: np.ndarray
    hessian: sp.csr_array | None
    integer: np.ndarray | None


class ReducedBlock:
    """Solves blocks that share a matrix, and keeps the rows found for one to start the next.

    The matrix has the columns (others, flows by frame and branch), and the rows (balances by frame
    and bus, rows without flows, rows with flows). The solver sees the other columns, one balance for each
    island, the rows without flows, its form's equations, and the rows with flows that turn out to matter.
    A key is a row of the matrix, or the number of rows plus the key of a post-outage limit.
    """

    def __init__(self, matrix: sp.csr_array, wiring: Wiring, first_lazy: int) -> None:
        self._matrix, self._wiring, self._first_lazy = matrix, wiring, first_lazy
        self.width = matrix.shape[1] - wiring.flow.size
        """The number of the other columns."""
        self.frame_count, self._first_plain = len(wiring.flow), wiring.balance.size
        groups = list(group_frames(wiring.monitor.topology_of))
        self._topologies = [(each, frames if len(groups) > 1 else slice(None)) for each, frames in groups]
        self._injection = matrix[: self._first_plain, : self.width]
        self._shift = selection(wiring.shift.ravel(), self.width) * np.radians(1.0)
        sums = [sp.csr_array((0, 0))] + [topology.island_sums for topology in wiring.monitor.topology_of]
        self._island_sums = sp.block_diag(sums, format="csr")
        self.take_form(ShiftFactors)
        self._lazy = matrix[first_lazy:]
        on_flows = self._lazy[:, self.width :]
        self._frame_of_lazy = np.r_[on_flows.indices, 0][on_flows.indptr[:-1]] // max(wiring.flow.shape[1], 1)
        self.post_outage = PostOutageRows(matrix, wiring) if wiring.monitor.has_outages else None
        self._pool = RowPool(Rows.none(self.width), sp.csr_array((0, wiring.flow.size)))
        self.guess: Solution | None = None
        self.first_keys: np.ndarray | None = None
        """The rows with which the next solve starts, if not with those of the last."""

    def solve(self, solver: Solver, numbers: BlockNumbers) -> Solution:
        base_flows, on_flows, checked = self.begin(numbers), [], {}

        def separate(columns: np.ndarray, known: np.ndarray) -> Rows | None:
            checked["columns"], checked["x"] = columns, self.with_flows(columns, base_flows)
            keys, rank = self._violated(checked["x"], known, numbers.rows)
            if not len(keys):
                return None
            keys = np.sort(self.rows_to_add(keys, rank, known, numbers))
            rows, their_flows = self._written(keys, numbers.rows, base_flows)
            on_flows.append(their_flows)
            return rows

        reduced, solution = solve_program(solver, self.reduced(numbers, base_flows), separate)
        self._pool.grow(reduced.added or self._pool.rows, on_flows)
        if not solution.found:
            return solution
        self.guess = solution
        x = checked["x"] if checked.get("columns") is solution.x else self.with_flows(solution.x, base_flows)
        return self.with_prices(solution, x, numbers)

    def start_from(self, guess: Solution) -> None:
        """Begin the next solve near this solution, and with the limits that it prices."""
        own = self._first_lazy + np.flatnonzero(guess.row_duals[self._first_lazy :])
        after_outages = guess.outage_limits.on_side(guess.outage_duals > 0).keys + self._matrix.shape[0]
        self.guess, self.first_keys = guess, np.sort(np.concatenate([own, after_outages]))

    def take_form(self, form: Any) -> None:
        """Write the flows by a class such as `ShiftFactors`."""
        self.form = form(self._wiring.monitor.topology_of, self._injection, self._shift)
        plain = self._matrix[self._first_plain : self._first_lazy, : self.width]
        own = sp.vstack([self._island_sums @ self._injection, plain], format="csr")
        self._core = sp.vstack(
            [widened(own, self.form.equations.shape[1]), self.form.equations], format="csr"
        )

    @property
    def is_light(self) -> bool:
        """Whether it is one frame, whose solve takes less than the work around it."""
        is_small = self.form.is_dense and self._pool.rows.matrix.nnz <= tuning.MOST_ENTRIES_OF_A_LIGHT_BLOCK
        return is_small and self.frame_count == 1

    def begin(self, numbers: BlockNumbers) -> np.ndarray:
        """Choose the first lazy rows, and return the flows where all other columns are 0."""
        if not np.array_equal(numbers.entries, self._matrix.data):
            self._take_entries(numbers.entries)
        self._pool.drop_slack_rows(self.is_light and numbers.hessian is None and numbers.integer is None)
        base_flows = self._flows(-numbers.rows.lower[..., : self._first_plain], numbers.fixed_shift)
        if self.first_keys is not None:
            self._pool = RowPool(*self._written(self.first_keys, numbers.rows, base_flows))
            self.first_keys = None
        return base_flows

    def reduced(self, numbers: BlockNumbers, base_flows: np.ndarray, as_type: type[Program] = Program) -> Any:
        """The program that the solver sees."""
        width, (equation_count, full_width), sizes = self.width, self.form.equations.shape, numbers.rows

        def padded(values: np.ndarray, fill: float) -> np.ndarray:
            own = values[..., :width]
            return np.r_[own, np.full(full_width - width, fill, own.dtype)] if full_width > width else own

        cost, flow_cost, hessian = padded(numbers.cost, 0.0), numbers.cost[..., width:], numbers.hessian
        if flow_cost.any():
            cost = cost + self.form.rewritten(sp.csr_array(np.atleast_2d(flow_cost))).toarray().reshape(
                cost.shape
            )
        if hessian is not None and full_width > width:
            hessian = sp.block_diag([hessian, sp.csr_array((full_width - width,) * 2)], "csr")
        demand = product(self._island_sums, sizes.lower[..., : self._first_plain])
        plain, equations = (
            slice(self._first_plain, self._first_lazy),
            np.zeros((*cost.shape[:-1], equation_count)),
        )
        lower, upper = self._bounds(self._pool.rows.keys, product(self._pool.on_flows, base_flows), sizes)
        return as_type(
            cost=cost,
            lower=padded(numbers.lower, -np.inf),
            upper=padded(numbers.upper, np.inf),
            matrix=self._core,
            row_lower=np.concatenate([demand, sizes.lower[..., plain], equations], axis=-1),
            row_upper=np.concatenate([demand, sizes.upper[..., plain], equations], axis=-1),
            hessian=hessian,
            integer=None if numbers.integer is None else padded(numbers.integer, False),
            added=replace(self._pool.rows, lower=lower, upper=upper),
            timetable=None if numbers.integer is None else self._timetable,
            guess=self.guess
            if self.form.is_dense and (numbers.integer is None or hessian is not None)
            else None,
        )

    def with_flows(self, columns: np.ndarray, base_flows: np.ndarray) -> np.ndarray:
        """The solver's point as one of the block."""
        others = columns[..., : self.width]
        shift = _by_frame(product(self._shift, others), self._wiring.flow) if self._shift.nnz else None
        flows = base_flows + self._flows(product(self._injection, others), shift)
        return np.concatenate([others, flows], axis=-1)

    def excess(self, x: np.ndarray, sizes: RowSizes) -> np.ndarray:
        """By how much `x` violates each row with flows."""
        first, activity = self._first_lazy, product(self._lazy, x)
        return np.maximum(activity - sizes.upper[..., first:], sizes.lower[..., first:] - activity)

    def rows_to_add(
        self, keys: np.ndarray, rank: np.ndarray, known: np.ndarray, numbers: BlockNumbers
    ) -> np.ndarray:
        """Choose among the violated rows, each of which has a rank in its frame."""
        return keys[rank < tuning.DENSE_ROWS_PER_FRAME_AND_ROUND]

    def with_prices(self, reduced: Solution, x: np.ndarray, numbers: BlockNumbers) -> Solution:
        """Bring back each bus's price by a transposed solve."""
        islands, core, keys = self._island_sums.shape[0], self._core.shape[0], self._pool.rows.keys
        self._pool.note_duals(pool_duals := reduced.row_duals[..., core:])
        on_flows = product(transposed(self._pool.on_flows), pool_duals) - numbers.cost[..., self.width :]
        on_flows = _by_frame(on_flows, self._wiring.flow)
        prices = product(transposed(self._island_sums), reduced.row_duals[..., :islands])
        congestion = np.empty((len(on_flows), self._wiring.balance.shape[1]))
        for topology, frames in self._topologies:
            congestion[frames] = topology.ptdf(on_flows[frames])
        prices += congestion.reshape(prices.shape)

        plain = reduced.row_duals[..., islands : core - self.form.equations.shape[0]]
        duals = np.concatenate([prices, plain, np.zeros((*prices.shape[:-1], self._lazy.shape[0]))], axis=-1)
        own = keys < duals.shape[-1]
        duals[..., keys[own]] = pool_duals[..., own]
        outages = () if own.all() else priced(self._limits(keys), pool_duals[..., ~own])
        return Solution(
            reduced.status, x, duals, reduced.column_duals[..., : self.width], reduced.gap, *outages
        )

    def _take_entries(self, entries: np.ndarray) -> None:
        """Change the matrix of one frame, and with it the shift factors in the rows found so far."""
        matrix, before, rows = self._matrix, self._injection, self._pool.rows
        self._matrix = sp.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)
        self._injection = self._matrix[: self._first_plain, : self.width]
        self.take_form(type(self.form))
        if self.form.is_dense:
            change = self._injection - before
            columns = np.unique(change.indices)
            factors = self._pool.on_flows @ self._flows(change[:, columns].T.toarray(), None).T
            change = sp.csr_array(factors) @ selection(columns, self.width)
            self._pool.rows = replace(rows, matrix=rows.matrix + change)

    @cached_property
    def _timetable(self) -> Timetable:
        return Timetable(
            self._wiring.status, [self._injection[rows].indices for rows in self._wiring.balance]
        )

    def _flows(self, injection: np.ndarray, shift: np.ndarray | None) -> np.ndarray:
        """Only `shift` is by frame."""
        at_buses = _by_frame(injection, self._wiring.balance)
        flows = np.empty((len(at_buses), self._wiring.flow.shape[1]))
        shift = shift if shift is not None and shift.any() else None
        for topology, frames in self._topologies:
            flows[frames] = topology.flows(at_buses[frames], None if shift is None else shift[frames])
        return flows.reshape(*injection.shape[:-1], self._wiring.flow.size)

    def _violated(self, x: np.ndarray, known: np.ndarray, sizes: RowSizes) -> tuple[np.ndarray, np.ndarray]:
        """The keys of the further rows that `x` violates, and each one's rank in its frame, worst first."""
        excess = self.excess(x, sizes)
        rows = np.flatnonzero(excess > FEASIBILITY)
        keys, frames, excess = self._first_lazy + rows, self._frame_of_lazy[rows], excess[rows]
        if self.post_outage:
            more = self.post_outage.broken(x, sizes)
            keys, frames = np.r_[keys, more.keys + len(sizes.lower)], np.r_[frames, more.frame]
            excess = np.r_[excess, more.excess]
        if not len(keys):
            return keys, keys
        order = np.lexsort((-excess, frames))
        order = order[~np.isin(keys[order], known)]
        return keys[order], np.arange(len(order)) - np.searchsorted(frames[order], frames[order])

    def _written(
        self, keys: np.ndarray, sizes: RowSizes, base_flows: np.ndarray
    ) -> tuple[Rows, sp.csr_array]:
        """The rows of sorted keys for the solver, and their weights on the flows."""
        rows = self._matrix[keys[keys < self._matrix.shape[0]]]
        if self.post_outage and rows.shape[0] < len(keys):
            rows = sp.vstack([rows, self.post_outage.matrix(self._limits(keys), sizes)], format="csr")
        on_flows = rows[:, self.width :]
        matrix = widened(rows[:, : self.width], self._core.shape[1]) + self.form.rewritten(on_flows)
        return Rows(matrix, *self._bounds(keys, on_flows @ base_flows, sizes), keys), on_flows

    def _bounds(self, keys: np.ndarray, offset: np.ndarray, sizes: RowSizes) -> tuple[np.ndarray, np.ndarray]:
        own = keys < self._matrix.shape[0]
        lower, upper = np.empty((2, *offset.shape))
        lower[..., own], upper[..., own] = sizes.lower[..., keys[own]], sizes.upper[..., keys[own]]
        if self.post_outage and not own.all():
            lower[..., ~own], upper[..., ~own] = self.post_outage.bounds(self._limits(keys), sizes)
        return lower - offset, upper - offset

    def _limits(self, keys: np.ndarray) -> Limits:
        """The post-outage limits among some keys."""
        return Limits.from_keys(keys[keys >= self._matrix.shape[0]] - self._matrix.shape[0])


def _by_frame(values: np.ndarray, like: np.ndarray) -> np.ndarray:
    return values.reshape(len(np.atleast_2d(values)) * len(like), like.shape[1])
