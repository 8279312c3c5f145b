"""Choose the solver for a program, and hold the user's time limit over all of them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from time import monotonic
from typing import Any, Protocol

import linopy
import numpy as np

from pypsa_gtsp.errors import InputError, SolverError, suggestion
from pypsa_gtsp.progress import is_watched, status_line
from pypsa_gtsp.solve import optimality
from pypsa_gtsp.solve.foreign import solve_with_linopy
from pypsa_gtsp.solve.highs import Highs
from pypsa_gtsp.solve.program import Program, Solution, Status
from pypsa_gtsp.solve.quadratic import Piqp
from pypsa_gtsp.solve.wiring import Wiring
from pypsa_gtsp.solve.worker import Worker

FEASIBILITY = 1e-7

_ROUGHLY = {"mip_rel_gap": 0.0, "mip_max_nodes": 50}
# These heuristics of HiGHS search neighbourhoods too, and seldom find more than ours.
_WITH_A_GOOD_START = {
    f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}
_BUILT_IN = (None, "highs", "piqp")


@dataclass(frozen=True)
class SolverSettings:
    """With no name, HiGHS takes linear programs and `options`, and PIQP takes quadratic ones."""

    name: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    time_share: float = 1.0
    """The part of the time limit that this model may spend searching, where it is one of several."""

    def __post_init__(self) -> None:
        if not self.is_built_in and self.name not in linopy.available_solvers:
            known = sorted({*linopy.available_solvers, "piqp"})
            hint = suggestion(self.name, known)
            raise InputError(
                f"solver_name {self.name!r} is not installed; there are {', '.join(known)}.{hint}"
            )

    @property
    def is_built_in(self) -> bool:
        return self.name in _BUILT_IN

    @property
    def has_limit(self) -> bool:
        """Whether the user has bounded the solver's time or its iterations."""
        return any(option.endswith(("_limit", "max_iter")) for option in self.options)

    def options_of(self, solver: str) -> dict[str, Any]:
        """The options meant for "highs" or "piqp". Those of a search are HiGHS's, whichever is named."""
        if not self.is_built_in:
            return {}

        def taker(option: str) -> str:
            return "highs" if option == "time_limit" or option.startswith("mip_") else self.name or "highs"

        return {option: value for option, value in self.options.items() if taker(option) == solver}

    def allowed_gap(self, cost: float) -> float:
        """How far above its bound a schedule may be for the search to end."""
        options = self.options_of("highs")
        return max(float(options.get("mip_rel_gap", 0)) * abs(cost), float(options.get("mip_abs_gap", 0)))


class RoughSolver(Protocol):
    """Quickly finds a point near an optimum, which is good enough to look for violated rows."""

    def suits(self, program: Program) -> bool: ...

    def solve_roughly(self, program: Program, seconds: float) -> Solution: ...


class Solver:
    """Solves one program after another, warm where it can."""

    def __init__(self, settings: SolverSettings) -> None:
        self.settings, self.worker = settings, Worker()
        self.highs: Any = Highs(settings.options_of("highs"), self.worker)
        self.piqp: Any = Piqp(settings.options_of("piqp"))
        self.heuristics: list[Callable[[Any, Solution], None]] = []
        """Each gets a search for integers and its relaxation's optimum, to find schedules early."""
        self.rough: RoughSolver | None = None
        self._share, self._has_integers, self.is_distrusted = 1.0, False, False
        self.tolerance = optimality.CLOSE if settings.name or settings.options else optimality.ACCEPTABLE
        self.restart_clock()

    def restart_clock(self) -> None:
        limit = self.settings.options.get("time_limit") if self.settings.is_built_in else None
        seconds, now = np.inf if limit is None else float(limit), monotonic()
        self.deadline = now + seconds
        self._end_of_searches = now + seconds * self.settings.time_share

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - monotonic(), 0.0)

    def seconds_for(self, timed: bool) -> float:
        return self.seconds_left if timed and not self._has_integers else np.inf

    def in_turn(self, program: Program, parts: Sequence[np.ndarray]) -> Iterator[int]:
        """Number a program's parts, given by their columns, and share out the time by their integers."""
        integer = program.integer
        counts = [0 if integer is None else int(integer[columns].sum()) for columns in parts]
        left, self._has_integers = sum(counts), integer is not None
        for number, count in enumerate(counts):
            self._share, left = count / left if count else 1.0, left - count
            yield number

    def search_deadline(self) -> float:
        """When a search that starts now must end."""
        now = monotonic()
        return now + (self._end_of_searches - now) * self._share

    def search(
        self,
        program: Program,
        deadline: float,
        start: np.ndarray | None = None,
        *,
        strict: bool = False,
        first_only: bool = False,
        has_good_start: bool = False,
        rough_gap: float | None = None,
    ) -> Solution | None:
        """Search a program with integers for a point, without duals. None if the time ran out before one."""
        if _has_impossible_bounds(program):
            return Solution(Status.INFEASIBLE)
        if not self.settings.is_built_in:
            found = solve_with_linopy(program, str(self.settings.name), self.settings.options)
            return None if found.status is Status.STOPPED and not len(found.x) else found
        if (seconds := deadline - monotonic()) <= 0:
            return None
        options = {"mip_feasibility_tolerance": 1e-9} if strict else {}
        options |= _WITH_A_GOOD_START if has_good_start or rough_gap is not None else {}
        options |= self.settings.options_of("highs") | ({"mip_max_improving_sols": 1} if first_only else {})
        highs = Highs(options | ({} if rough_gap is None else _ROUGHLY | {"mip_abs_gap": rough_gap}))
        try:
            with ExitStack() as stack:
                if is_watched():
                    highs.report_gap(stack.enter_context(status_line()))
                return highs.solve(program, seconds, start)
        except SolverError:
            if monotonic() < deadline:
                raise
            return None

    def solve(self, program: Program, timed: bool = True) -> Solution:
        """Solve a continuous program as it stands.

        One that is not `timed` serves a search for integers. That must be priced however late it is,
        so the built-in solvers take over from a named one that fails.
        """
        timed, seconds = timed and not self._has_integers, self.seconds_for(timed)
        if _has_impossible_bounds(program):
            return Solution(Status.INFEASIBLE)
        if not len(program.cost):
            return optimality.solution_at(
                flat := program.flattened(), np.zeros(0), np.zeros(len(flat.row_lower))
            )
        if self.is_distrusted:
            return self._solve_by_default(program, seconds)
        try:
            return self._solve_as_asked(program, seconds, timed)
        except SolverError:
            # A limit of the user's must not be got round, but what their other options break is repaired.
            if timed and (not self.settings.is_built_in or self.settings.has_limit):
                raise
            return self._solve_by_default(program, seconds)

    def is_for_highs(self, program: Program) -> bool:
        """Whether HiGHS takes every solve of a program."""
        return program.is_linear and self.settings.name in (None, "highs")

    def in_one_go(self, program: Program, solve_parts: Callable[[], Solution]) -> Solution:
        """Run many solves in HiGHS's own thread, if they are all HiGHS's."""
        return self.worker.run(solve_parts) if self.is_for_highs(program) else solve_parts()

    def trusts(self, program: Program, solution: Solution) -> bool:
        """Check an optimum before it becomes a price. If it fails, the defaults solve from here on."""
        if not self.is_distrusted:
            self.is_distrusted = not optimality.holds(program, solution, self.tolerance)
            return not self.is_distrusted
        if not optimality.holds(program, solution, optimality.ACCEPTABLE):
            raise SolverError("No solver's duals meet the conditions of an optimum, so there are no prices.")
        return True

    def _solve_as_asked(self, program: Program, seconds: float, timed: bool) -> Solution:
        name = self.settings.name
        if name not in _BUILT_IN:
            return solve_with_linopy(program, str(name), self.settings.options)
        if program.hessian is None and not (name == "piqp" and timed):
            return self.highs.solve(program, seconds)
        if name == "highs" and timed:
            return _unbiased(program, self.highs.solve(program, seconds))
        return self.piqp.solve(program, seconds)

    def _solve_by_default(self, program: Program, seconds: float) -> Solution:
        return (self._strict_highs if program.hessian is None else Piqp({})).solve(program, seconds)

    @cached_property
    def _strict_highs(self) -> Highs:
        tolerances = {"primal_feasibility_tolerance": 1e-8, "dual_feasibility_tolerance": 1e-8}
        return Highs(tolerances, self.worker)


class Engine(Protocol):
    """Solves programs that share one matrix, and knows where the grid sits in them."""

    solver: Solver
    wiring: Wiring

    def solve(self, program: Program) -> Solution: ...


def _unbiased(program: Program, solution: Solution) -> Solution:
    """HiGHS regularises a quadratic program, which biases its prices."""
    if not solution.found:
        return solution
    flat = program.flattened()
    return optimality.polish(flat, optimality.solution_at(flat, solution.x, solution.row_duals))


def _has_impossible_bounds(program: Program) -> bool:
    """Crossed bounds and empty rows, which not every solver is shown."""
    parts = [(program.matrix, program.row_lower, program.row_upper)]
    if program.added is not None:
        parts.append((program.added.matrix, program.added.lower, program.added.upper))
    for matrix, lower, upper in parts:
        empty = matrix.indptr[1:] == matrix.indptr[:-1]
        if empty.any() and ((lower[empty] > FEASIBILITY) | (upper[empty] < -FEASIBILITY)).any():
            return True
    return bool((program.lower > program.upper).any())
