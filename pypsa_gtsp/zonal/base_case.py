"""The base case: the dispatch around which a flow-based domain is drawn."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pypsa_gtsp.arrays import times
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.pipeline import Pipeline
from pypsa_gtsp.clearing.store.folder import Store
from pypsa_gtsp.clearing.store.horizon import StoredHorizon
from pypsa_gtsp.clearing.windows import Plan, cut
from pypsa_gtsp.errors import InfeasibleError, InputError, listing
from pypsa_gtsp.grid import Topology
from pypsa_gtsp.io.stores import open_result
from pypsa_gtsp.market import Market, System
from pypsa_gtsp.on_disk import is_on_disk, piece_length, width_of
from pypsa_gtsp.settlement import GROUPS, PASSIVE_GROUPS, Groups, groups_of
from pypsa_gtsp.settlement.alignment import frame_positions
from pypsa_gtsp.settlement.prices import by_topology
from pypsa_gtsp.settlement.tree import is_a_clearing

FLOW_GROUPS = (*PASSIVE_GROUPS, "links")

_READ = {
    **dict.fromkeys(FLOW_GROUPS, ("flow",)),
    "transformers": ("flow", "phase_shift"),
    "generators": ("p",),
    "buses": (),
}
_SAME_FLOW = 1e-5


@dataclass(frozen=True, eq=False)
class BaseCase:
    market: Market

    @classmethod
    def of(cls, market: Market) -> BaseCase | None:
        return cls(market) if "base lines flow" in market.earlier else None

    def get(self, group: str, variable: str) -> np.ndarray:
        """By (*frames, name)."""
        return np.asarray(self.market.earlier[f"base {group} {variable}"])

    @property
    def flows(self) -> np.ndarray:
        """By (*frames, flow)."""
        flows = np.concatenate([self.get(group, "flow") for group in FLOW_GROUPS], axis=-1)
        return self.market.all_flows(flows, self.get("generators", "p"))


def with_nodal_base(market: Market, options: Options, store: Store | None = None) -> Market:
    """Where the zonal market goes to a store, so does its base case."""
    inner = store and store.inner("base")
    if inner and inner.is_complete:
        return _with_base(market, groups_of(open_result(inner.path)))
    horizon = inner and StoredHorizon(inner, market, Plan.of(market, options))
    try:
        cleared = (
            Pipeline().clear_into(horizon, market, options) if horizon else Pipeline().clear(market, options)
        )
    except InfeasibleError as error:
        raise InfeasibleError(
            "There is no nodal base case, since the nodal market is infeasible. "
            f"Pass base=None to do without one. {error}"
        ) from error
    # This warns of a dispatch that is not proven optimal. Its overloads set no zonal price.
    replace(cleared.record, overloads={}).attributes()
    if horizon:
        horizon.close({})
        return with_nodal_base(market, options, store)
    return _with_base(market, cleared.groups)


def with_given_base(market: Market, result: Any) -> Market:
    if not is_a_clearing(result):
        raise InputError("base must be 'nodal', None, or the result of a clearing.")
    groups = aligned_groups(market.system, groups_of(result), _READ)
    market, count = _with_base(market, groups), len(market.system.positions)
    for window in cut(count, piece_length(width_of(groups)) if is_on_disk(groups) else count):
        _require_own_base(BaseCase(window.cut_from(market)))
    return market


def _require_own_base(base: BaseCase) -> None:
    system = base.market.system
    if np.isnan(base.flows).any():
        raise InputError("The base case has no flows: its market did not clear.")
    shift = np.concatenate([0 * base.get("lines", "flow"), base.get("transformers", "phase_shift")], axis=-1)
    require_own_flows(system, base.flows[..., : len(system.branches)], np.radians(shift))


def require_own_flows(system: System, flows: np.ndarray, shift: np.ndarray) -> None:
    """Refuse flows by (*frames, branch) that this grid would not carry at these shifts, in radians."""
    here = by_topology(system, Topology.flows, times(flows, system.grid.incidence), shift)
    differs = np.abs(here - flows) > _SAME_FLOW * np.abs(flows).max(initial=1.0)
    if len(branches := np.unique(np.nonzero(differs)[-1])):
        raise InputError(
            "The base case is from another network: its flows on "
            f"{listing((system.grid.labels[branch] for branch in branches), 3)} do not follow from this "
            "one's impedances and planned outages."
        )


def _with_base(market: Market, groups: Groups) -> Market:
    read = ((group, variable) for group, variables in _READ.items() for variable in variables)
    return market.with_earlier({f"base {group} {name}": groups[group][name].variable for group, name in read})


def aligned_groups(system: System, groups: Groups, wanted: Iterable[str]) -> Groups:
    """Put some of a result's groups on the market's frames, and in the order of its names."""
    at = frame_positions(system, groups["buses"].lmp, "base", "base case")
    aligned = {}
    for group in wanted:
        component, own = GROUPS[group].component, groups[group].indexes["name"]
        names = system.names(component)
        if len(odd := names.symmetric_difference(own)):
            raise InputError(
                f"The base case is from another network: only one has the {group} {listing(map(repr, odd))}."
            )
        aligned[group] = data = groups[group].isel(at | {"name": own.get_indexer(names)})
        for port in {"bus", "bus0", "bus1"}.intersection(data.coords) if len(names) else ():
            if len(moved := names[data[port].to_numpy() != system.table(component)[port].to_numpy()]):
                raise InputError(
                    f"The base case is from another network: it has the {group} {listing(map(repr, moved))} "
                    "at other buses."
                )
    return {group: data.transpose(*system.frames.dims, "name") for group, data in aligned.items()}
