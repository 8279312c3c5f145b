"""The validated view of a network's market that the model and the settlement share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import scipy.sparse as sp
import xarray as xr

from pypsa_gtsp import _internals
from pypsa_gtsp.arrays import by_frame, selection, with_names
from pypsa_gtsp.components import storage
from pypsa_gtsp.components.editing import valid_rows
from pypsa_gtsp.components.kinds import KINDS, TRADES
from pypsa_gtsp.components.moving import refuse_moved_components
from pypsa_gtsp.components.parsing import Faults
from pypsa_gtsp.components.references import pointers
from pypsa_gtsp.components.schema import Components, Kind
from pypsa_gtsp.market.checks import check_network
from pypsa_gtsp.market.columns import set_own_columns_aside
from pypsa_gtsp.market.rules import SecurityRules
from pypsa_gtsp.market.sharing import shared_property
from pypsa_gtsp.market.snapshots import snapshot_positions
from pypsa_gtsp.market.sums import HorizonSums, Periods
from pypsa_gtsp.market.system import PASSIVE_BRANCHES, System

ELEMENTS = (*PASSIVE_BRANCHES, "Flowgate")
"""The monitored *elements*, whose limits hold after outages too, in the order in which they are numbered."""

ENDS_WINDOW = "ends a real-time window"
"""The key in `Market.earlier` that marks the last kept snapshot of each window of a real-time market."""

_NO_OUTAGES = SecurityRules()


@dataclass(eq=False, repr=False)
class Market:
    """A network's components on some of its snapshots, cut off from later changes to the network.

    `market["Transaction"]` is a Dataset over `name` with one variable an attribute. An attribute
    has the dimensions of `system.frames` too only if some row varies. Inactive rows are kept.
    """

    system: System
    rules: SecurityRules = _NO_OUTAGES
    earlier: Mapping[str, Any] = field(default_factory=dict)
    """Results of an earlier market by (*frames, name), such as a base case.

    They may be on disk. Each window gets its part as an array.
    """
    uplift_periods: Periods | None = None
    """By default, uplift is worked out for the whole horizon at once."""
    _datasets: dict[str, xr.Dataset] = field(default_factory=dict)
    shared: dict[str, Any] = field(default_factory=dict)
    """What depends on no snapshot and no number."""
    sums: HorizonSums = field(default_factory=HorizonSums)
    """Every sum over snapshots goes through this, since a long horizon is settled and checked in pieces."""

    @classmethod
    def of(cls, n: pypsa.Network, snapshots: Any = None, weighs_periods: bool = False) -> Market:
        """Check a network and its components, and return the view of them."""
        positions = snapshot_positions(n, snapshots)
        with _internals.quiet():
            work = _internals.working_copy(n, positions)
            set_own_columns_aside(work)
            check_network(work, weighs_periods)
        market = cls(System(work, positions, weighs_periods))
        for kind in KINDS:
            if market.has(kind):
                market[kind]
        refuse_moved_components(work)
        return market

    def window(self, snapshots: slice, scenario: str | None = None) -> Market:
        """Return the market of a run of this one's snapshots, and of one scenario if it is named."""
        with _internals.quiet():
            work = _internals.working_copy(self.system.n, snapshots)
            if scenario is not None:
                work = work.get_scenario(scenario)
        system = System(work, self.system.positions[snapshots], self.system.weighs_periods)
        frames = self.system.frames
        at = (snapshots,) if frames.ndim == 1 else (slice(None), snapshots)
        if scenario is None:
            system.directory = self.system.directory.for_window(work)
            datasets = {kind: data.isel(snapshot=snapshots) for kind, data in self._datasets.items()}
        else:
            at, datasets = (frames.indexes["scenario"].get_loc(scenario), snapshots), {}
        system.grid = self.system.grid.on_frames(np.arange(frames.size).reshape(frames.shape)[at].ravel())
        earlier = {name: np.asarray(values[at]) for name, values in self.earlier.items()}
        return replace(self, system=system, earlier=earlier, _datasets=datasets)

    def with_values(self, kind: str, **values: xr.DataArray) -> Market:
        """Return this market with other numbers for some attributes of a kind. They are not checked."""
        return replace(self, _datasets=self._datasets | {kind: self[kind].assign(values)})

    def without(self, branches: list[tuple[str, str]]) -> Market:
        """Return this market with some branches out of service, and with no security rules yet."""
        return replace(self, system=self.system.without(branches), rules=_NO_OUTAGES)

    def with_rules(self, rules: SecurityRules) -> Market:
        return replace(self, rules=rules)

    def with_earlier(self, results: Mapping[str, Any]) -> Market:
        return replace(self, earlier={**self.earlier, **results})

    @property
    def is_real_time(self) -> bool:
        return ENDS_WINDOW in self.earlier

    def by_period(self, key: str, values: np.ndarray, is_whole: bool = False) -> np.ndarray:
        """Sum values by (*frames, name) over each uplift period of the horizon, or over the whole of it."""
        if is_whole or self.uplift_periods is None:
            return self.sums.total(key, values.sum(axis=-2, keepdims=True))
        return self.sums.total(key, self.uplift_periods.sums(self.system.positions, values))

    def __getitem__(self, kind: str) -> xr.Dataset:
        if kind not in self._datasets:
            self._datasets[kind] = self._dataset(KINDS[kind])
        return self._datasets[kind]

    def has(self, kind: str) -> bool:
        return len(self.system.names(kind)) > 0

    def dense(self, kind: str, attribute: str) -> np.ndarray:
        """An attribute by (*frames, name), after any dimension of a study, as a read-only view."""
        frames, values = self.system.frames, self[kind][attribute].variable
        others = {dim: size for dim, size in values.sizes.items() if dim not in (*frames.dims, "name")}
        return values.set_dims({**others, **frames.sizes, "name": values.sizes["name"]}).to_numpy()

    @shared_property
    def locations(self) -> pd.Index:
        """Every bus, then every hub."""
        return self.system.buses.append(self.system.names("Hub"))

    @shared_property
    def hub_weights(self) -> sp.csr_array:
        """The share of each bus in each hub, by (hub, bus)."""
        buses = self.system.buses
        shares = sp.dok_array((len(self.system.names("Hub")), len(buses)))
        for hub, weights in enumerate(self["Hub"].weights.to_numpy()):
            shares[hub, buses.get_indexer(list(weights))] = np.array(list(weights.values())) / sum(
                weights.values()
            )
        return shares.tocsr()

    @shared_property
    def location_weights(self) -> sp.csr_array:
        """The share of each bus in each location, by (location, bus)."""
        return sp.vstack([sp.eye_array(len(self.system.buses)), self.hub_weights], format="csr")

    def at_locations(self, names: Iterable[str | None]) -> sp.csr_array:
        """The matrix by (name, location) with a 1 for each name that is not None."""
        return selection(self.locations.get_indexer(pd.Index(list(names), dtype=object)), len(self.locations))

    def ends(self, kind: str) -> dict[str, sp.csr_array]:
        """What one MW of each trade or right withdraws at each of its ends, by (name, location)."""
        rates = TRADES[kind].ends if kind in TRADES else {"source": -1.0, "sink": 1.0}
        return {end: rate * self.at_locations(self[kind][end].to_numpy()) for end, rate in rates.items()}

    def withdrawal(self, kind: str) -> sp.csr_array:
        """What one MW of each withdraws in all, by (name, bus)."""
        return sum(self.ends(kind).values()) @ self.location_weights

    def transfer(self, kind: str) -> sp.csr_array:
        """What one MW of each injects."""
        return -self.withdrawal(kind)

    def takes_from_grid(self, kind: str, buses: np.ndarray | None = None) -> np.ndarray:
        """What one MW of each trade withdraws from grid buses, whatever it injects at its other end.

        With masks of `buses` by (bus, area), it is what each withdraws in each area.
        """
        on_grid = self.location_weights @ (self.system.on_grid if buses is None else buses)
        return sum(end.maximum(0) for end in self.ends(kind).values()) @ on_grid

    @shared_property
    def elements(self) -> list[tuple[str, str]]:
        """The (component, name) of each monitored element."""
        return [(component, name) for component in ELEMENTS for name in self.system.names(component).tolist()]

    @cached_property
    def members(self) -> sp.csr_array:
        """The weight of each flow in each element.

        The *flows* are those of the lines and transformers, then of the links, and then the outputs of
        `rules.lost_generators`. Those outputs are part of no element, but flows after outages depend on them.
        """
        members = self._branch_members
        return sp.csr_array(
            (members.data, members.indices, members.indptr), (members.shape[0], self.outputs.stop)
        )

    @property
    def outputs(self) -> slice:
        """Where the outputs of the lost generators are among the flows."""
        first = self.system.branch_slice("Link").stop
        return slice(first, first + len(self.rules.lost_generators))

    def all_flows(self, on_branches_and_links: np.ndarray, dispatch: np.ndarray) -> np.ndarray:
        """The flows by (..., flow), given the dispatch of every generator by (..., generator)."""
        if not len(lost := self.rules.lost_generators):
            return on_branches_and_links
        return np.concatenate([on_branches_and_links, dispatch[..., lost]], axis=-1)

    @shared_property
    def _branch_members(self) -> sp.csr_array:
        system = self.system
        branches, width = len(system.branches), system.branch_slice("Link").stop
        flowgates = sp.dok_array((len(system.names("Flowgate")), width))
        for flowgate, members in enumerate(self["Flowgate"].branches.to_numpy()):
            for member, coefficient in members.items():
                flowgates[flowgate, system.branch_position(*system.directory.resolve(member))] += coefficient
        return sp.vstack([sp.eye_array(branches, width), flowgates], format="csr")

    @cached_property
    def is_monitored(self) -> np.ndarray:
        """Which elements have limits."""
        return ~np.isin(np.arange(self.members.shape[0]), self.rules.unmonitored)

    def rated(self, attribute: str) -> np.ndarray:
        """An attribute of the active ratings by (*frames, element), or NaN where there is none."""
        values = np.broadcast_to(np.nan, (*self.system.frames.shape, len(self.is_monitored)))
        system = self.system
        if self.has("Rating"):
            active = self["Rating"].active.to_numpy()
            named = (
                system.directory.resolve(branch, ELEMENTS)
                for branch in self["Rating"].branch.to_numpy()[active]
            )
            elements = [
                system.slice_of(c, ELEMENTS).start + system.names(c).get_loc(name) for c, name in named
            ]
            values = values.copy()
            values[..., elements] = self.dense("Rating", attribute)[..., active]
        return values

    @cached_property
    def penalty(self) -> np.ndarray:
        """The price of each element's overload: infinite where its limits are hard, or it has none."""
        own = by_frame(self.rated("penalty"))[0]
        return np.where(self.is_monitored, np.where(np.isnan(own), self.rules.penalty, own), np.inf)

    def penalty_cost(self, overload: np.ndarray) -> np.ndarray:
        """The money by (..., *frames) of overloads by (..., *frames, element), or by (frame, element)."""
        per_hour, hours = overload @ np.nan_to_num(self.penalty, posinf=0.0), self.system.hours.to_numpy()
        return per_hour * (hours.ravel() if per_hour.ndim == 1 else hours)

    def _dataset(self, kind: Kind) -> xr.Dataset:
        system, frames = self.system, self.system.frames
        scenarios = [
            valid_rows(kind, storage.load(system.n, kind, scenario), system.directory)
            for scenario in storage.scenarios(system.n)
        ]
        self._refuse_inactive_hubs(kind, scenarios[0])
        data: dict[str, Any] = {}
        for key, attribute in kind.attributes.items():
            data[key] = xr.Variable("name", scenarios[0].static[key].to_numpy(), fastpath=True)
            if attribute.varying:
                values = np.stack(np.broadcast_arrays(*(rows.values(key) for rows in scenarios)))
                if np.array_equal(values, np.broadcast_to(values[0, 0], values.shape), equal_nan=True):
                    data[key] = "name", values[0, 0]
                else:
                    shape = (len(scenarios), frames.shape[-1], values.shape[-1])
                    data[key] = (
                        (*frames.dims, "name"),
                        np.broadcast_to(values, shape).reshape(*frames.shape, -1),
                    )
        return xr.Dataset(data, with_names(frames.coords, scenarios[0].names))

    def _refuse_inactive_hubs(self, kind: Kind, rows: Components) -> None:
        if not {"source", "pickup"} & set(kind.attributes) or not self.has("Hub"):
            return
        inactive, faults = set(self.system.names("Hub")[~self["Hub"].active.to_numpy()]), Faults(kind)
        for name, attribute, pointer, value in pointers(kind, rows):
            if "Hub" in pointer.targets and value in inactive and rows.static.at[name, "active"]:
                faults.add([name], f"{attribute} {value!r} is an inactive hub")
        faults.raise_any()
