"""Show HiGHS only the columns that may move. With dense rows, its time grows with every column it sees."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from time import monotonic
from typing import Any

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.errors import SolverError
from pypsa_gtsp.solve.highs import Highs
from pypsa_gtsp.solve.optimality import reduced_costs
from pypsa_gtsp.solve.program import Program, Solution
from pypsa_gtsp.solve.worker import Worker

_FEWEST_ENTRIES = 10_000
# Shares of all columns: those shown at first beside the ones that move, and the most that are worth it.
_FIRST_SHARE, _LARGEST_SHARE = 0.06, 0.6
_WRONG_SIGN = 1e-9
_MOST_REMEDIES = 100
_FOR_A_WARM_START = {"presolve": "off", "simplex_scale_strategy": 0}


class Sieve:
    """Solves linear programs exactly: a hidden column rests at a bound only while its reduced cost agrees."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._options, self.worker = options, Worker()
        self._whole = Highs(options, self.worker)
        self._view: _View | None = None

    def expect(self, program: Program, guess: Solution) -> None:
        """Take the point and columns' duals that the optima of programs with this matrix will be near."""
        is_known = self._view is not None and self._view.matrix is program.matrix
        if not is_known and program.added is not None and program.added.matrix.nnz >= _FEWEST_ENTRIES:
            self._view = _View(program, guess)

    def solve(self, program: Program, seconds: float) -> Solution:
        view, deadline = self._view, monotonic() + seconds
        if view is None or not view.serves(program):
            return self._whole.solve(program, seconds)
        if (solution := self._solve_in_view(view, program, deadline)) is not None:
            return solution
        # Only the whole program can say whether the hidden columns were at fault.
        solution = self._whole.solve(program, max(deadline - monotonic(), 0.0))
        if solution.found:
            self._view = _View(program, solution, view.shown)
        return solution

    def attempt(self, series: Program, deadline: float) -> tuple[Solution, np.ndarray]:
        """Solve each case on the columns that are shown, and say for which that gives an optimum."""
        view = self._view
        if view is None or not view.serves(series) or not np.isfinite(x := view.resting(series)).all():
            return _solve_each(self._whole, series, deadline)
        part, is_found = _solve_each(self._narrow, view.narrowed(series, x), deadline, view.take_start())
        solution = view.widened(series, x, part)
        is_misplaced = view.would_gain(solution.column_duals) & (series.lower != series.upper)
        return solution, is_found & ~is_misplaced.any(axis=0)

    @cached_property
    def _narrow(self) -> Highs:
        return Highs({**_FOR_A_WARM_START, **self._options}, self.worker)

    def _solve_in_view(self, view: "_View", program: Program, deadline: float) -> Solution | None:
        x = view.resting(program)
        if not np.isfinite(x).all():
            return None
        narrow, start = view.narrowed(program, x), view.take_start()
        while True:
            try:
                part = self._narrow.solve(narrow, max(deadline - monotonic(), 0.0), start)
            except SolverError:
                return None
            if part.found:
                solution = view.widened(program, x, part)
                if not view.show_misplaced(program, solution.column_duals):
                    return solution
            elif (ray := self._narrow.dual_ray()) is None or not view.show_remedies(program, x, *ray):
                return None
            narrow, start = view.narrowed(program, x := view.resting(program)), None
            self._narrow.widen(narrow)


def _solve_each(
    highs: Highs, series: Program, deadline: float, start: np.ndarray | None = None
) -> tuple[Solution, np.ndarray]:
    solution, is_found = series.unsolved()
    with suppress(SolverError):
        for k, case in enumerate(series.cases()):
            if (found := highs.solve(case, max(deadline - monotonic(), 0.0), None if k else start)).found:
                solution.x[:, k], solution.row_duals[:, k] = found.x, found.row_duals
                solution.column_duals[:, k], is_found[k] = found.column_duals, True
    return solution, is_found


class _View:
    """Which columns of a matrix are shown, in the solver's order, and at which bound the others rest."""

    def __init__(self, program: Program, guess: Solution, shown: np.ndarray | None = None) -> None:
        self.matrix = program.matrix
        distance = np.where(program.lower == program.upper, np.inf, np.abs(guess.column_duals))
        is_near = distance <= np.quantile(
            distance, min(np.mean(distance == 0) + _FIRST_SHARE, 1), method="lower"
        )
        self.shown = np.union1d(np.flatnonzero(is_near), shown if shown is not None else []).astype(int)
        self._at_upper = guess.column_duals < 0
        self._start: np.ndarray | None = guess.x[self.shown]
        self._parts: dict[str, tuple[sp.csr_array, sp.csr_array]] = {}

    def serves(self, program: Program) -> bool:
        is_narrow = len(self.shown) <= _LARGEST_SHARE * len(program.cost)
        return program.matrix is self.matrix and program.is_linear and is_narrow

    def take_start(self) -> np.ndarray | None:
        """The guess, for the first solve. Later ones start from the basis."""
        start, self._start = self._start, None
        return start

    def resting(self, program: Program) -> np.ndarray:
        """The hidden columns at their bounds, and zeros for the others."""
        x = np.where(self._at_upper, program.upper.T, program.lower.T).T
        x[self.shown] = 0.0
        return x

    def narrowed(self, program: Program, resting: np.ndarray) -> Program:
        used, added = program.matrix @ resting, program.added
        if added is not None:
            taken, matrix = added.matrix @ resting, self._shown_of("added", added.matrix)
            added = replace(added, matrix=matrix, lower=added.lower - taken, upper=added.upper - taken)
        return Program(
            program.cost[self.shown],
            program.lower[self.shown],
            program.upper[self.shown],
            self._shown_of("own", program.matrix),
            program.row_lower - used,
            program.row_upper - used,
            added=added,
        )

    def widened(self, program: Program, resting: np.ndarray, part: Solution) -> Solution:
        """Add the hidden columns to a solution of the narrowed program. It takes over `resting`."""
        x, duals = resting, reduced_costs(program, resting, part.row_duals)
        x[self.shown], duals[self.shown] = part.x, part.column_duals
        return Solution(part.status, x, part.row_duals, duals)

    def would_gain(self, duals: np.ndarray) -> np.ndarray:
        """Which hidden columns would gain by leaving their bound."""
        gains = np.where(self._at_upper, duals.T, -duals.T).T > _WRONG_SIGN
        gains[self.shown] = False
        return gains

    def show_misplaced(self, program: Program, duals: np.ndarray) -> bool:
        """Show those of them that can, and say whether there are any."""
        if not (gains := self.would_gain(duals)).any():
            return False
        is_fixed = program.lower == program.upper
        self._at_upper ^= gains & is_fixed
        return self._show(np.flatnonzero(gains & ~is_fixed))

    def show_remedies(self, program: Program, x: np.ndarray, duals: np.ndarray, ray: np.ndarray) -> bool:
        """Show the hidden columns that would gain soonest along a dual ray, and say whether there are any.

        Only these can mend the infeasibility that the ray proves.
        """
        now = reduced_costs(program, x, duals)
        change = reduced_costs(replace(program, cost=np.zeros_like(x)), x, ray)
        helpful = np.flatnonzero(self.would_gain(change) & (program.lower != program.upper))
        steps = -now[helpful] / change[helpful]
        return self._show(helpful[np.argsort(steps, kind="stable")[:_MOST_REMEDIES]])

    def _show(self, columns: np.ndarray) -> bool:
        if len(columns):
            self.shown, self._parts = np.concatenate([self.shown, columns]), {}
        return len(columns) > 0

    def _shown_of(self, name: str, matrix: sp.csr_array) -> sp.csr_array:
        if name not in self._parts or self._parts[name][0] is not matrix:
            self._parts[name] = matrix, matrix[:, self.shown]
        return self._parts[name][1]
