"""Fix the columns with large reduced costs at a bound, and release each one if its sign changes.

With dense rows, HiGHS's time grows with every column that it sees, whether or not that can move.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from time import monotonic
from typing import Any

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import are_equal, have_one_pattern, product
from pypsa_gtsp.errors import SolverError
from pypsa_gtsp.solve import tuning
from pypsa_gtsp.solve.highs import Highs
from pypsa_gtsp.solve.optimality import reduced_costs
from pypsa_gtsp.solve.program import Program, Solution
from pypsa_gtsp.solve.worker import Worker

_WRONG_SIGN = 1e-9
_FOR_A_WARM_START = {"presolve": "off", "simplex_scale_strategy": 0}


class ColumnScreening:
    """Stands in for `Highs`."""

    def __init__(self, options: Mapping[str, Any], worker: Worker) -> None:
        self._whole, self._narrow = Highs(options, worker), Highs({**_FOR_A_WARM_START, **options}, worker)
        self._working_set: _WorkingSet | None = None

    def solve(self, program: Program, seconds: float) -> Solution:
        working_set, deadline = self._working_set_for(program), monotonic() + seconds
        if working_set is None:
            return self._whole.solve(program, seconds)
        if (solution := self._solve_screened(working_set, program, deadline)) is not None:
            return solution
        # Only the whole program can say whether the fixed columns were at fault.
        solution = self._whole.solve(program, max(deadline - monotonic(), 0.0))
        if solution.found:
            self._working_set = _WorkingSet(program, solution, working_set.free)
        return solution

    def attempt(self, program: Program, solve: Callable[..., Any]) -> tuple[Solution, np.ndarray]:
        """Call `solve(highs, program, start)` once, and release nothing. Say whether that is an optimum."""
        working_set = self._working_set if self._working_set and self._working_set.serves(program) else None
        if working_set is None or not np.isfinite(x := working_set.fixed_point(program)).all():
            return solve(self._whole, program, None)
        part, is_found = solve(self._narrow, working_set.narrowed(program, x), working_set.take_start())
        solution = working_set.widened(program, x, part)
        is_misplaced = working_set.would_gain(solution.column_duals) & (program.lower != program.upper)
        return solution, is_found & ~is_misplaced.any(axis=-1)

    def _working_set_for(self, program: Program) -> "_WorkingSet | None":
        is_known = self._working_set is not None and have_one_pattern(
            self._working_set.matrix, program.matrix
        )
        is_dense = program.added is not None and program.added.matrix.nnz >= tuning.FEWEST_ENTRIES_TO_SCREEN
        if program.guess and program.is_linear and is_dense and not is_known:
            self._working_set = _WorkingSet(program, program.guess)
        return self._working_set if self._working_set and self._working_set.serves(program) else None

    def _solve_screened(
        self, working_set: "_WorkingSet", program: Program, deadline: float
    ) -> Solution | None:
        if not np.isfinite(x := working_set.fixed_point(program)).all():
            return None
        narrow, start = working_set.narrowed(program, x), working_set.take_start()
        while True:
            try:
                part = self._narrow.solve(narrow, max(deadline - monotonic(), 0.0), start)
            except SolverError:
                return None
            if part.found:
                solution = working_set.widened(program, x, part)
                if not working_set.release_misplaced(program, solution.column_duals):
                    return solution
            elif (ray := self._narrow.dual_ray()) is None or not working_set.release_along(program, x, *ray):
                return None
            narrow, start = working_set.narrowed(program, x := working_set.fixed_point(program)), None
            self._narrow.widen(narrow)


class _WorkingSet:
    """Which columns of a matrix are free, in the solver's order, and at which bound the others are fixed."""

    def __init__(self, program: Program, guess: Solution, free: np.ndarray | None = None) -> None:
        self.matrix = program.matrix
        distance = np.where(program.lower == program.upper, np.inf, np.abs(guess.column_duals))
        share = min(np.mean(distance == 0) + tuning.FIRST_FREE_SHARE, 1)
        is_near = distance <= np.quantile(distance, share, method="lower")
        self.free = np.union1d(np.flatnonzero(is_near), free if free is not None else []).astype(int)
        self._at_upper = guess.column_duals < 0
        self._start: np.ndarray | None = guess.x[self.free]
        self._parts: dict[str, tuple[sp.csr_array, sp.csr_array]] = {}

    def serves(self, program: Program) -> bool:
        is_narrow = len(self.free) <= tuning.LARGEST_FREE_SHARE * self.matrix.shape[1]
        return program.is_linear and is_narrow and have_one_pattern(program.matrix, self.matrix)

    def take_start(self) -> np.ndarray | None:
        """The guess, for the first solve. Later ones start from the basis."""
        start, self._start = self._start, None
        return start

    def fixed_point(self, program: Program) -> np.ndarray:
        """The fixed columns at their bounds, and zeros for the others."""
        x = np.where(self._at_upper, program.upper, program.lower)
        x[..., self.free] = 0.0
        return x

    def narrowed(self, program: Program, x: np.ndarray) -> Program:
        used, added = product(program.matrix, x), program.added
        if added is not None:
            taken, matrix = product(added.matrix, x), self._free_part("added", added.matrix)
            added = replace(added, matrix=matrix, lower=added.lower - taken, upper=added.upper - taken)
        cost, lower, upper = (each[..., self.free] for each in (program.cost, program.lower, program.upper))
        rows = self._free_part("own", program.matrix), program.row_lower - used, program.row_upper - used
        return type(program)(cost, lower, upper, *rows, added=added)

    def widened(self, program: Program, x: np.ndarray, part: Solution) -> Solution:
        """Add the fixed columns to a solution of the narrowed program. It takes over `x`."""
        duals = reduced_costs(program, x, part.row_duals)
        x[..., self.free], duals[..., self.free] = part.x, part.column_duals
        return Solution(part.status, x, part.row_duals, duals)

    def would_gain(self, duals: np.ndarray) -> np.ndarray:
        """Which fixed columns would gain by leaving their bound."""
        gains = np.where(self._at_upper, duals, -duals) > _WRONG_SIGN
        gains[..., self.free] = False
        return gains

    def release_misplaced(self, program: Program, duals: np.ndarray) -> bool:
        """Release those of them that can move, and say whether there are any."""
        if not (gains := self.would_gain(duals)).any():
            return False
        has_no_room = program.lower == program.upper
        self._at_upper ^= gains & has_no_room
        return self._release(np.flatnonzero(gains & ~has_no_room))

    def release_along(self, program: Program, x: np.ndarray, duals: np.ndarray, ray: np.ndarray) -> bool:
        """Release the columns that would gain soonest along a dual ray: only they can mend what it proves."""
        now = reduced_costs(program, x, duals)
        change = reduced_costs(replace(program, cost=np.zeros_like(x)), x, ray)
        helpful = np.flatnonzero(self.would_gain(change) & (program.lower != program.upper))
        steps = -now[helpful] / change[helpful]
        return self._release(helpful[np.argsort(steps, kind="stable")[: tuning.MOST_COLUMNS_PER_RAY]])

    def _release(self, columns: np.ndarray) -> bool:
        if len(columns):
            self.free, self._parts = np.concatenate([self.free, columns]), {}
        return len(columns) > 0

    def _free_part(self, name: str, matrix: sp.csr_array) -> sp.csr_array:
        if name not in self._parts or not are_equal(self._parts[name][0], matrix):
            self._parts[name] = matrix, matrix[:, self.free]
        return self._parts[name][1]
