"""HiGHS, kept warm from one program to the next."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import are_equal, have_one_pattern
from pypsa_gtsp.errors import InputError, SolverError
from pypsa_gtsp.solve import tuning
from pypsa_gtsp.solve.program import Program, Rows, Solution, Status, with_slack
from pypsa_gtsp.solve.worker import Worker

_End = highspy.HighsModelStatus

_DEFAULTS = {
    # HiGHS's own gap of 1e-4 can change who is committed, and so the prices.
    "mip_rel_gap": 0.0,
    # Distribution factors below HiGHS's own 1e-9 still add up over thousands of MW.
    "small_matrix_value": 1e-12,
}
# Without crossover, an interior point leaves a small price on every slack limit.
_FOR_PRICES = {"run_crossover": "on"}
# When HiGHS ends without a verdict: an old basis may be too ill-conditioned, or else the simplex itself.
_RETRIES: tuple[dict[str, Any], ...] = ({}, {"solver": "ipm"}, {"presolve": "off"})
_PRICING, _DEVEX, _ITS_CHOICE = "simplex_dual_edge_weight_strategy", 1, -1
_SURE_BREACH = 1e-5
_SECONDS_UNREPORTED = 1.0
_LIMITS = (_End.kTimeLimit, _End.kIterationLimit, _End.kSolutionLimit, _End.kInterrupt, _End.kObjectiveTarget)
_STATUSES = {
    _End.kOptimal: Status.OPTIMAL,
    _End.kInfeasible: Status.INFEASIBLE,
    _End.kUnbounded: Status.UNBOUNDED,
    _End.kUnboundedOrInfeasible: Status.UNBOUNDED,
}


def is_highs_option(name: str) -> bool:
    return _silent_highs().getOptionType(name)[0] == highspy.HighsStatus.kOk


class Highs:
    """Passes on only what differs from the last program, so that the basis survives."""

    def __init__(self, options: Mapping[str, Any], worker: Worker | None = None) -> None:
        self._highs = _silent_highs()
        self._last: Program | None = None
        self._chooses_pricing = _PRICING not in options
        self._worker = worker or Worker()
        # The simplex and the integer search read their time limit as they go.
        self._worker.on_cancel.append(partial(self._highs.setOptionValue, "time_limit", 0.0))
        cancelled = self._worker.cancelled
        self._highs.cbIpmInterrupt.subscribe(lambda event: cancelled.is_set() and event.interrupt())
        for name, value in {**_DEFAULTS, **options, **_FOR_PRICES}.items():
            if self._highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise InputError(f"solver_options: HiGHS does not take {name} = {value!r}.")

    def solve(self, program: Program, seconds: float = np.inf, start: np.ndarray | None = None) -> Solution:
        """`start` is a point for the simplex to set out from, or for a search to improve on."""
        highs = self._highs
        is_warm = self._load(program) or start is not None
        if self._chooses_pricing:
            is_large = highs.getNumRow() > tuning.MOST_ROWS_FOR_STEEPEST_EDGE
            highs.setOptionValue(_PRICING, _DEVEX if is_warm and is_large else _ITS_CHOICE)
        if start is not None:
            point = highspy.HighsSolution()
            point.col_value, point.value_valid = start, True
            highs.setSolution(point)
        # The clock of the simplex runs on from solve to solve; that of the integer search does not.
        highs.setOptionValue("time_limit", seconds + (highs.getRunTime() if program.integer is None else 0.0))
        self._run()
        for changes in _RETRIES if program.is_linear else _RETRIES[:1]:
            if highs.getModelStatus() not in (*_STATUSES, *_LIMITS):
                self._run_cold(changes)
        end = highs.getModelStatus()
        status = _STATUSES.get(end)
        if status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return Solution(status)
        point = highs.getSolution()
        if program.integer is not None and point.value_valid and (status or end in _LIMITS):
            info = highs.getInfo()
            gap = max(info.objective_function_value - info.mip_dual_bound, 0.0)
            return Solution(status or Status.STOPPED, np.array(point.col_value), gap=gap)
        if status is None and end not in _LIMITS and _must_break_a_row(program):
            return Solution(Status.INFEASIBLE)
        if status is None:
            raise SolverError(f"HiGHS found no optimum: {highs.modelStatusToString(end).lower()}.")
        return Solution(status, np.array(point.col_value), np.array(point.row_dual), np.array(point.col_dual))

    def widen(self, program: Program) -> None:
        """Take on the further columns of a linear program with the rows of the last. The basis stays."""
        assert self._last is not None
        new = slice(len(self._last.cost), None)
        parts = [program.matrix, *([] if program.added is None else [program.added.matrix])]
        entries = sp.vstack([part[:, new] for part in parts], format="csc")
        cost, lower, upper, added = program.cost, program.lower, program.upper, self._last.added
        added = added and program.added and replace(added, matrix=program.added.matrix)
        vectors = cost[new], lower[new], upper[new], entries.nnz, entries.indptr[:-1], entries.indices
        _check(self._highs.addCols(entries.shape[1], *vectors, entries.data))
        self._last = replace(
            program, row_lower=self._last.row_lower, row_upper=self._last.row_upper, added=added
        )

    def dual_ray(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The rows' last duals and a direction in which they gain without end, if the simplex found one."""
        point = self._highs.getSolution()
        if not (point.dual_valid and self._highs.getDualRayExist()[1]):
            return None
        return np.array(point.row_dual), self._highs.getDualRay()[2]

    def perturb_costs(self, does: bool) -> None:
        """The simplex stalls less on costs that it has moved slightly, but must undo that at the end."""
        self._highs.setOptionValue("dual_simplex_cost_perturbation_multiplier", float(does))

    def report_gap(self, show: Callable[[str], None]) -> None:
        """Describe a search for integers as it goes, once it has taken a while."""

        def describe(event: Any) -> None:
            state = event.data_out
            if state.running_time > _SECONDS_UNREPORTED:
                gap = f"the gap is {state.mip_gap:.3%}" if np.isfinite(state.mip_gap) else "no schedule yet"
                show(f"Searching for {state.running_time:.0f} s: {gap}")

        self._highs.cbMipInterrupt.subscribe(describe)

    def _run(self) -> None:
        self._worker.run(self._highs.run)

    def _run_cold(self, changes: Mapping[str, Any]) -> None:
        highs = self._highs
        before = {name: highs.getOptionValue(name)[1] for name in changes}
        highs.clearSolver()
        for name, value in changes.items():
            highs.setOptionValue(name, value)
        self._run()
        for name, value in before.items():
            highs.setOptionValue(name, value)

    def _load(self, program: Program) -> bool:
        """Return whether the last program's basis is kept."""
        highs, last, self._last = self._highs, self._last, None
        is_alike = (
            last
            and have_one_pattern(last.matrix, program.matrix)
            and are_equal(last.hessian, program.hessian)
            and self._change_entries(0, last.matrix, program.matrix)
        )
        if last is None or not is_alike:
            self._pass_model(program)
            last = replace(program, integer=None, added=None)
        count = len(program.cost)
        if len(changed := _changed((last.cost, program.cost))):
            _check(highs.changeColsCost(len(changed), changed, program.cost[changed]))
        if len(changed := _changed((last.lower, program.lower), (last.upper, program.upper))):
            _check(
                highs.changeColsBounds(len(changed), changed, program.lower[changed], program.upper[changed])
            )
        if last.integer is not program.integer:
            integer = np.full(count, 0 if program.integer is None else program.integer, dtype=np.uint8)
            _check(highs.changeColsIntegrality(count, np.arange(count, dtype=np.int32), integer))
        self._change_rows(0, (last.row_lower, program.row_lower), (last.row_upper, program.row_upper))
        if last.added is not program.added:
            self._load_added(
                last.added or Rows.none(count), program.added or Rows.none(count), len(program.row_lower)
            )
        self._last = program
        return bool(is_alike)

    def _load_added(self, old: Rows, new: Rows, first: int) -> None:
        if are_equal(old.matrix, new.matrix):
            self._change_rows(first, (old.lower, new.lower), (old.upper, new.upper))
            return
        # Rows of another grid may have the same keys, but not the same product with an irregular vector.
        probe, kept = np.sin(np.arange(new.matrix.shape[1]) + 1), np.isin(old.keys, new.keys)
        known = int(kept.sum())
        self._delete_rows(first + np.flatnonzero(~kept))
        if not (
            np.array_equal((old.matrix @ probe)[kept], (new.matrix @ probe)[:known])
            or self._change_entries(first, old.matrix[kept], new.matrix[:known])
        ):
            self._delete_rows(first + np.arange(known))
            kept[:], known = False, 0
        self._change_rows(first, (old.lower[kept], new.lower[:known]), (old.upper[kept], new.upper[:known]))
        if known < len(new):
            matrix, start = new.matrix, new.matrix.indptr[known]
            entries = matrix.indptr[known:-1] - start, matrix.indices[start:], matrix.data[start:]
            bounds = new.lower[known:], new.upper[known:]
            _check(self._highs.addRows(len(new) - known, *bounds, matrix.nnz - start, *entries))

    def _change_entries(self, first: int, old: sp.csr_array, new: sp.csr_array) -> bool:
        """Turn the rows `old` into `new`, unless that takes too many changes."""
        if are_equal(old, new):
            return True
        rows, columns = (old != new).nonzero()
        if len(rows) > tuning.MOST_ENTRIES_TO_CHANGE:
            return False
        for entry in zip(first + rows, columns, new[rows, columns] if len(rows) else (), strict=True):
            _check(self._highs.changeCoeff(*entry))
        return True

    def _delete_rows(self, rows: np.ndarray) -> None:
        if len(rows):
            _check(self._highs.deleteRows(len(rows), rows.astype(np.int32)))

    def _change_rows(
        self, first: int, lower: tuple[np.ndarray, np.ndarray], upper: tuple[np.ndarray, np.ndarray]
    ) -> None:
        if len(changed := _changed(lower, upper)):
            _check(
                self._highs.changeRowsBounds(
                    len(changed), first + changed, lower[1][changed], upper[1][changed]
                )
            )

    def _pass_model(self, program: Program) -> None:
        matrix, (rows, columns) = program.matrix, program.matrix.shape
        sizes = (
            columns,
            rows,
            matrix.nnz,
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
        )
        vectors = program.cost, program.lower, program.upper, program.row_lower, program.row_upper
        continuous = np.zeros(columns, dtype=np.int32)
        _check(
            self._highs.passModel(*sizes, *vectors, matrix.indptr, matrix.indices, matrix.data, continuous)
        )
        if program.hessian is not None:
            half = sp.tril(program.hessian, format="csc")
            triangular = int(highspy.HessianFormat.kTriangular)
            _check(
                self._highs.passHessian(columns, half.nnz, triangular, half.indptr, half.indices, half.data)
            )


def _must_break_a_row(program: Program) -> bool:
    """HiGHS can fail to prove a program infeasible and yet find its least breach, which always exists."""
    flat, fresh = replace(program.flattened(), integer=None), Highs({})
    fresh._load(with_slack(flat, np.arange(len(flat.row_lower)))[0])
    fresh._run()
    return fresh._highs.getModelStatus() == _End.kOptimal and fresh._highs.getObjectiveValue() > _SURE_BREACH


def _silent_highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def _changed(*pairs: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    return reduce(np.logical_or, (old != new for old, new in pairs)).nonzero()[0].astype(np.int32)


def _check(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the model: it has a coefficient or bound beyond HiGHS's range.")
