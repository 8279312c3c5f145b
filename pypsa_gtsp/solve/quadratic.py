"""Quadratic programs, by PIQP's interior-point method."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import piqp
import scipy.sparse as sp

from pypsa_gtsp.errors import InputError, SolverError
from pypsa_gtsp.solve import optimality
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


class Piqp:
    def __init__(self, options: Mapping[str, Any]) -> None:
        self.options = dict(options)

    def solve(self, program: Program, seconds: float) -> Solution:
        if not seconds:
            raise SolverError("PIQP found no optimum: time limit reached.")
        solution = self.optimum(program := program.flattened())
        return _with_vertex_duals(program, solution) if solution.found else solution

    def optimum(self, program: Program) -> Solution:
        found: list[tuple[float, Solution]] = []
        for settings in (CLOSE_TOLERANCES, {}, _CAUTIOUS):
            end, near = interior_point(program, settings | self.options)
            if near is not None:
                solution = optimality.polish(program, near)
                found.append((optimality.error(program, solution), solution))
                if found[-1][0] <= optimality.CLOSE:
                    break
            # PIQP can mistake a hard program for an infeasible one. A simplex cannot.
            if settings is CLOSE_TOLERANCES and (verdict := _why_no_optimum(program)):
                return Solution(verdict)
        error, best = min(found, key=lambda each: each[0], default=(np.inf, None))
        if best is None or not error <= optimality.ACCEPTABLE:
            raise SolverError(f"PIQP found no point close enough to an optimum: it ended with {end}.")
        return best


def _why_no_optimum(program: Program) -> Status | None:
    if not Highs({}).solve(replace(program, cost=0 * program.cost, hessian=None)).found:
        return Status.INFEASIBLE
    return Status.UNBOUNDED if _has_descending_ray(program) else None


def interior_point(program: Program, settings: Mapping[str, Any]) -> tuple[str, Solution | None]:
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

    solver = piqp.SparseSolver()
    for name, value in settings.items():
        try:
            setattr(solver.settings, name, value)
        except (AttributeError, TypeError):
            raise InputError(f"solver_options: PIQP does not take {name} = {value!r}.") from None
    solver.setup(
        *(sp.csc_matrix(hessian[free][:, free]), program.gradient(x)[free]),
        *(sp.csc_matrix(matrix[equal]), lower[equal]),
        *(sp.csc_matrix(matrix[ranged]), lower[ranged], upper[ranged]),
        *(program.lower[free], program.upper[free]),
    )
    end, result = solver.solve(), solver.result
    if end not in (piqp.PIQP_SOLVED, piqp.PIQP_MAX_ITER_REACHED) or not np.isfinite(result.x).all():
        return end.name, None
    x[free], duals[equal], duals[ranged] = result.x, -result.y, result.z_l - result.z_u
    solution = optimality.solution_at(program, x, duals)
    # The error is relative, so it would flatter a point that has run off towards infinity.
    return end.name, solution if end == piqp.PIQP_SOLVED or _is_moderate(solution) else None


def _is_moderate(solution: Solution) -> bool:
    return bool(np.abs(np.r_[solution.x, solution.row_duals]).max() < 1e7)


def _with_vertex_duals(program: Program, solution: Solution) -> Solution:
    """Where prices are not unique, take a corner of their range, as a simplex would.

    An interior point takes the middle, and the middle of an open range is any number at all.
    """
    if not optimality.has_spare_rows(program, solution):
        return solution
    tangent = Highs({}).solve(replace(program, cost=program.gradient(solution.x), hessian=None))
    if not tangent.found:
        return solution
    vertex = optimality.solution_at(program, solution.x, tangent.row_duals)
    as_good = optimality.error(program, vertex) <= max(
        optimality.error(program, solution), 100 * optimality.EXACT
    )
    return vertex if as_good else solution


def _has_descending_ray(program: Program) -> bool:
    """Whether the cost falls for ever along some direction that no bound, row or curvature stops."""

    def cone(bound: np.ndarray, open_end: float) -> np.ndarray:
        return np.where(np.isfinite(bound), 0.0, open_end)

    curvature = sp.csr_array((0, len(program.cost))) if program.hessian is None else program.hessian
    flat = np.zeros(curvature.shape[0])
    rays = Program(
        program.cost,
        cone(program.lower, -1.0),
        cone(program.upper, 1.0),
        sp.vstack([program.matrix, curvature], format="csr"),
        np.r_[cone(program.row_lower, -np.inf), flat],
        np.r_[cone(program.row_upper, np.inf), flat],
    )
    return bool(program.cost @ Highs({}).solve(rays).x < -optimality.ACCEPTABLE)
