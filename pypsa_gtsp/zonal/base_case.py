"""The base case: the dispatch around which a flow-based domain is drawn."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from pypsa_gtsp.arrays import times
from pypsa_gtsp.auctions.standing import frame_positions
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.outputs import as_frame
from pypsa_gtsp.clearing.run import clear_market
from pypsa_gtsp.errors import InfeasibleError, InputError, listing
from pypsa_gtsp.grid import Topology
from pypsa_gtsp.market import Market, System
from pypsa_gtsp.settlement import NODES, PASSIVE_NODES, Nodes, nodes_of
from pypsa_gtsp.settlement.prices import by_topology

FLOW_NODES = (*PASSIVE_NODES, "links")

_READ = {
    **dict.fromkeys(FLOW_NODES, ("flow",)),
    "transformers": ("flow", "phase_shift"),
    "generators": ("p",),
    "buses": (),
}
_SERIES = "gtsp_base_{}"
_SAME_FLOW = 1e-5


@dataclass(frozen=True, eq=False)
class BaseCase:
    """Its values are series of the market's own copy of the network, so each window gets its part."""

    system: System

    @classmethod
    def nodal(cls, market: Market, options: Options) -> BaseCase:
        try:
            cleared = clear_market(market, options)
        except InfeasibleError as error:
            raise InfeasibleError(f"There is no nodal base case; base=None needs none. {error}") from error
        # This warns of a dispatch that is not proven optimal. Its overloads set no zonal price.
        replace(cleared.record, overloads={}).attributes()
        return cls._kept(market.system, cleared.nodes)

    @classmethod
    def given(cls, market: Market, result: Any) -> BaseCase:
        if not isinstance(result, xr.DataTree) or "ftr_price" not in result.attrs:
            raise InputError("base must be 'nodal', None, or the result of a clearing.")
        base = cls._kept(market.system, _aligned(market.system, nodes_of(result)))
        base._require_this_grid()
        return base

    @classmethod
    def _kept(cls, system: System, nodes: Nodes) -> BaseCase:
        for node, variables in _READ.items():
            component = NODES[node].component
            for variable in variables if len(names := system.names(component)) else ():
                series = as_frame(system.n, names, nodes[node][variable].to_numpy(), system.n.snapshots)
                system.n.c[component].dynamic[_SERIES.format(variable)] = series
        return cls(system)

    def get(self, node: str, variable: str) -> np.ndarray:
        """By (*frames, name)."""
        return self.system.dense(NODES[node].component, _SERIES.format(variable))

    @property
    def flows(self) -> np.ndarray:
        """By (*frames, branch or link)."""
        return np.concatenate([self.get(node, "flow") for node in FLOW_NODES], axis=-1)

    def _require_this_grid(self) -> None:
        system = self.system
        if np.isnan(self.flows).any():
            raise InputError("The base case has no flows: its market did not clear.")
        flows = self.flows[..., : len(system.branches)]
        shift = np.concatenate(
            [0 * self.get("lines", "flow"), self.get("transformers", "phase_shift")], axis=-1
        )
        here = by_topology(system, Topology.flows, times(flows, system.grid.incidence), np.radians(shift))
        differs = np.abs(here - flows) > _SAME_FLOW * np.abs(flows).max(initial=1.0)
        if len(branches := np.unique(np.nonzero(differs)[-1])):
            raise InputError(
                "The base case is from another network: its flows on "
                f"{listing((system.grid.labels[branch] for branch in branches), 3)} do not follow from this "
                "one's impedances and planned outages."
            )


def _aligned(system: System, nodes: Nodes) -> Nodes:
    """Put a result's nodes on the market's frames, and in the order of its names."""
    at = frame_positions(system, nodes["buses"].lmp, "base", "base case")
    aligned = {}
    for node in _READ:
        component, own = NODES[node].component, nodes[node].indexes["name"]
        names = system.names(component)
        if len(odd := names.symmetric_difference(own)):
            raise InputError(
                f"The base case is from another network: only one has the {node} {listing(map(repr, odd))}."
            )
        aligned[node] = data = nodes[node].isel(at | {"name": own.get_indexer(names)})
        for port in {"bus", "bus0", "bus1"}.intersection(data.coords) if len(names) else ():
            if len(moved := names[data[port].to_numpy() != system.table(component)[port].to_numpy()]):
                raise InputError(
                    f"The base case is from another network: it has the {node} {listing(map(repr, moved))} "
                    "at other buses."
                )
    return {node: data.transpose(*system.frames.dims, "name") for node, data in aligned.items()}
