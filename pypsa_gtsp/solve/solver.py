"""Choose the solver for a program, and hold the user's time limit over all of them."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import linopy
import numpy as np

from pypsa_gtsp.errors import InputError, SolverError, suggestion
from pypsa_gtsp.model.program import Program, Solution, Status
from pypsa_gtsp.solve import optimality
from pypsa_gtsp.solve.foreign import solve_with_linopy
from pypsa_gtsp.solve.highs import Highs
from pypsa_gtsp.solve.quadratic import solve_quadratic

FEASIBILITY = 1e-7

_BUILT_IN = (None, "highs", "piqp")


@dataclass(frozen=True)
class SolverSettings:
    """With no name, HiGHS takes linear programs and `options`, and PIQP takes quadratic ones."""

    name: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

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


class Solver:
    """Solves a series of programs, warm where it can."""

    def __init__(self, settings: SolverSettings) -> None:
        self.settings = settings
        self._highs = Highs(settings.options if settings.name in (None, "highs") else {})
        self.restart_clock()

    def restart_clock(self, timed: bool = True) -> None:
        limit = self.settings.options.get("time_limit") if timed and self.settings.is_built_in else None
        self.deadline = np.inf if limit is None else time.monotonic() + float(limit)

    def solve(self, program: Program, timed: bool = True) -> Solution:
        """Solve one program as it stands. One with integers gets no duals."""
        name = self.settings.name
        seconds = max(self.deadline - time.monotonic(), 0.0) if timed else np.inf
        if _has_impossible_bounds(program):
            return Solution(Status.INFEASIBLE)
        if not len(program.cost):
            return optimality.solution_at(
                flat := program.flattened(), np.zeros(0), np.zeros(len(flat.row_lower))
            )
        if name not in _BUILT_IN:
            return solve_with_linopy(program, str(name), self.settings.options)
        if program.hessian is None and (name != "piqp" or program.integer is not None):
            return self._highs.solve(program, seconds)
        if program.integer is not None:
            raise SolverError(
                "Neither HiGHS nor PIQP solves a program with both integers and quadratic costs."
            )
        if name == "highs":
            return self._unbiased(program, self._highs.solve(program, seconds))
        if not seconds:
            raise SolverError("PIQP found no optimum: time limit reached.")
        return solve_quadratic(program, self.settings.options if name == "piqp" else {})

    @staticmethod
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
        if (empty & ((lower > FEASIBILITY) | (upper < -FEASIBILITY))).any():
            return True
    return bool((program.lower > program.upper).any())
