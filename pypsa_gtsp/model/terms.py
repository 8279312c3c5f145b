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

from pypsa_gtsp.arrays import padded
from pypsa_gtsp.market import Market
from pypsa_gtsp.solve.expressions import expression


@dataclass(frozen=True)
class Effect:
    """A variable's linear effect on some targets, as a matrix by (the variable's name, target)."""

    variable: linopy.Variable
    matrix: sp.csr_array

    def on(self, targets: Any) -> Effect:
        """Keep the targets at these positions."""
        return Effect(self.variable, self.matrix[:, targets])


@dataclass
class Terms:
    """A kind's share of the parts of the model that all kinds write to."""

    injections: list[Effect] = field(default_factory=list)
    """In MW, on `market.locations`."""
    shifts: list[Effect] = field(default_factory=list)
    """In degrees, on `system.branches`."""
    costs: list[Any] = field(default_factory=list)
    """Weighted linopy expressions, to be summed into the objective."""

    def __add__(self, other: Terms) -> Terms:
        return Terms(self.injections + other.injections, self.shifts + other.shifts, self.costs + other.costs)


class Builder:
    """A linopy model of a market, with the labels that new variables and rows must share with it."""

    def __init__(self, m: linopy.Model, market: Market, frames: xr.Coordinates) -> None:
        self.m, self.market, self.system = m, market, market.system
        self._frames = frames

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
        coords = self._frames.assign(name=np.asarray(names, dtype=object))
        dims, shape = [*self.system.frames.dims, "name"], [*self.system.frames.shape, len(names)]
        if extra_dim:
            coords = coords.assign({extra_dim: np.arange(np.shape(values)[-1])})
            dims, shape = [*dims, extra_dim], [*shape, np.shape(values)[-1]]
        return xr.DataArray(np.broadcast_to(values, shape).copy(), coords, dims)

    def variable(
        self, name: str, names: pd.Index, lower: Any = -np.inf, upper: Any = np.inf
    ) -> linopy.Variable:
        """Add a continuous variable for each frame and name."""
        return self.m.add_variables(self.array(names, lower), self.array(names, upper), name=name)

    def binary(self, name: str, names: pd.Index) -> linopy.Variable:
        return self.m.add_variables(coords=self.array(names, 0).coords, name=name, binary=True)

    def hourly(self, names: pd.Index, price: Any) -> xr.DataArray:
        """Turn a price per hour into a coefficient of the objective."""
        return self.array(names, price * self.system.weight.to_numpy()[..., np.newaxis])

    def effect(self, variable: str, component: str, matrix: sp.csr_array) -> list[Effect]:
        """The effect of one of PyPSA's variables, which it leaves out for inactive assets."""
        if variable not in self.m.variables:
            return []
        rows = self.system.names(component).get_indexer(self.m[variable].indexes["name"])
        return [Effect(self.m[variable], matrix[rows])]

    def total(self, effects: Iterable[Effect], names: pd.Index) -> linopy.LinearExpression:
        """Sum effects into one expression by (*frames, name), where `names` label the targets."""
        effects, dims = list(effects), self.system.frames.dims
        matrix = sp.vstack([sp.csr_array((0, len(names)))] + [effect.matrix for effect in effects])
        sources, coefficients = padded(sp.csr_array(matrix.T))
        parts = [effect.variable.labels.transpose(*dims, "name").to_numpy() for effect in effects]
        absent = np.full((*self.system.frames.shape, 1), -1, dtype=np.int32)
        labels = np.concatenate([*parts, absent], axis=-1)[..., sources]
        return expression(self.m, labels, coefficients, self.array(names, 0))

    def beside(self, labelled: Any, component: str, values: np.ndarray) -> xr.DataArray:
        """Label a component's values by (*frames, name) for the names of a variable or constraint."""
        names = labelled.indexes["name"]
        return self.array(names, values[..., self.system.names(component).get_indexer(names)])

    def set_bounds(self, constraint: str, component: str, where: np.ndarray, bound: float) -> None:
        """Give some rows of a constraint on a component another right side."""
        rows = self.m.constraints[constraint]
        rows.update(rhs=rows.rhs.where(~self.beside(rows, component, where), bound))

    def add_to_rows(self, constraint: str, effects: Sequence[Effect], targets: pd.Index) -> None:
        """Add effects to the left side of a constraint, whose names are some of `targets`."""
        rows = self.m.constraints[constraint]
        # linopy aligns by position, so the new terms must follow the constraint's own order.
        names = rows.indexes["name"]
        effects = [effect.on(targets.get_indexer(names)) for effect in effects]
        if any(effect.matrix.nnz for effect in effects):
            rows.update(lhs=rows.lhs + self.total(effects, names))


def by_name(system_names: pd.Index, labels: xr.DataArray, frame_dims: Sequence[Any]) -> np.ndarray:
    """Return linopy's labels by (*frames, name) in the order of `system_names`, -1 where there is none."""
    at = labels.indexes["name"].get_indexer(system_names)
    return np.where(at >= 0, labels.transpose(*frame_dims, "name").to_numpy()[..., at], -1)
