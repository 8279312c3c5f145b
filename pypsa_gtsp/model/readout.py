"""A solution, read back by the names of the model's variables and freed of the objective's weights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import linopy
import numpy as np
import xarray as xr

from pypsa_gtsp.arrays import by_frame, compact, pick, times
from pypsa_gtsp.market import NOMINAL, Market
from pypsa_gtsp.model.matrices import Matrices
from pypsa_gtsp.model.overloads import OVERLOAD
from pypsa_gtsp.security import Limits
from pypsa_gtsp.solve import Program, Solution
from pypsa_gtsp.solve.wiring import Wiring

OBJECTIVE_CONSTANT = "objective_constant"


@dataclass(frozen=True, eq=False)
class Values:
    """The numbers of one solution, or of many along leading axes."""

    x: np.ndarray
    duals: np.ndarray
    costs: np.ndarray
    gradient: np.ndarray
    outage_limits: Limits
    outage_duals: np.ndarray

    @classmethod
    def of(cls, program: Program, solution: Solution) -> Values:
        x = solution.x
        duals = solution.row_duals[: len(program.row_lower)]
        return cls(
            x,
            duals,
            program.column_costs(x),
            program.gradient(x),
            solution.outage_limits,
            solution.outage_duals,
        )

    @classmethod
    def stack(cls, points: Sequence[Values]) -> Values:
        """Put solutions of programs with one matrix along a new first axis."""
        limits, _ = Limits.joined(point.outage_limits for point in points).merged()
        outage_duals = np.zeros((len(points), len(limits)))
        for row, point in zip(outage_duals, points, strict=True):
            row[np.searchsorted(limits.keys, point.outage_limits.keys)] = point.outage_duals
        x, duals, costs, gradient = (
            np.stack([getattr(p, a) for p in points]) for a in ("x", "duals", "costs", "gradient")
        )
        return cls(x, duals, costs, gradient, limits, outage_duals)


class Readout:
    """Arrays come by (*study, *frames, name), with zeros for what the model does not hold.

    `study` labels the leading axes of `values`, so that a study settles all its points at once.
    """

    def __init__(
        self,
        market: Market,
        matrices: Matrices,
        wiring: Wiring,
        values: Values,
        study: xr.Coordinates | None = None,
    ) -> None:
        self.market, self.system = market, market.system
        self.matrices, self.wiring, self.values, self.study = matrices, wiring, values, study
        self.shape = (*values.x.shape[:-1], *self.system.frames.shape)
        self.hours = self.system.hours.to_numpy()[..., np.newaxis]
        # What is divided by a weight of 0 counts as 0, so that no money follows from it.
        self.weight, self._probability = (
            np.where(each > 0, each, np.inf)[..., np.newaxis]
            for each in (self.system.weight, self.system.probability)
        )

    def array(self, component: str, values: np.ndarray) -> xr.DataArray:
        return self.system.array(component, values, self.study)

    def primal(self, variable: str, component: str) -> np.ndarray:
        return pick(self.values.x, self.matrices.columns(variable, component))

    def price(self, rows: np.ndarray) -> np.ndarray:
        """The duals per hour of rows by (frame, name) or (*frames, name)."""
        return pick(self.values.duals, self._unflatten(rows)) / self.weight

    def price_on(self, columns: np.ndarray, rows: np.ndarray, with_cost: bool = False) -> np.ndarray:
        """What a mask of rows, and on request the objective, charge per hour for one more unit of columns."""
        rows = self._priced_rows[rows[self._priced_rows]]
        charge = times(-self.values.duals[..., rows], self.matrices.program.matrix[rows])
        if with_cost:
            charge += self.values.gradient
        return pick(charge, self._unflatten(columns)) / self.weight

    @cached_property
    def _priced_rows(self) -> np.ndarray:
        return np.flatnonzero(by_frame(self.values.duals).any(axis=0))

    @cached_property
    def lmp(self) -> np.ndarray:
        return self.price(self.wiring.balance)

    @cached_property
    def flow(self) -> np.ndarray:
        """The flows of lines and transformers, in the grid's order."""
        return pick(self.values.x, self._unflatten(self.wiring.flow))

    @cached_property
    def flows(self) -> np.ndarray:
        """All the flows of `Market.members`."""
        others = self._unflatten(np.hstack([self.wiring.link, self.wiring.output]))
        return np.concatenate([self.flow, pick(self.values.x, others)], axis=-1)

    @cached_property
    def outage_prices(self) -> np.ndarray:
        """The shadow prices per hour of `values.outage_limits`, by (*study, limit)."""
        return -self.values.outage_duals / self.weight.ravel()[self.values.outage_limits.frame]

    @cached_property
    def shift(self) -> np.ndarray:
        """The whole phase shift of lines and transformers, in radians."""
        if compact(self.wiring.shift).max(initial=-1) < 0:
            return np.broadcast_to(self.system.fixed_shift, self.flow.shape)
        return self.system.fixed_shift + np.radians(pick(self.values.x, self._unflatten(self.wiring.shift)))

    @cached_property
    def overload(self) -> np.ndarray:
        """By element."""
        return pick(self.values.x, self.matrices.numbered_columns(OVERLOAD, len(self.market.penalty)))

    def cost(self, component: str) -> np.ndarray:
        """The money that the objective charges for the variables of a PyPSA component or of a kind."""
        names = self.system.names(component)
        columns, frames, owners = self._owned_columns(component)
        costs = self._sum_into(self.values.costs, columns, frames * len(names) + owners, 1.0, len(names))
        return costs / self._probability

    def withdrawals(self, component: str) -> dict[str, np.ndarray]:
        """What links or processes take from the bus at each port, read from the balances themselves.

        That holds for every efficiency, piecewise curve and delay that PyPSA can write.
        """
        system, count = self.system, len(self.system.names(component))
        columns, _, owners = self._owned_columns(component)
        slots = np.flatnonzero(self.wiring.balance.ravel() >= 0) if len(columns) else np.zeros(0, dtype=int)
        entries = self.matrices.program.matrix[self.wiring.balance.ravel()[slots]][:, columns].tocoo()
        frame, bus = np.divmod(slots[entries.row], len(system.buses))
        owner, unclaimed = owners[entries.col], np.ones(entries.nnz, dtype=bool)
        by_port = {}
        for port in system.ports(component):
            here = unclaimed & (system.bus_of(component, f"bus{port}")[owner] == bus)
            unclaimed &= ~here
            targets = (frame * count + owner)[here]
            by_port[port] = self._sum_into(
                self.values.x, columns[entries.col[here]], targets, -entries.data[here], count
            )
        return by_port

    def operating_cost(self) -> np.ndarray:
        """The objective's money in each frame, by (*study, *frames)."""
        total, frames = np.zeros(self.shape), self.system.frames
        for _, variable in self.matrices.m.variables.items():
            if "snapshot" in variable.dims:
                labels = variable.labels.transpose(*frames.dims, ..., missing_dims="ignore")
                costs = pick(self.values.costs, self.matrices.columns_of(labels.to_numpy()))
                kept = len(set(frames.dims) & set(labels.dims))
                costs = costs.sum(axis=tuple(range(kept - labels.ndim, 0)))
                if kept < frames.ndim:
                    # A choice made before the scenario is known costs the same in each.
                    costs = costs[..., np.newaxis, :] * self.system.probability.to_numpy()
                total[..., self._snapshots_of(labels)] += costs
        return total / self._probability[..., 0]

    def capital_cost(self) -> np.ndarray:
        """The expected money of the choices that belong to no snapshot, by (*study)."""
        variables = self.matrices.m.variables
        lasting = [v.labels.to_numpy().ravel() for name, v in variables.items() if _lasts(name, v)]
        columns = self.matrices.columns_of(np.concatenate([np.zeros(0, dtype=int), *lasting]))
        return pick(self.values.costs, columns).sum(axis=-1)

    def lasting(self, variable: str, component: str, otherwise: np.ndarray) -> np.ndarray:
        """A variable without snapshots by (*study, *frames, name), with `otherwise` where there is none."""
        columns = np.full(len(self.system.names(component)), -1)
        if variable in self.matrices.m.variables:
            labels = self.matrices.m[variable].labels
            at = self.system.names(component).get_indexer(labels.indexes["name"])
            columns[at] = self.matrices.columns_of(labels.to_numpy())
        columns = columns.reshape((1,) * self.system.frames.ndim + (len(columns),))
        return np.where(columns >= 0, pick(self.values.x, columns), otherwise)

    def capacity(self, component: str) -> np.ndarray:
        """The nominal capacity, after any expansion. An extendable asset that is never active has none."""
        nominal, system = NOMINAL[component], self.system
        fixed = np.where(system.is_extendable(component), 0.0, system.dense(component, nominal))
        return self.lasting(f"{component}-{nominal}", component, fixed)

    def _unflatten(self, positions: np.ndarray) -> np.ndarray:
        return positions.reshape(*self.system.frames.shape, positions.shape[-1])

    def _snapshots_of(self, labels: xr.DataArray) -> np.ndarray | slice:
        """Where a variable's snapshots are among the model's: a user's variable may have only some."""
        whole = next(v for _, v in self.matrices.m.variables.items() if "snapshot" in v.dims).indexes[
            "snapshot"
        ]
        own = labels.indexes["snapshot"]
        return slice(None) if own.equals(whole) else whole.get_indexer(own)

    def _owned_columns(self, component: str) -> np.ndarray:
        """(column, frame, name's position) of every variable by frame and name that a component owns."""
        names, frames = self.system.names(component), self.system.frames
        found = [np.zeros((3, 0), dtype=int)]
        for name, variable in self.matrices.m.variables.items():
            is_owned = name.removeprefix("gtsp-").startswith(f"{component}-")
            if is_owned and {*frames.dims, "name"} <= set(variable.dims) and variable.size:
                labels = variable.labels.transpose(*frames.dims, "name", ...)
                frame = np.arange(frames.size).reshape(frames.shape)[..., self._snapshots_of(labels)].ravel()
                owner = names.get_indexer(labels.indexes["name"])
                columns = self.matrices.columns_of(labels.to_numpy()).reshape(len(frame), len(owner), -1)
                table = np.stack(np.broadcast_arrays(columns, frame[:, None, None], owner[:, None])).reshape(
                    3, -1
                )
                found.append(table if table.min() >= 0 else table[:, (table >= 0).all(axis=0)])
        return np.concatenate(found, axis=1)

    def _sum_into(
        self,
        values: np.ndarray,
        columns: np.ndarray,
        targets: np.ndarray,
        weights: np.ndarray | float,
        count: int,
    ) -> np.ndarray:
        terms, size = by_frame(values)[:, columns] * weights, self.system.frames.size * count
        return np.array([np.bincount(targets, each, size) for each in terms], float).reshape(
            *self.shape, count
        )


def _lasts(name: str, variable: linopy.Variable) -> bool:
    return "snapshot" not in variable.dims and name != OBJECTIVE_CONSTANT
