"""The duals of a program in which each participant with integers may mix its own feasible schedules.

The master program starts as the relaxation. A participant stays relaxed for as long as its point is a mix of
schedules. From then on it mixes the schedules that column generation finds. A column is a choice of the
integers with every dispatch that they allow (Balas's disjunctive form), so few rounds are needed. At the
end the master's point lies in every hull and no schedule gains at its duals, which proves them optimal.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from time import monotonic

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pypsa_gtsp.arrays import mask_of, selection
from pypsa_gtsp.errors import SolverError
from pypsa_gtsp.solve.program import Program, Solution, Solve
from pypsa_gtsp.solve.schedules import as_a_mix, best_schedule, dispatches_of, is_fractional
from pypsa_gtsp.solve.solver import Solver, SolverSettings

# A schedule that gains less than this share of its participant's turnover gains only by rounding.
_ROUNDING = 1e-10


def hull_duals(
    program: Program,
    is_own: np.ndarray,
    is_shared: np.ndarray,
    schedule: np.ndarray,
    solve: Solve,
    deadline: float,
    report: Callable[[float], None],
) -> Solution:
    """Return the master's solution with the best duals. Its `gap` is 0 unless the deadline has come.

    `is_own` marks the rows that are some participant's own limits, and `is_shared` the columns that meet
    anything else. `schedule` is a feasible point. `solve` takes programs with more columns and rows.
    `report` gets the relative gap after each round.
    """
    solver, blocks = Solver(SolverSettings()), list(_blocks(program, is_own, is_shared))
    bound, ceiling, best = -np.inf, float(program.cost @ schedule), None
    while True:
        mixed = [block for block in blocks if block.columns_found]
        master, links = _master(program, mixed)
        if not (solution := solve(master)).found:
            raise SolverError(
                "The program of convex-hull prices has no optimum, although there is a schedule."
            )
        value, gains, is_done = float(master.cost @ solution.x), 0.0, True
        for block, rows in zip(mixed, links, strict=True):
            gain, is_new = block.generate(solver, solution.row_duals[rows])
            gains, is_done = gains + gain, is_done and not is_new
        if best is None or value - gains > bound:
            bound, best = value - gains, solution
        outside = [
            block
            for block in blocks
            if not block.columns_found and not block.holds(solver, solution.x, schedule)
        ]
        if not outside:
            if is_done:
                return solution
            ceiling = min(ceiling, value)
            if value - bound <= _ROUNDING * (1 + np.abs(master.cost) @ np.abs(solution.x)):
                return best
        report((ceiling - bound) / max(abs(ceiling), 1.0))
        if monotonic() >= deadline:
            return replace(best, gap=max(ceiling - bound, 0.0))


@dataclass(frozen=True, eq=False)
class _Column:
    """A choice of a block's integers with all its dispatches, scaled by a weight that comes last."""

    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    matrix: sp.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    links: sp.csr_array
    """What it adds to each shared column of the block, and to the sum of the weights."""

    @classmethod
    def of(cls, program: Program, shared: np.ndarray, x: np.ndarray) -> "_Column":
        free, constant, own = dispatches_of(program, x)
        count = len(free)
        matrix = sp.vstack([sp.eye_array(count), own.matrix], format="csr")
        # A bound of 0 does not scale, so it stays a bound.
        lower = np.r_[np.where(own.lower == 0, -np.inf, own.lower), own.row_lower]
        upper = np.r_[np.where(own.upper == 0, np.inf, own.upper), own.row_upper]
        is_equal = lower == upper
        above, below = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper) & ~is_equal)
        sides = np.r_[lower[above], upper[below]]
        whole = sp.hstack(
            [sp.eye_array(len(constant), format="csc")[:, free], sp.csc_array(constant[:, np.newaxis])]
        )
        return cls(
            np.r_[own.cost, program.cost @ constant],
            np.r_[np.where(own.lower >= 0, 0.0, -np.inf), 0.0],
            np.r_[np.where(own.upper <= 0, 0.0, np.inf), np.inf],
            sp.hstack([matrix[np.r_[above, below]], sp.csr_array(-sides[:, np.newaxis])], format="csr"),
            np.r_[np.zeros(len(above)), np.full(len(below), -np.inf)],
            np.r_[np.where(is_equal[above], 0.0, np.inf), np.zeros(len(below))],
            sp.vstack([-whole.tocsr()[shared], sp.eye_array(1, count + 1, k=count)], format="csr"),
        )


@dataclass(eq=False)
class _Block:
    """A participant with integers, or an independent part of one: its columns and its own rows."""

    whole: Program
    columns: np.ndarray
    rows: np.ndarray
    shared: np.ndarray
    """Among its columns."""
    columns_found: dict[bytes, _Column] = field(default_factory=dict)
    """It has none while it is relaxed."""
    _inside: np.ndarray | None = None

    @cached_property
    def program(self) -> Program:
        return self.whole.part(self.columns, self.rows)

    def holds(self, solver: Solver, x: np.ndarray, schedule: np.ndarray) -> bool:
        """Whether its relaxed point is a mix of schedules. If not, it gets its first columns."""
        point, integer = x[self.columns], self.whole.integer_on(self.columns)
        if not is_fractional(point[integer]).any():
            return True
        if self._inside is not None and np.allclose(point, self._inside, rtol=0, atol=1e-9):
            return True
        schedules, is_mix = as_a_mix(solver, self.program, point)
        if is_mix:
            self._inside = point
            return True
        # The market's own schedule keeps the master feasible.
        for each in (schedule[self.columns], *schedules):
            self._add(each)
        return False

    def generate(self, solver: Solver, duals: np.ndarray) -> tuple[float, bool]:
        """Add the best schedule at the duals of its links. Return what that gains, and whether it is new."""
        cost = self.program.cost.copy()
        cost[self.shared] += duals[:-1]
        if not (found := best_schedule(solver, replace(self.program, cost=cost))).found:
            raise SolverError("There are no convex-hull prices: a participant could gain without limit.")
        gain = float(duals[-1] - cost @ found.x)
        if gain <= _ROUNDING * (1 + np.abs(self.program.cost) @ np.abs(found.x)):
            return 0.0, False
        return gain, self._add(found.x)

    def _add(self, x: np.ndarray) -> bool:
        key = np.round(x[self.program.integer]).astype(int).tobytes()
        if is_new := key not in self.columns_found:
            self.columns_found[key] = _Column.of(self.program, self.shared, x)
        return is_new


def _blocks(program: Program, is_own: np.ndarray, is_shared: np.ndarray) -> Iterator[_Block]:
    rows, count = np.flatnonzero(is_own), len(program.cost)
    own = program.matrix[rows]
    _, part = connected_components(sp.block_array([[sp.csr_array((count, count)), own.T], [own, None]]))
    order = np.argsort(part, kind="stable")
    starts = np.searchsorted(part[order], np.arange(part.max() + 2))
    for each in np.unique(part[:count][program.integer]):
        members = order[starts[each] : starts[each + 1]]
        columns = members[members < count]
        yield _Block(
            program, columns, rows[members[members >= count] - count], np.flatnonzero(is_shared[columns])
        )


def _master(program: Program, mixed: list[_Block]) -> tuple[Program, list[np.ndarray]]:
    """Return it with the rows that link each block: one for each shared column, and one for the weights."""
    relaxed = replace(program, integer=None)
    if not mixed:
        return relaxed, []
    count, row_count = len(program.cost), len(program.row_lower)
    is_mixed = mask_of(np.concatenate([block.columns for block in mixed]), count)
    shared = [block.columns[block.shared] for block in mixed]
    room = np.where(mask_of(np.concatenate(shared), count), np.inf, 0.0)
    relaxed = replace(
        relaxed.without_rows(mask_of(np.concatenate([block.rows for block in mixed]), row_count)),
        cost=np.where(is_mixed, 0.0, program.cost),
        lower=np.where(is_mixed, -room, program.lower),
        upper=np.where(is_mixed, room, program.upper),
    )
    found = [column for block in mixed for column in block.columns_found.values()]
    cost, lower, upper, row_lower, row_upper = (
        np.concatenate([getattr(column, name) for column in found])
        for name in ("cost", "lower", "upper", "row_lower", "row_upper")
    )
    linked = np.concatenate([np.r_[columns, -1] for columns in shared])
    links = [sp.hstack([column.links for column in block.columns_found.values()]) for block in mixed]
    matrix = sp.block_array(
        [[selection(linked, count), sp.block_diag(links)], [None, sp.block_diag([c.matrix for c in found])]],
        format="csr",
    )
    weights = 1.0 * (linked < 0)
    wide = relaxed.with_columns(cost, lower, upper, sp.csr_array((row_count, len(cost))))
    master = wide.with_further_rows(matrix, np.r_[weights, row_lower], np.r_[weights, row_upper])
    return master, np.split(row_count + np.arange(len(linked)), np.flatnonzero(weights)[:-1] + 1)
