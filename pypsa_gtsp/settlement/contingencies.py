"""The post-outage limits that bind, one row each."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from pypsa_gtsp.components.market import Market
from pypsa_gtsp.components.system import System, name_coordinate
from pypsa_gtsp.grid import Outages
from pypsa_gtsp.model.readout import Readout
from pypsa_gtsp.model.wiring import element_members, element_names
from pypsa_gtsp.settlement.branches import flowgate_flows
from pypsa_gtsp.settlement.nodes import Nodes
from pypsa_gtsp.settlement.schema import NODES, attributes

ROW = "contingency"


def settle_contingencies(readout: Readout) -> Nodes:
    market, outages, limits = readout.market, readout.wiring.outages, readout.values.outage_limits
    frames, elements, _ = limits.T
    lead_shape = readout.values.x.shape[:-1]
    flow = np.zeros((*lead_shape, len(limits)))
    if outages and len(limits):
        flows = readout.flow.reshape(*lead_shape, readout.system.frames.size, -1)
        on_links = flowgate_flows(market, 0 * readout.flow, readout.primal("Link-p", "Link"))
        on_links = np.concatenate([0 * flows, on_links.reshape(*flows.shape[:-1], -1)], axis=-1)
        after = weights_after(market, outages, limits) @ flows.reshape(-1, np.prod(flows.shape[-2:])).T
        flow = after.T.reshape(flow.shape) + on_links[..., frames, elements]
    values = {"flow": flow, "shadow_price": -readout.values.outage_duals / readout.weight.ravel()[frames]}
    dims = (*(readout.lead.dims if readout.lead else ()), ROW)
    data = {
        name: (dims, array, attributes(NODES["contingencies"].variables, name))
        for name, array in values.items()
    }
    coords = row_labels(market, outages, limits) | dict(readout.lead.variables if readout.lead else {})
    return {"contingencies": xr.Dataset(data, coords)}


def row_labels(market: Market, outages: Outages | None, limits: np.ndarray) -> dict[Any, Any]:
    """The coordinates that say which (frame, element, outage) each row is."""
    system, (frames, elements, cases) = market.system, limits.T
    where = dict(zip(system.frames.dims, np.unravel_index(frames, system.frames.shape), strict=True))
    coords = {name: coord.to_numpy()[where[coord.dims[0]]] for name, coord in system.frames.coords.items()}
    names = element_names(market) if len(limits) else []
    coords["component"], coords["branch"] = (np.array([names[e][part] for e in elements]) for part in (0, 1))
    coords["outage"] = np.array(
        [outage_name(system, outages.cases[case]) for case in cases] if outages else []
    )
    texts = {name for name, values in coords.items() if values.dtype.kind in "OU"} | {
        "component",
        "branch",
        "outage",
    }
    return {name: (ROW, name_coordinate(pd.Index(v)) if name in texts else v) for name, v in coords.items()}


def outage_name(system: System, case: Sequence[int]) -> str:
    """Join the names of an outage's branches. One that both a line and a transformer have is qualified."""
    lines, transformers = system.names("Line"), system.names("Transformer")
    branches = [system.branches[branch] for branch in case]
    return " + ".join(
        f"{c}:{name}" if name in lines and name in transformers else name for c, name in branches
    )


def weights_after(market: Market, outages: Outages, limits: np.ndarray) -> sp.csr_array:
    """For each (frame, element, outage), its flow as a weighted sum of normal flows by (frame, branch)."""
    grid, members = market.system.grid, element_members(market)
    frames, elements, cases = limits.T
    shape = (len(limits), grid.in_service.size)
    total = sp.csr_array(shape)
    for topology, its_frames in grid.topologies():
        rows, factors = np.flatnonzero(np.isin(frames, its_frames)), outages.factors(topology)
        entries = factors.after(members[elements[rows]], np.searchsorted(factors.cases, cases[rows])).tocoo()
        columns = frames[rows[entries.row]] * members.shape[1] + entries.col
        total = total + sp.csr_array((entries.data, (rows[entries.row], columns)), shape=shape)
    return total
