"""Any other solver that linopy can reach."""

from collections.abc import Mapping
from typing import Any

import linopy
import numpy as np
import scipy.sparse as sp
import xarray as xr

from pypsa_gtsp import _internals
from pypsa_gtsp.errors import SolverError
from pypsa_gtsp.solve import optimality
from pypsa_gtsp.solve.expressions import objective, sparse_rows
from pypsa_gtsp.solve.program import Program, Solution, Status

_FAILURES = {
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "infeasible_or_unbounded": Status.UNBOUNDED,
}
LIMITS = ("time_limit", "iteration_limit", "terminated_by_limit", "suboptimal")
_SILENCE = {"scip": {"display/verblevel": 0}, "gurobi": {"LogToConsole": 0}}


def solve_with_linopy(program: Program, name: str, options: Mapping[str, Any]) -> Solution:
    """A search that is stopped before it has any point gives a solution without one."""
    program = program.flattened()
    with _internals.quiet():
        m, labels, row_groups = _as_model(program)
        try:
            # The status alone says "ok" after a time limit, and after some failures.
            _, condition = m.solve(name, progress=False, **{**_SILENCE.get(name, {}), **options})
        except Warning as error:
            # SCIP raises this when a limit leaves it with no point to give.
            if "Without a solution" not in str(error):
                raise
            condition = "terminated_by_limit"
        except Exception as error:
            # Each solver has errors of its own, as for a licence.
            raise SolverError(f"{name} failed: {error}") from error
    if condition in _FAILURES:
        return Solution(_FAILURES[condition])
    stopped = program.integer is not None and condition in LIMITS
    if stopped and not has_point(m):
        return Solution(Status.STOPPED)
    if m.status != "ok" or not (condition == "optimal" or stopped):
        raise SolverError(f"{name} found no optimum: it ended with {condition}.")
    x = np.nan_to_num(m.matrices.sol[labels])
    if program.integer is not None:
        gap = float(np.maximum(program.column_costs(x).sum() - proven_bound(m), 0.0))
        return Solution(Status.STOPPED if stopped else Status.OPTIMAL, x, gap=gap)
    duals = np.zeros(len(program.row_lower))
    for group, rows in row_groups.items():
        if "dual" in m.constraints[group]:
            duals[rows] += np.nan_to_num(m.constraints[group].dual.to_numpy())
    solution = optimality.solution_at(program, x, duals)
    return (
        solution
        if optimality.error(program, solution) <= optimality.EXACT
        else optimality.polish(program, solution)
    )


def has_point(m: linopy.Model) -> bool:
    """A search that a limit stops may have found nothing, and still say "ok"."""
    return m.status == "ok" and m.objective.value is not None and bool(np.isfinite(m.objective.value))


def proven_bound(m: linopy.Model) -> float:
    """What the solver of a model with integers has proven of its optimum, or NaN if it does not say."""
    if (bound := getattr(getattr(m.solver, "report", None), "dual_bound", None)) is not None:
        return bound
    if hasattr(m.solver_model, "getDualbound"):
        return m.solver_model.getDualbound()
    # Solvers say "optimal" too when they reach the gap that the user allows.
    allows_gap = any("gap" in option.lower() for option in getattr(m.solver, "solver_options", {}))
    return np.nan if allows_gap or m.termination_condition != "optimal" else m.objective.value


def _as_model(program: Program) -> tuple[linopy.Model, np.ndarray, dict[str, np.ndarray]]:
    """Return the model, each column's label, and the rows of each of its constraints."""
    m = linopy.Model()
    integer = np.zeros(len(program.cost), dtype=bool) if program.integer is None else program.integer
    labels = np.full(len(integer), -1)
    for is_integer in (False, True):
        if len(columns := np.flatnonzero(integer == is_integer)):
            lower, upper = (
                xr.DataArray(bound[columns], dims="column") for bound in (program.lower, program.upper)
            )
            labels[columns] = m.add_variables(lower, upper, integer=is_integer).labels.to_numpy()

    equal = program.row_lower == program.row_upper
    sides = {
        "=": (equal, program.row_lower),
        ">=": (~equal, program.row_lower),
        "<=": (~equal, program.row_upper),
    }
    groups = {}
    for sign, (applies, bound) in sides.items():
        for rows, left in sparse_rows(
            m, program.matrix, labels, np.flatnonzero(applies & np.isfinite(bound))
        ):
            groups[m.add_constraints(left, sign, left.const.copy(data=bound[rows])).name] = rows

    squares = sp.coo_array((len(labels),) * 2) if program.hessian is None else program.hessian.tocoo()
    first, second = np.r_[labels, labels[squares.row]], np.r_[np.full(len(labels), -1), labels[squares.col]]
    m.objective = objective(m, first, second, np.r_[program.cost, squares.data / 2])
    return m, labels, groups
