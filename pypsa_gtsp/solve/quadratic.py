"""Quadratic programs, by PIQP's interior-point method."""

from collections.abc import Mapping
from dataclasses import replace
from subprocess import CalledProcessError, TimeoutExpired
from time import monotonic
from typing import Any

import numpy as np
import piqp
import scipy.sparse as sp

from pypsa_gtsp.errors import InputError, SolverError
from pypsa_gtsp.solve import optimality, piqp_call, tuning
from pypsa_gtsp.solve.highs import Highs
from pypsa_gtsp.solve.program import Program, Solution, Status

# A close point shows best which bounds hold. Where PIQP cannot get so close, its own tolerances
# serve, and after those a slower mode that copes with costs of very different sizes.
CLOSE_TOLERANCES: dict[str, Any] = {
    "eps_abs": 1e-10,
    "eps_rel": 1e-13,
    "eps_duality_gap_abs": 1e-11,
    "eps_duality_gap_rel": 1e-14,
    "max_iter": 80,
}
_CAUTIOUS = {"preconditioner_scale_cost": True, "iterative_refinement_always_enabled": True, "max_iter": 1000}
_SOLVED, _OUT_OF_STEPS = "PIQP_SOLVED", "PIQP_MAX_ITER_REACHED"
_OUT_OF_TIME = "PIQP found no optimum: time limit reached."


class Piqp:
    def __init__(self, options: Mapping[str, Any]) -> None:
        self._options, self._deadline = dict(options), np.inf

    def solve(self, program: Program, seconds: float) -> Solution:
        self.restart_clock(seconds)
        solution = self.optimum(program := program.flattened())
        return self._with_vertex_duals(program, solution) if solution.found else solution

    def optimum(self, program: Program) -> Solution:
        found: list[tuple[float, Solution]] = []
        for settings in (CLOSE_TOLERANCES, {}, _CAUTIOUS):
            end, near = self.interior_point(program, settings)
            if near is not None:
                solution = optimality.polish(program, near)
                found.append((optimality.error(program, solution), solution))
                if found[-1][0] <= optimality.CLOSE:
                    break
            # PIQP can mistake a hard program for an infeasible one. A simplex cannot.
            if settings is CLOSE_TOLERANCES and (verdict := self._why_no_optimum(program)):
                return Solution(verdict)
        error, best = min(found, key=lambda each: each[0], default=(np.inf, None))
        if best is None or not error <= optimality.ACCEPTABLE:
            raise SolverError(f"PIQP found no point close enough to an optimum: it ended with {end}.")
        return best

    def interior_point(self, program: Program, settings: Mapping[str, Any]) -> tuple[str, Solution | None]:
        """Return how PIQP ended, and its point if that may be near an optimum."""
        # Fixed columns and empty rows leave no interior, so they stay out.
        free = program.lower < program.upper
        x = np.where(free, 0.0, program.lower)
        duals = np.zeros(len(program.row_lower))
        if not free.any():
            return "no free variable", optimality.solution_at(program, x, duals)
        matrix, fixed_part = program.matrix[:, free], program.matrix @ x
        lower, upper = program.row_lower - fixed_part, program.row_upper - fixed_part
        used = (np.diff(matrix.indptr) > 0) & (np.isfinite(lower) | np.isfinite(upper))
        equal, ranged = used & (lower == upper), used & (lower < upper)
        hessian = sp.csr_array((len(x),) * 2) if program.hessian is None else program.hessian
        data = (
            *(sp.csc_matrix(hessian[free][:, free]), program.gradient(x)[free]),
            *(sp.csc_matrix(matrix[equal]), lower[equal]),
            *(sp.csc_matrix(matrix[ranged]), lower[ranged], upper[ranged]),
            *(program.lower[free], program.upper[free]),
        )
        end, *point = self._run(data, {**settings, **self._options}, matrix.nnz * int(used.sum()))
        if end not in (_SOLVED, _OUT_OF_STEPS) or not np.isfinite(point[0]).all():
            return end, None
        x[free], duals[equal], duals[ranged] = point
        solution = optimality.solution_at(program, x, duals)
        # The error is relative, so it would flatter a point that has run off towards infinity.
        return end, solution if end == _SOLVED or _is_moderate(solution) else None

    def _with_vertex_duals(self, program: Program, solution: Solution) -> Solution:
        """Where prices are not unique, take a corner of their range, as a simplex would.

        An interior point takes the middle, and the middle of an open range is any number at all.
        """
        if not optimality.has_spare_rows(program, solution):
            return solution
        tangent = self._simplex(replace(program, cost=program.gradient(solution.x), hessian=None))
        if not tangent.found:
            return solution
        vertex = optimality.solution_at(program, solution.x, tangent.row_duals)
        allowed = max(optimality.error(program, solution), 100 * optimality.EXACT)
        return vertex if optimality.error(program, vertex) <= allowed else solution

    def restart_clock(self, seconds: float) -> None:
        self._deadline = monotonic() + seconds

    @property
    def seconds_left(self) -> float:
        return max(self._deadline - monotonic(), 0.0)

    def _run(self, data: tuple[Any, ...], settings: Mapping[str, Any], size: int) -> piqp_call.Answer:
        for name, value in self._options.items():
            try:
                setattr(piqp.SparseSolver().settings, name, value)
            except (AttributeError, TypeError):
                raise InputError(f"solver_options: PIQP does not take {name} = {value!r}.") from None
        if not (seconds := self.seconds_left):
            raise SolverError(_OUT_OF_TIME)
        if size <= tuning.LARGEST_SIZE_WITHOUT_A_STOP:
            return piqp_call.solve(data, settings)
        try:
            return piqp_call.solve_apart(data, settings, seconds)
        except TimeoutExpired:
            raise SolverError(_OUT_OF_TIME) from None
        except CalledProcessError as error:
            cause = "".join(error.stderr.decode(errors="replace").splitlines()[-1:]) or "Memory may be short."
            raise SolverError(f"PIQP's process ended with the code {error.returncode}. {cause}") from None

    def _why_no_optimum(self, program: Program) -> Status | None:
        if not self._simplex(replace(program, cost=0 * program.cost, hessian=None)).found:
            return Status.INFEASIBLE
        descent = program.cost @ self._simplex(_rays(program)).x
        return Status.UNBOUNDED if descent < -optimality.ACCEPTABLE else None

    def _simplex(self, program: Program) -> Solution:
        return Highs({}).solve(program, self.seconds_left)


def _is_moderate(solution: Solution) -> bool:
    return bool(np.abs(np.r_[solution.x, solution.row_duals]).max() < 1e7)


def _rays(program: Program) -> Program:
    """The directions that no bound, row or curvature stops. If the cost falls along one, it has no end."""

    def cone(bound: np.ndarray, open_end: float) -> np.ndarray:
        return np.where(np.isfinite(bound), 0.0, open_end)

    curvature = sp.csr_array((0, len(program.cost))) if program.hessian is None else program.hessian
    flat = np.zeros(curvature.shape[0])
    return Program(
        program.cost,
        cone(program.lower, -1.0),
        cone(program.upper, 1.0),
        sp.vstack([program.matrix, curvature], format="csr"),
        np.r_[cone(program.row_lower, -np.inf), flat],
        np.r_[cone(program.row_upper, np.inf), flat],
    )
