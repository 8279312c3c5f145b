"""PyPSA's side of the market, as labelled arrays: frames, weights, buses, branches and participants."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import scipy.sparse as sp
import xarray as xr

from pypsa_gtsp.arrays import (
    by_frame,
    compact,
    ever,
    per_unit,
    selection,
    times,
    with_names,
)
from pypsa_gtsp.components.references import Directory, static_table
from pypsa_gtsp.grid import Grid
from pypsa_gtsp.market.branches import grid_of
from pypsa_gtsp.market.frames import Frames
from pypsa_gtsp.market.planned import planned_outages
from pypsa_gtsp.market.sharing import shared_property

PASSIVE_BRANCHES = ("Line", "Transformer")
DISPATCHABLE = ("Generator", "Link", "Process")
NOMINAL = {
    "Generator": "p_nom",
    "StorageUnit": "p_nom",
    "Store": "e_nom",
    "Line": "s_nom",
    "Transformer": "s_nom",
    "Link": "p_nom",
    "Process": "p_nom",
}
"""The attribute that holds each component's capacity."""
STORAGE = {
    "StorageUnit": ("state_of_charge", "state_of_charge_initial", "cyclic_state_of_charge"),
    "Store": ("e", "e_initial", "e_cyclic"),
}
"""For each kind of storage: its level, the level at the start, and the flag that makes it cyclic."""

# PyPSA has no cost that is due whatever a generator does; MATPOWER's cases need one.
NO_LOAD_COST = "gtsp_no_load_cost"


class System(Frames):
    """A read-only view of a working copy of the network, in which a user's own columns are set aside."""

    def __init__(self, n: pypsa.Network, positions: np.ndarray, weighs_periods: bool) -> None:
        super().__init__(n, positions, weighs_periods)
        self.directory = Directory(n)
        self._coords: dict[str, xr.Coordinates] = {}

    def table(self, component: str) -> pd.DataFrame:
        return static_table(self.n, component)

    def names(self, component: str) -> pd.Index:
        """The names of a PyPSA component or of a kind."""
        return self.directory.names(component)

    def array(self, component: str, values: Any, study: xr.Coordinates | None = None) -> xr.DataArray:
        """Label values by (*study, *frames, name) with the names of a component or kind."""
        if component not in self._coords:
            self._coords[component] = with_names(self.frames.coords, self.names(component))
        coords = self._coords[component]
        dims = [*(study.dims if study else ()), *self.frames.dims, "name"]
        if study:
            coords = coords.assign(study)
        shape = tuple(coords.sizes[dim] for dim in dims)
        if np.shape(values) != shape:
            values = np.broadcast_to(values, shape).copy()
        return xr.DataArray(values, coords, dims)

    def dense(self, component: str, attribute: str) -> np.ndarray:
        """An attribute of a PyPSA component by (*frames, name), whether static or a series. Read-only."""
        if (key := f"{component} {attribute}") not in self.shared:
            self.shared[key] = values = self._read(component, attribute)
            values.flags.writeable = False
        return self.shared[key]

    def assume(self, component: str, attribute: str, values: np.ndarray) -> None:
        """Let `dense` give other values, such as the state in which a piece of a horizon starts."""
        shape = (*self.frames.shape, len(self.names(component)))
        self.shared[f"{component} {attribute}"] = np.broadcast_to(values, shape)

    def _read(self, component: str, attribute: str) -> np.ndarray:
        c, names = self.n.c[component], self.names(component)
        shape = (*self.frames.shape, len(names))
        if not len(names):
            return np.broadcast_to(0.0, shape)
        keys = pd.MultiIndex.from_product([self.n.scenarios, names]) if self.n.has_scenarios else names
        static = (
            c.static[attribute].reindex(keys).to_numpy(float)
            if attribute in c.static
            else np.zeros(len(keys))
        )
        values = np.broadcast_to(static, (len(self.n.snapshots), len(keys)))
        if (series := c.dynamic.get(attribute)) is not None and len(series.columns):
            at = keys.get_indexer(series.columns)
            values = values.copy()
            values[:, at[at >= 0]] = series.to_numpy(float)[:, at >= 0]
        by_scenario = values.reshape(len(values), -1, len(names)).swapaxes(0, 1)
        return by_scenario if self.n.has_scenarios else by_scenario[0]

    def active(self, component: str) -> np.ndarray:
        """Whether each asset is in service, by (*frames, name)."""
        if component in PASSIVE_BRANCHES:
            return self.grid.in_service.reshape(*self.frames.shape, -1)[..., self.branch_slice(component)]
        return self.available(component)

    def available(self, component: str) -> np.ndarray:
        """Whether each asset is modelled, and in no planned outage."""
        out = self._planned_outages.get(component)
        return (
            self.modelled(component)
            if out is None
            else self.modelled(component) & ~out.reshape(*self.frames.shape, -1)
        )

    @cached_property
    def _planned_outages(self) -> dict[str, np.ndarray]:
        return planned_outages(self.directory)

    def without(self, branches: list[tuple[str, str]]) -> "System":
        """Return this system with some (component, name) out of service, as in an endless planned outage."""
        system, out = System(self.n, self.positions, self.weighs_periods), dict(self._planned_outages)
        for component, name in branches:
            is_named = np.broadcast_to(self.names(component) == name, self.modelled(component).shape)
            out[component] = out.get(component, is_named).reshape(is_named.shape) | is_named
        system.shared, system.directory, system._planned_outages = self.shared, self.directory, out
        return system

    def modelled(self, component: str) -> np.ndarray:
        """Whether PyPSA gives each asset a variable, by (*frames, name)."""
        active = self.dense(component, "active") > 0
        if self.n.has_periods and "build_year" in self.table(component):
            period = self.n.snapshots.get_level_values("period").to_numpy()[:, np.newaxis]
            built = self.dense(component, "build_year")
            active &= (built <= period) & (period < built + self.dense(component, "lifetime"))
        return active

    @property
    def buses(self) -> pd.Index:
        return self.names("Bus")

    @cached_property
    def on_grid(self) -> np.ndarray:
        """Which buses are grid buses."""
        return self.buses.isin(self.directory.grid_buses)

    def bus_of(self, component: str, port: str = "bus") -> np.ndarray:
        """The position of each asset's bus, or -1 where the port is unused."""
        return self.directory.bus_positions(component, port)

    def at_buses(self, component: str, port: str = "bus") -> sp.csr_array:
        """The matrix by (name, bus) that sums the assets at each bus."""
        return selection(self.bus_of(component, port), len(self.buses))

    def ports(self, component: str) -> list[str]:
        """The ports of a branch component, such as ["0", "1"]."""
        return [str(port) for port in self.n.c[component].ports] if len(self.names(component)) else ["0", "1"]

    def port_rate(self, component: str, port: str) -> np.ndarray:
        """What links or processes inject at a port per MW of dispatch; infinite where that is a curve."""
        if (component, port) == ("Link", "0"):
            if "sign" in self.table("Link"):
                return -self.dense("Link", "sign")
            return np.broadcast_to(-1.0, self.dense("Link", "p_nom").shape)
        attribute = f"rate{port}" if component == "Process" else f"efficiency{'' if port == '1' else port}"
        rate, curves = self.dense(component, attribute), self.n.c[component].piecewise
        if attribute in curves and not curves[attribute].empty:
            curved = self.names(component).isin(curves[attribute].columns.get_level_values(0))
            return np.where(curved, np.copysign(np.inf, rate), rate)
        return rate

    @shared_property
    def is_transmission(self) -> np.ndarray:
        """Which links join two grid buses and nothing else. One with a `sign` converts power instead."""
        is_unscaled = np.asarray(self.table("Link").get("sign", 1) == 1)
        ends = np.array([self.bus_of("Link", f"bus{port}") for port in self.ports("Link")])
        return self.on_grid[ends[:2]].all(axis=0) & (ends[2:] < 0).all(axis=0) & is_unscaled

    @cached_property
    def loads(self) -> np.ndarray:
        """Each load's set point, by (*frames, name)."""
        return np.where(self.active("Load"), self.dense("Load", "p_set"), 0.0)

    @cached_property
    def demand(self) -> np.ndarray:
        """What the fixed loads withdraw, by (*frames, bus)."""
        return times(-self.loads * self.dense("Load", "sign"), self.at_buses("Load"))

    def largest_capacity(self, component: str) -> np.ndarray:
        nominal = NOMINAL[component]
        return np.where(
            self.is_extendable(component),
            self.dense(component, f"{nominal}_max"),
            self.dense(component, nominal),
        )

    def is_extendable(self, component: str) -> np.ndarray:
        return self.dense(component, f"{NOMINAL[component]}_extendable") > 0

    def dispatch_range(self, component: str, capacity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that generators or links of some capacity may do while they run."""
        lowest, highest = (per_unit(self.dense(component, f"p_{end}_pu"), capacity) for end in ("min", "max"))
        return np.where(self.active(component), lowest, 0.0), np.where(self.active(component), highest, 0.0)

    def has_piecewise_cost(self, component: str) -> np.ndarray:
        """Which assets have a piecewise marginal cost."""
        curves = self.n.c[component].piecewise["marginal_cost"]
        return self.names(component).isin(curves.columns.get_level_values(0))

    def cost_curves(self, component: str) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """By each such asset's position: the per-unit edges of its pieces, and their marginal costs."""
        table, names = self.n.c[component].piecewise["marginal_cost"], self.names(component)
        if table.empty:
            return {}
        columns = dict(zip(table.columns, table.to_numpy(float).T, strict=True))
        points = {name: (columns[name, "p_pu"], columns[name, "marginal_cost"]) for name, _ in columns}
        known = {name: (edges, costs, ~np.isnan(edges + costs)) for name, (edges, costs) in points.items()}
        return {names.get_loc(name): (x[ok], y[ok][1:]) for name, (x, y, ok) in known.items() if ok.any()}

    def piecewise_cost(self, component: str, p: np.ndarray, capacity: np.ndarray) -> np.ndarray:
        """What the curves charge per hour for an output by (..., name). It is 0 for an asset without one."""
        cost = np.zeros(p.shape)
        for at, (edges, slopes) in self.cost_curves(component).items():
            cost[..., at] = np.diff(np.minimum(edges * capacity[..., [at]], p[..., [at]])) @ slopes
        return cost

    def is_committable(self, component: str) -> np.ndarray:
        table = self.table(component)
        return (table.get("committable", False) & table.active).to_numpy(bool)

    def has_discrete_choice(self, component: str) -> np.ndarray:
        """Which assets need integers: for commitment, modules, maintenance, or a curve that is not convex."""
        table, nominal = self.table(component), NOMINAL[component]
        if table.empty:
            return np.zeros(0, dtype=bool)
        discrete = (table[f"{nominal}_mod"] > 0) & table[f"{nominal}_extendable"]
        discrete |= table.get("maintainable", False) | table.get("committable", False)
        for attribute in self.n.c[component].piecewise:
            discrete |= self.has_ordered_pieces(component, attribute)
        return (discrete & table.active).to_numpy(bool)

    def has_ordered_pieces(self, component: str, attribute: str) -> np.ndarray:
        """Which assets have a curve whose pieces only integers keep in order: any but a convex cost."""
        if (curves := self.n.c[component].piecewise[attribute]).empty:
            return np.zeros(len(self.names(component)), dtype=bool)
        values = curves.loc[:, curves.columns.get_level_values(-1) == attribute].iloc[1:]
        bends = (values.diff() < 0).any().to_numpy() | ("cost" not in attribute)
        return self.names(component).isin(values.columns.get_level_values(0)[bends])

    @cached_property
    def no_load_cost(self) -> np.ndarray:
        """Each generator's constant cost per hour, by (*frames, name). A committable one pays it while on."""
        return np.nan_to_num(self.dense("Generator", NO_LOAD_COST)) * self.active("Generator")

    @cached_property
    def unavoidable_cost(self) -> np.ndarray:
        """The money of the constant costs that no choice changes, and that the model therefore lacks."""
        always_due = self.dense("Generator", "committable") == 0
        return self.no_load_cost * always_due * self.hours.to_numpy()[..., np.newaxis]

    @cached_property
    def branches(self) -> list[tuple[str, str]]:
        """(component, name) of every line, then of every transformer: the order of the `grid`."""
        return [
            (component, name) for component in PASSIVE_BRANCHES for name in self.names(component).tolist()
        ]

    def branch_slice(self, component: str) -> slice:
        """Where the lines, the transformers or the links are among all flows, in that order."""
        return self.slice_of(component, (*PASSIVE_BRANCHES, "Link"))

    def slice_of(self, component: str, order: tuple[str, ...]) -> slice:
        """Where a component's names are among those of several."""
        start = sum(len(self.names(each)) for each in order[: order.index(component)])
        return slice(start, start + len(self.names(component)))

    def branch_position(self, component: str, name: str) -> int:
        return self.branch_slice(component).start + self.names(component).get_loc(name)

    def over_branches(self, attribute: str) -> np.ndarray:
        """An attribute of lines and transformers by (*frames, branch). Read-only."""
        parts = [compact(self.dense(component, attribute)) for component in PASSIVE_BRANCHES]
        frames = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        return self._in_each_frame(
            np.concatenate([np.broadcast_to(part, (*frames, part.shape[-1])) for part in parts], axis=-1)
        )

    def _in_each_frame(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, (*self.frames.shape, values.shape[-1]))

    @cached_property
    def fixed_shift(self) -> np.ndarray:
        """The phase shifts that are not optimised, in radians by (*frames, branch)."""
        shift, low, high = (compact(self.over_branches(f"phase_shift{end}")) for end in ("", "_min", "_max"))
        return self._in_each_frame(np.where(ever(low < high), 0.0, np.radians(shift)))

    @shared_property
    def angle_limit(self) -> np.ndarray:
        """Radians by (*frames, branch), infinite where PyPSA sets none: on a line that is not AC."""
        limit = np.radians(np.nan_to_num(compact(self.over_branches("v_ang_max")), nan=np.inf, posinf=np.inf))
        limit[..., np.flatnonzero(self.table("Line").carrier != "AC")] = np.inf
        return self._in_each_frame(limit)

    def flows_within_angle_limits(self, shift: np.ndarray) -> np.ndarray:
        """The highest and the lowest flow by (side, frame, branch), at these shifts in radians."""
        limit, impedance = by_frame(self.angle_limit), self.grid.impedance
        applies = self.grid.in_service & np.isfinite(limit) & (impedance != 0)
        impedance = np.where(applies, impedance, 1.0)
        width = np.where(applies, limit / np.abs(impedance), np.inf)
        return np.stack([width, -width]) - shift / impedance

    @cached_property
    def grid(self) -> Grid:
        """The lines and transformers, with the topology of each frame."""
        if self.n.has_periods or self._planned_outages or self.n.has_scenarios:
            in_service = by_frame(np.concatenate([self.available(c) for c in PASSIVE_BRANCHES], axis=-1))
        else:
            # One row stands for all, since a year's would be large.
            in_service = self._in_each_frame(compact(self.over_branches("active")) > 0)
        labels = [f"{component} {name!r}" for component, name in self.branches]
        bus0, bus1 = (
            np.concatenate([self.bus_of(c, port) for c in PASSIVE_BRANCHES]) for port in ("bus0", "bus1")
        )
        return grid_of(
            self.table("Bus"), self.table("Generator"), bus0, bus1, self._impedance, in_service, labels
        )

    @cached_property
    def is_ever_modelled(self) -> np.ndarray:
        """By branch."""
        return np.concatenate([ever(self.modelled(component)) for component in PASSIVE_BRANCHES])

    @cached_property
    def taken_out(self) -> np.ndarray:
        """Where PyPSA models a branch that is out of service, by (*frames, branch)."""
        return np.concatenate([self.modelled(c) & ~self.active(c) for c in PASSIVE_BRANCHES], axis=-1)

    @cached_property
    def has_no_circuit(self) -> np.ndarray:
        """Which branches have an infinite impedance: lines of no circuits, and transformers of no size."""
        return np.isinf(self._impedance[0])

    @shared_property
    def _impedance(self) -> np.ndarray:
        """By (scenario, branch). PyPSA divides the flow of a direct-current island by resistance."""
        bus0 = np.concatenate([self.bus_of(c, "bus0") for c in PASSIVE_BRANCHES])
        is_ac = (self.table("Bus").carrier == "AC").to_numpy()[bus0]
        x, r, size = (self.over_branches(each)[..., :1, :] for each in ("x_pu_eff", "r_pu_eff", "s_nom"))
        is_transformer = np.arange(len(bus0)) >= len(self.names("Line"))
        return by_frame(np.where(is_transformer & (size == 0), np.inf, np.where(is_ac, x, r)))
