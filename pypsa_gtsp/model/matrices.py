"""A linopy model as a `Program`, with the way from its labels to rows and columns."""

import re
from collections.abc import Iterable

import linopy
import numpy as np
import pandas as pd
import scipy.sparse as sp

from pypsa_gtsp import _internals
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.market import System
from pypsa_gtsp.model.skeleton import MatrixCache, exported
from pypsa_gtsp.model.terms import by_name
from pypsa_gtsp.solve import Program, Solution


class Matrices:
    """Every method that gives rows or columns gives -1 where there is none."""

    def __init__(self, m: linopy.Model, system: System, cache: MatrixCache | None = None) -> None:
        _refuse_what_matrices_miss(m)
        _refuse_other_scenarios(m, system)
        self.m, self.system = m, system
        skeleton, source, right_sides = cache.export(m) if cache else exported(m)
        hessian = source.Q if len(source.vlabels) else None
        integer = source.vtypes != "C"
        if integer.any():
            integer &= ~np.isin(source.vlabels, _needless_binaries(m, system)) & (source.lb != source.ub)
        self.program = Program(
            cost=source.c,
            lower=source.lb,
            upper=source.ub,
            matrix=skeleton.matrix,
            row_lower=np.where(skeleton.has_no_lower, -np.inf, right_sides),
            row_upper=np.where(skeleton.has_no_upper, np.inf, right_sides),
            hessian=sp.csr_array(hessian) if hessian is not None and hessian.count_nonzero() else None,
            integer=integer if integer.any() else None,
        )
        self._column_labels, self._row_labels = skeleton.column_labels, skeleton.row_labels
        self._column_of, self._row_of = skeleton.column_of, skeleton.row_of
        self._refuse_bad_numbers()

    def columns_of(self, labels: np.ndarray) -> np.ndarray:
        return self._column_of[labels]

    def rows_of(self, labels: np.ndarray) -> np.ndarray:
        return self._row_of[labels]

    def columns(self, variable: str, component: str) -> np.ndarray:
        """A variable's columns by (*frames, name), for every name of a component or kind."""
        names, frames = self.system.names(component), self.system.frames
        if variable not in self.m.variables or not self.m[variable].size:
            return np.broadcast_to(-1, (*frames.shape, len(names)))
        return self._column_of[by_name(names, self.m[variable].labels, frames.dims)]

    def numbered_columns(self, variable: str, count: int) -> np.ndarray:
        """The columns by (*frames, number) of a variable whose names are numbers below `count`."""
        if variable not in self.m.variables:
            return np.broadcast_to(-1, (*self.system.frames.shape, count))
        return self._column_of[
            by_name(pd.Index(range(count), dtype=object), self.m[variable].labels, self.system.frames.dims)
        ]

    def rows(self, constraints: Iterable[str], component: str) -> np.ndarray:
        """The rows by (*frames, name) of constraints that share out the names of a component or kind."""
        names, frames = self.system.names(component), self.system.frames
        rows = np.full((*frames.shape, len(names)), -1)
        for constraint in constraints:
            labels = by_name(names, self.m.constraints[constraint].labels, frames.dims)
            rows = np.maximum(rows, self._row_of[labels])
        return rows

    def rows_named(self, pattern: str) -> np.ndarray:
        """A mask of the rows of the constraints whose whole name matches a regular expression."""
        ranges = [rows.range for name, rows in self.m.constraints.items() if re.fullmatch(pattern, name)]
        return _mask(self._row_of, ranges, len(self._row_labels))

    def columns_named(self, pattern: str) -> np.ndarray:
        ranges = [
            variable.range for name, variable in self.m.variables.items() if re.fullmatch(pattern, name)
        ]
        return _mask(self._column_of, ranges, len(self._column_labels))

    def attach(self, solution: Solution) -> None:
        """Put a solution on the linopy model, where a user's own variables and rows can be read."""
        x, duals = np.r_[solution.x, np.nan], np.r_[solution.row_duals[: len(self._row_labels)], np.nan]
        objective = float(self.program.column_costs(solution.x).sum())
        _internals.attach_solution(self.m, x[self._column_of], duals[self._row_of], objective)

    def describe_row(self, row: int) -> str:
        return _describe(*self.m.constraints.get_label_position(int(self._row_labels[row])))

    def describe_column(self, column: int) -> str:
        return _describe(*self.m.variables.get_label_position(int(self._column_labels[column])))

    def _refuse_bad_numbers(self) -> None:
        program = self.program
        columns = ~np.isfinite(program.cost) | np.isnan(program.lower) | np.isnan(program.upper)
        entries = np.flatnonzero(~np.isfinite(program.matrix.data))
        rows = np.unique(np.searchsorted(program.matrix.indptr, entries[:100], side="right") - 1)
        rows = np.r_[rows, np.flatnonzero((program.row_lower == np.inf) | (program.row_upper == -np.inf))]
        places = [*map(self.describe_column, np.flatnonzero(columns)[:5]), *map(self.describe_row, rows[:5])]
        if places:
            raise InputError(
                f"The model has a cost, coefficient or bound that is not finite at {listing(places)}."
            )
        if program.hessian is not None and len(concave := np.flatnonzero(program.hessian.diagonal() < 0)):
            places = [self.describe_column(column) for column in concave[:5]]
            raise InputError(f"A quadratic cost is negative, so the market is not convex: {listing(places)}.")


def _needless_binaries(m: linopy.Model, system: System) -> np.ndarray:
    """Where any unit is committable, linopy orders the pieces of every cost by binaries, convex or not."""
    labels = [np.zeros(0, dtype=int)]
    for name, variable in m.binaries.items():
        if found := re.fullmatch(r"(\w+)-(marginal_cost)_piecewise.*_order_binary", name):
            is_convex = ~system.has_ordered_pieces(*found.groups())
            own = variable.indexes["name"].intersection(system.names(found[1])[is_convex])
            labels.append(variable.labels.sel(name=own).to_numpy().ravel())
    return np.concatenate(labels)


def _refuse_what_matrices_miss(m: linopy.Model) -> None:
    if list(m.variables.sos):
        m.apply_sos_reformulation()
    faults = {
        "is maximised": m.objective.sense != "min",
        "has semi-continuous variables": bool(list(m.variables.semi_continuous)),
        "has indicator constraints": any(rows.is_indicator for _, rows in m.constraints.items()),
        "is scaled": m.objective.scaling != 1
        or any((variable.solver_scaling.to_numpy() != 1).any() for _, variable in m.variables.items())
        or any((rows.scaling.to_numpy() != 1).any() for _, rows in m.constraints.items()),
    }
    for fault, present in faults.items():
        if present:
            raise InputError(f"A model that {fault} cannot be priced.")


def _refuse_other_scenarios(m: linopy.Model, system: System) -> None:
    """Solutions are read by position, so a user's variable must follow the network's scenarios."""
    for name, variable in m.variables.items():
        if "scenario" in variable.dims and list(variable.indexes["scenario"]) != list(system.n.scenarios):
            raise InputError(
                f"The variable {name!r} must span all of the network's scenarios, in their order."
            )


def _mask(positions: np.ndarray, ranges: list[tuple[int, int]], size: int) -> np.ndarray:
    mask = np.zeros(size + 1, dtype=bool)
    for start, end in ranges:
        mask[positions[start:end]] = True
    return mask[:-1]


def _describe(name: str, coordinates: dict[str, object]) -> str:
    where = ", ".join(map(str, coordinates.values()))
    return f"{name} [{where}]" if where else name
