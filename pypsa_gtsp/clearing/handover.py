"""Start a window from the state in which the windows before it have left the system."""

from dataclasses import dataclass

import numpy as np
import pypsa
import xarray as xr

from pypsa_gtsp import _internals
from pypsa_gtsp.clearing.outputs import as_frame
from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.market import DISPATCHABLE, STORAGE, Market, System
from pypsa_gtsp.settlement import Nodes

# For each component: where the result has its dispatch, and where PyPSA's ramp limits look for it.
_DISPATCH = {
    "Generator": ("generators", "p", "p"),
    "Link": ("links", "flow", "p0"),
    "Process": ("processes", "p", "p0"),
}


@dataclass(frozen=True)
class Handover:
    """`nodes` and `outputs` span the whole of `system`, and are filled up to the start of `window`."""

    system: System
    nodes: Nodes
    outputs: Nodes
    window: slice

    def __call__(self, window: pypsa.Network) -> pypsa.Network:
        """Return the window's network, after the snapshots that PyPSA looks back on."""
        system, start = self.system, self.window.start
        span = slice(max(start - self._memory(), 0), self.window.stop)
        work = _internals.working_copy(system.n, span)
        for component, (node, variable, attribute) in _DISPATCH.items():
            past = {attribute: self.nodes[node][variable]}
            if component in self.outputs and "status" in self.outputs[component]:
                past["status"] = self.outputs[component]["status"]
            for name, values in past.items():
                if values.size:
                    series = as_frame(
                        work, system.names(component), values.to_numpy()[..., span, :].copy(), work.snapshots
                    )
                    work.c[component].dynamic[name] = series
        for component, (_, attribute, _) in STORAGE.items():
            work.c[component].static[attribute] = window.c[component].static[attribute]
        return work

    def continued(self, market: Market) -> Market:
        """Return the window's market, with each store, switch and shifter as the snapshot before left it."""
        system, start, n = self.system, self.window.start, market.system.n
        hours = system.n.snapshot_weightings["stores"].iloc[start]
        for component, (_, attribute, _) in STORAGE.items():
            if len(names := system.names(component)):
                # PyPSA spares an initial level its standing loss, which one long model would not.
                kept = (1 - system.dense(component, "standing_loss")[..., start, :]) ** hours
                level = self.nodes[n.c[component].list_name].stored.to_numpy()[..., start - 1, :] * kept
                n.c[component].static[attribute] = as_frame(
                    n, names, level[..., np.newaxis, :], n.snapshots[:1]
                ).iloc[0]
        dims = (*self.system.frames.dims[:-1], "name")
        for name, kind in KINDS.items():
            if kind.hands_on and market.has(name):
                variable, attribute = kind.hands_on
                last = self.nodes[kind.list_name][variable].to_numpy()[..., self.window.start - 1, :]
                market = market.with_values(name, **{attribute: xr.DataArray(last.copy(), dims=dims)})
        return market

    def _memory(self) -> int:
        statics = [self.system.n.c[component].static for component in DISPATCHABLE]
        return max(
            int(static[["min_up_time", "min_down_time"]].to_numpy().max(initial=1)) for static in statics
        )
