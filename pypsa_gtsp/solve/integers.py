"""Solve a program with or without integers. Each choice of them is dispatched as a continuous program."""

from dataclasses import replace
from functools import partial
from time import monotonic

import numpy as np

from pypsa_gtsp.arrays import mask_of
from pypsa_gtsp.errors import SolverError
from pypsa_gtsp.solve import tuning
from pypsa_gtsp.solve.loop import Separator, no_rows, solve_with_lazy_rows
from pypsa_gtsp.solve.program import Program, Solution, Solve, Status
from pypsa_gtsp.solve.solver import FEASIBILITY, Solver
from pypsa_gtsp.solve.tangents import Tangents


def solve_program(
    solver: Solver, program: Program, separate: Separator = no_rows
) -> tuple[Program, Solution]:
    """Solve any program. Return it with the rows that it needed, and a solution that has duals."""
    if program.integer is None:
        return solve_with_lazy_rows(solver, program, separate)
    search = Search(solver, program, separate)
    solution = search.run()
    return search.program, solution


def dispatch_at(program: Program, x: np.ndarray, solve: Solve) -> Solution:
    """Solve with the integers of `x`, less those that cost something and turn out to do nothing."""
    solution = solve(with_integers_fixed(program, x))
    while solution.found and (leaner := _without_idle_choices(program, solution.x)) is not None:
        if not (better := solve(with_integers_fixed(program, leaner))).found:
            break
        solution = better
    if not solution.found or program.integer is None:
        return solution
    # Presolve can return a fixed column with rounding in it.
    return replace(solution, x=np.where(program.integer, np.round(solution.x), solution.x))


def with_integers_fixed(program: Program, x: np.ndarray) -> Program:
    if program.integer is None:
        return program
    return replace(program.with_fixed(program.integer, np.round(x)), integer=None)


def gap_above(bound: float, program: Program, x: np.ndarray) -> float:
    """How far the cost of `x` is above a bound. What the solvers' rounding explains is no gap."""
    costs = program.column_costs(x)
    gap = float(costs.sum() - bound)
    return 0.0 if gap <= 1e-6 + 1e-9 * np.abs(costs).sum() else gap


class Search:
    """Holds the best schedule so far, always dispatched on the true costs and within every limit.

    The solver searches a relaxation, which lacks some rows and has tangents for quadratic costs.
    That gives a bound and a choice of integers. Dispatching the choice tightens the relaxation.
    """

    def __init__(self, solver: Solver, program: Program, separate: Separator) -> None:
        self.program = program
        self._solver, self._separate = solver, separate
        self._deadline = solver.search_deadline()
        self._tangents = (
            Tangents(program, program.hessian)
            if program.hessian is not None and solver.settings.is_built_in
            else None
        )
        self.best: Solution | None = None
        self._bound = -np.inf
        self._tried: set[bytes] = set()
        self._is_explored = False
        self._matters = np.zeros(0, dtype=bool)
        """For each lazy row: whether it has had a price, or a search has broken it."""

    def run(self) -> Solution:
        relaxed = self._solve_continuous(replace(self.program, integer=None))
        if not relaxed.found:
            return relaxed
        self._bound = self._cost(relaxed)
        # Rounding up commits whatever the relaxation uses. Zeros for the other integers switch nothing.
        rounded, timetable = np.ceil(relaxed.x - 1e-6), self.program.timetable
        for start in (rounded * (mask_of(timetable.status, len(rounded)) if timetable else 0), rounded):
            if not self.is_done:
                self._try(np.clip(start, np.ceil(self.program.lower), np.floor(self.program.upper)))
        for heuristic in self._solver.heuristics:
            if not self.is_done:
                heuristic(self, relaxed)
        status = self._improve()
        if self.best is None:
            if status is Status.INFEASIBLE:
                return Solution(status)
            cause = "A limit stopped the search" if status is Status.STOPPED else "The search ended"
            raise SolverError(f"{cause} before any choice of the integers gave a feasible schedule.")
        # Rows found after the best schedule do not bind it.
        duals = self.best.row_duals
        duals = np.pad(duals, (0, len(self.program.row_lower) + len(self.program.keys) - len(duals)))
        status = Status.STOPPED if status is Status.STOPPED and not self.is_done else Status.OPTIMAL
        return replace(self.best, status=status, row_duals=duals, gap=self.gap)

    @property
    def seconds_left(self) -> float:
        return self._deadline - monotonic()

    @property
    def gap(self) -> float:
        return np.inf if self.best is None else gap_above(self._bound, self.program, self.best.x)

    @property
    def allowed_gap(self) -> float:
        return self._solver.settings.allowed_gap(self._bound if self.best is None else self._cost(self.best))

    def relaxation(self, is_fixed: np.ndarray, x: np.ndarray) -> Solution:
        """The optimum with some columns held at `x`, and no integers."""
        return self._solve_continuous(replace(self.program.with_fixed(is_fixed, x), integer=None))

    def explore(self, is_fixed: np.ndarray, x: np.ndarray, seconds: float, gap: float) -> bool:
        """Search with some columns held at `x`, for a schedule but for no bound. Say if it ended in time.

        Lazy rows that have never mattered stay out. The search is repeated if it was misled by that.
        """
        deadline = monotonic() + seconds
        while True:
            rows = np.flatnonzero(self._matters)
            added = self.program.added and self.program.added[rows]
            restricted = self._linear(replace(self.program.with_fixed(is_fixed, x), added=added))
            holds_best = self.best is not None and np.array_equal(self.best.x[is_fixed], x[is_fixed])
            start = self._start if holds_best else None
            found = self._solver.search(restricted, deadline, start, rough_gap=gap)
            if found is None or not found.found:
                return found is not None
            self._is_explored = True
            promised = restricted.column_costs(found.x).sum()
            if self.best is None or promised < self._cost(self.best):
                self._learn_from(found.x)
            is_kept = self.best is not None and self._cost(self.best) <= promised + gap
            if is_kept or self.is_done or self._matters.sum() == len(rows):
                return monotonic() < deadline

    def _improve(self) -> Status:
        """Search until the gap is closed or a limit is reached, and return how the last search ended."""
        # Only HiGHS is told to try harder, so any other solver would repeat itself.
        strict = first_only = not self._solver.settings.is_built_in
        while not self.is_done:
            row_count, choice_count = len(self.program.keys), len(self._tried)
            status = self._search(strict, first_only)
            is_tighter = len(self.program.keys) > row_count or (
                self._tangents and len(self._tried) > choice_count
            )
            if status is Status.STOPPED:
                if self.best is not None or (first_only and not is_tighter):
                    return status
                first_only = True
            elif status is Status.INFEASIBLE or not is_tighter:
                if strict or (status is Status.INFEASIBLE and self.best is None):
                    return status
                # An integer that is off by the solver's tolerance lets a big-M row leak.
                strict = True
        return Status.OPTIMAL

    def _search(self, strict: bool, first_only: bool) -> Status:
        """Search the relaxation once. With `first_only`, any schedule will do, in all the time left."""
        program = self._linear(self.program)
        deadline = self._solver.deadline if first_only else self._deadline
        found = self._solver.search(
            program,
            deadline,
            self._start,
            strict=strict,
            first_only=first_only,
            has_good_start=self._is_explored and self.gap < 2 * self.allowed_gap,
        )
        if found is None:
            return Status.STOPPED
        if not found.found:
            # The continuous relaxation is bounded, so this is too.
            return Status.INFEASIBLE
        self._bound = float(np.fmax(self._bound, program.column_costs(found.x).sum() - found.gap))
        self._learn_from(found.x)
        return found.status

    def _linear(self, program: Program) -> Program:
        """A program as the solver searches it, with tangents for any quadratic costs."""
        return self._tangents.under(program) if self._tangents else program

    @property
    def _start(self) -> np.ndarray | None:
        """The best schedule as a point of such a program."""
        if self.best is None:
            return None
        return self._tangents.extend(self.best.x) if self._tangents else self.best.x

    def _learn_from(self, point: np.ndarray) -> None:
        x = point[: len(self.program.cost)]
        if broken := self._separate(x, self.program.keys):
            self.program = self.program.with_rows(broken)
            self._matters = np.r_[self._matters, np.ones(len(broken), dtype=bool)]
        if self._tangents:
            self._tangents.touch(x)
        self._try(x)

    def _try(self, x: np.ndarray) -> None:
        """Dispatch a choice of integers. Of two schedules that tie, the earlier stays."""
        if (choice := np.round(x[self.program.integer]).astype(int).tobytes()) in self._tried:
            return
        self._tried.add(choice)
        # HiGHS presolves only where it has no basis. A new solver also leaves the relaxation's basis alone.
        is_large = len(x) >= tuning.FEWEST_COLUMNS_TO_PRESOLVE and self.program.hessian is None
        solver = Solver(self._solver.settings) if is_large else self._solver
        dispatch = dispatch_at(self.program, x, partial(self._solve_continuous, solver=solver))
        if dispatch.found and (
            self.best is None or gap_above(self._cost(dispatch), self.program, self.best.x)
        ):
            self.best = dispatch

    def _solve_continuous(self, program: Program, solver: Solver | None = None) -> Solution:
        program = replace(program, added=self.program.added)
        program, solution = solve_with_lazy_rows(solver or self._solver, program, self._separate, timed=False)
        self.program = replace(self.program, added=program.added)
        self._matters = np.pad(self._matters, (0, len(program.keys) - len(self._matters)))
        if solution.found:
            self._matters |= solution.row_duals[len(program.row_lower) :] != 0
        if self._tangents and solution.found:
            self._tangents.touch(solution.x)
        return solution

    @property
    def is_done(self) -> bool:
        return self.gap <= self.allowed_gap

    def _cost(self, solution: Solution) -> float:
        return float(self.program.column_costs(solution.x).sum())


def _without_idle_choices(program: Program, x: np.ndarray) -> np.ndarray | None:
    """Drop the costly integers that no row needs, or return None if there are none.

    A search that ends early can pay for a start or a change of setting that never happens.
    """
    if program.integer is None:
        return None
    flat, lowest = program.flattened(), np.ceil(program.lower)
    idle = program.integer & (program.cost > 0) & (x > lowest + 0.5) & np.isfinite(lowest)
    while idle.any():
        leaner = np.where(idle, lowest, x)
        activity = flat.matrix @ leaner
        broken = (activity > flat.row_upper + FEASIBILITY) | (activity < flat.row_lower - FEASIBILITY)
        needed = idle & (broken @ abs(flat.matrix) > 0)
        if not needed.any():
            return leaner
        idle &= ~needed
    return None
