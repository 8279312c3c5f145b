"""What a kind adds to the model, and the means to write it on PyPSA's own coordinates."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import linopy
import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from pypsa_gtsp.arrays import padded, selection, with_names
from pypsa_gtsp.market import Market
from pypsa_gtsp.solve.expressions import add_rows, expression, extend_rows, objective

Term = tuple[Any, np.ndarray]
"""A factor and the labels of a variable, which both broadcast to (*frames, name)."""


@dataclass(frozen=True)
class Effect:
    """A variable's linear effect on some targets, as a matrix by (the variable's name, target)."""

    variable: linopy.Variable
    matrix: sp.csr_array
    scale: np.ndarray | None = None
    """A further factor by (*frames, name), such as an efficiency."""

    def on(self, targets: Any) -> Effect:
        """Keep the targets at these positions."""
        return Effect(self.variable, self.matrix[:, targets], self.scale)


@dataclass(frozen=True)
class Cost:
    """Terms of the objective: weighted factors on variables, or on their squares, by their labels."""

    labels: np.ndarray
    factors: np.ndarray
    squared: bool = False


@dataclass
class Terms:
    """A kind's share of the parts of the model that all kinds write to."""

    injections: list[Effect] = field(default_factory=list)
    """In MW, on `market.locations`."""
    shifts: list[Effect] = field(default_factory=list)
    """In degrees, on `system.branches`."""
    costs: list[Cost] = field(default_factory=list)

    def __add__(self, other: Terms) -> Terms:
        return Terms(self.injections + other.injections, self.shifts + other.shifts, self.costs + other.costs)


class Builder:
    """A linopy model of a market, with the labels that new variables and rows must share with it."""

    def __init__(self, m: linopy.Model, market: Market, frames: xr.Coordinates) -> None:
        self.m, self.market, self.system = m, market, market.system
        self._frames = frames
        self._last_coords: tuple[pd.Index, xr.Coordinates] | None = None

    @classmethod
    def beside_pypsa(cls, m: linopy.Model, market: Market) -> Builder:
        """Label frames as PyPSA did, which for investment periods depends on its options."""
        labels = next(variable.labels for _, variable in m.variables.items() if "snapshot" in variable.dims)
        return cls(m, market, labels.isel(name=0, drop=True).coords)

    @classmethod
    def blank(cls, market: Market) -> Builder:
        """Start a model without PyPSA's."""
        return cls(
            linopy.Model(force_dim_names=True), market, market.system.frames.reset_coords(drop=True).coords
        )

    def array(self, names: pd.Index, values: Any, extra_dim: str | None = None) -> xr.DataArray:
        """Label values that broadcast to (*frames, name), or to (*frames, name, extra_dim)."""
        if self._last_coords is None or self._last_coords[0] is not names:
            self._last_coords = names, with_names(self._frames, names)
        coords = self._last_coords[1]
        dims, shape = [*self.system.frames.dims, "name"], [*self.system.frames.shape, len(names)]
        if extra_dim:
            coords = coords.assign({extra_dim: np.arange(np.shape(values)[-1])})
            dims, shape = [*dims, extra_dim], [*shape, np.shape(values)[-1]]
        return xr.DataArray(np.broadcast_to(values, shape).copy(), coords, dims)

    def variable(
        self,
        name: str,
        names: pd.Index,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        where: Any = True,
        integer: bool = False,
    ) -> linopy.Variable:
        """Add a variable for each frame and name."""
        mask = None if np.all(where) else self.array(names, where)
        bounds = self.array(names, lower), self.array(names, upper)
        return self.m.add_variables(*bounds, name=name, mask=mask, integer=integer)

    def parts(self, name: str, names: pd.Index, upper: np.ndarray, dim: str) -> np.ndarray:
        """Add a variable with a further dimension, wherever it has room above 0. Return its labels."""
        most = self.array(names, upper, dim)
        return self.labels(
            self.m.add_variables(most.copy(data=np.zeros(most.shape)), most, name=name, mask=most > 0)
        )

    def narrow(self, name: str, names: pd.Index, lower: np.ndarray, upper: np.ndarray) -> None:
        """Give some names of a variable new bounds."""
        variable, bounds = self.m[name], {}
        for side, values in {"lower": lower, "upper": upper}.items():
            bounds[side] = (
                getattr(variable, side).transpose(*self.system.frames.dims, "name").astype(float).copy()
            )
            bounds[side].data[..., variable.indexes["name"].get_indexer(names)] = values
        variable.update(**bounds)

    def binary(self, name: str, names: pd.Index) -> linopy.Variable:
        return self.m.add_variables(coords=self.array(names, 0).coords, name=name, binary=True)

    def labels(self, variable: linopy.Variable) -> np.ndarray:
        """By (*frames, name), and then by any further dimension."""
        return variable.labels.variable.transpose(*self.system.frames.dims, "name", ...).to_numpy()

    def rows(
        self,
        name: str,
        names: pd.Index,
        terms: Sequence[Term],
        sign: str,
        bound: Any = 0.0,
        where: Any = True,
        effects: Sequence[Effect] = (),
    ) -> None:
        """Add a row for each frame and name, on a sum of terms and of effects whose targets are `names`."""
        shape = (*self.system.frames.shape, len(names))
        labels = np.stack([np.broadcast_to(labels, shape) for _, labels in terms], axis=-1)
        factors = np.stack([np.broadcast_to(factor, shape) for factor, _ in terms], axis=-1, dtype=float)
        if effects:
            pairs = zip((labels, factors), self._terms(list(effects), len(names)), strict=True)
            labels, factors = (np.concatenate(pair, axis=-1) for pair in pairs)
        self._add_rows(name, names, labels, factors, sign, bound, where)

    def sums(
        self,
        name: str,
        names: pd.Index,
        effects: Iterable[Effect],
        equal: Any = 0.0,
        where: Any = True,
        sign: str = "=",
    ) -> None:
        """Add a row for each frame and name, on a sum of effects whose targets are `names`."""
        self._add_rows(name, names, *self._terms(list(effects), len(names)), sign, equal, where)

    def _add_rows(
        self, name: str, names: pd.Index, labels: np.ndarray, factors: Any, sign: str, bound: Any, where: Any
    ) -> None:
        add_rows(self.m, name, labels, factors, sign, self.array(names, bound), where)

    def hourly(self, labels: np.ndarray, price: Any, squared: bool = False) -> Cost:
        """Charge a price per hour on labels by (*frames, ...)."""
        weight = self.system.weight.to_numpy()
        return Cost(
            labels, price * weight.reshape(weight.shape + (1,) * (labels.ndim - weight.ndim)), squared
        )

    def add_costs(self, costs: Sequence[Cost]) -> None:
        """Add to the objective."""
        first, second, factors = [], [], []
        for cost in costs:
            all_factors = np.broadcast_to(cost.factors, cost.labels.shape)
            used = (cost.labels >= 0) & (all_factors != 0)
            first.append(cost.labels[used])
            second.append(first[-1] if cost.squared else np.full(len(first[-1]), -1))
            factors.append(all_factors[used])
        if sum(map(len, first)):
            total = objective(self.m, *map(np.concatenate, (first, second, factors)))
            known = self.m.objective.expression
            self.m.objective = total if known.empty else total + known

    def effect(self, variable: str, component: str, matrix: sp.csr_array) -> list[Effect]:
        """The effect of one of PyPSA's variables, which it leaves out for inactive assets."""
        if variable not in self.m.variables:
            return []
        rows = self.system.names(component).get_indexer(self.m[variable].indexes["name"])
        return [Effect(self.m[variable], matrix[rows])]

    def injection(self, variable: str, port: str, rate: np.ndarray | float) -> Effect:
        """That of a variable which was written directly, at the buses of one of its component's ports."""
        at_buses = selection(self.system.bus_of(variable.split("-")[0], port), len(self.market.locations))
        rate = np.broadcast_to(rate, self.m[variable].shape)
        if (rate == (first := rate[(0,) * (rate.ndim - 1)])).all():
            return Effect(self.m[variable], sp.diags_array(first, format="csr") @ at_buses)
        return Effect(self.m[variable], at_buses, rate)

    def total(self, effects: Iterable[Effect], names: pd.Index) -> linopy.LinearExpression:
        """Sum effects into one expression by (*frames, name), where `names` label the targets."""
        return expression(self.m, *self._terms(list(effects), len(names)), self.array(names, 0))

    def _terms(self, effects: list[Effect], count: int) -> tuple[np.ndarray, np.ndarray]:
        """The labels and factors of a sum of effects, by (*frames, target, term)."""
        matrix = sp.vstack([sp.csr_array((0, count))] + [effect.matrix for effect in effects])
        sources, factors = padded(sp.csr_array(matrix.T))
        absent = np.full((*self.system.frames.shape, 1), -1, dtype=np.int32)
        parts = [self.labels(effect.variable) for effect in effects]
        if any(effect.scale is not None for effect in effects):
            scales = [
                np.ones(p.shape) if e.scale is None else e.scale for e, p in zip(effects, parts, strict=True)
            ]
            factors = factors * np.concatenate([*scales, absent], axis=-1)[..., sources]
        labels = np.concatenate([*parts, absent], axis=-1)[..., sources]
        return labels, np.broadcast_to(factors, labels.shape)

    def beside(self, labelled: Any, component: str, values: np.ndarray) -> xr.DataArray:
        """Label a component's values by (*frames, name) for the names of a variable or constraint."""
        names = labelled.indexes["name"]
        return self.array(names, values[..., self.system.names(component).get_indexer(names)])

    def set_bounds(self, name: str, component: str, where: np.ndarray, bound: float) -> None:
        """Give some rows of a constraint on a component another right side."""
        rows = self.m.constraints[name]
        rows.update(rhs=rows.rhs.where(~self.beside(rows, component, where), bound))

    def add_to_rows(self, name: str, effects: Sequence[Effect], targets: pd.Index) -> None:
        """Add effects to the left side of a constraint, whose names are some of `targets`."""
        rows = self.m.constraints[name]
        # linopy aligns by position, so the new terms must follow the constraint's own order.
        names = rows.indexes["name"]
        effects = [effect.on(targets.get_indexer(names)) for effect in effects]
        if any(effect.matrix.nnz for effect in effects):
            dims = (*self.system.frames.dims, "name")
            order = [*map(dims.index, rows.labels.dims), -1]
            extend_rows(self.m, name, *(each.transpose(order) for each in self._terms(effects, len(names))))


def by_name(system_names: pd.Index, labels: xr.DataArray, frame_dims: Sequence[Any]) -> np.ndarray:
    """Return linopy's labels by (*frames, name) in the order of `system_names`, -1 where there is none."""
    names, values = labels.get_index("name"), labels.variable.transpose(*frame_dims, "name").to_numpy()
    if names.tolist() == system_names.tolist():
        return values
    at = names.get_indexer(system_names)
    return np.where(at >= 0, values[..., at], -1)
