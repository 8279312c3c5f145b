"""Locational prices and their components."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import by_frame, times
from pypsa_gtsp.grid import Topology
from pypsa_gtsp.market import System
from pypsa_gtsp.model.readout import Readout
from pypsa_gtsp.settlement.groups import Groups, make_group


def settle_prices(readout: Readout, reference_buses: tuple[str, ...], for_lost_power: np.ndarray) -> Groups:
    market, system, lmp = readout.market, readout.system, readout.lmp
    energy = at_reference(system, lmp, reference_buses)
    loss = np.zeros(lmp.shape)
    if for_lost_power.any():
        loss = price_spread(system, for_lost_power)
        loss -= at_reference(system, loss, reference_buses)
    prices = {"lmp": lmp, "energy": energy, "congestion": lmp - energy - loss, "loss": loss}
    injection = times(readout.flow, system.grid.incidence)
    angle = by_topology(system, Topology.angles, injection, readout.shift)
    at_hubs = {name: times(values, market.hub_weights.T) for name, values in prices.items()}
    return {
        "buses": make_group(market, "buses", prices | {"angle": angle}, readout.study),
        "hubs": make_group(market, "hubs", at_hubs, readout.study),
    }


def price_spread(system: System, flow_prices: np.ndarray) -> np.ndarray:
    """What prices on flows add to each bus's price, against the bus that anchors its island."""
    return -by_topology(system, Topology.ptdf, flow_prices)


def at_reference(system: System, values: np.ndarray, reference_buses: tuple[str, ...]) -> np.ndarray:
    """Give each bus its island's value: at a reference bus, else the load-weighted or the plain mean."""
    chosen = system.buses.isin(reference_buses)

    def mean(topology: Topology, values: np.ndarray, load: np.ndarray) -> np.ndarray:
        sums, weights = topology.island_sums.T, reference_weights(topology, load, chosen)
        return ((weights * values) @ sums / (weights @ sums))[:, topology.island]

    return by_topology(system, mean, values, system.demand)


def reference_weights(topology: Topology, load: np.ndarray, is_chosen: np.ndarray) -> np.ndarray:
    """How much each bus counts in its island's reference, by (case, bus) and in no particular unit."""
    sums: sp.csr_array = topology.island_sums.T
    weights = np.ones(load.shape)
    for better in (np.maximum(load, 0.0), np.broadcast_to(1.0 * is_chosen, load.shape)):
        weights = np.where((better @ sums)[:, topology.island] > 0, better, weights)
    return weights


def by_topology(system: System, function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """Apply a function of a topology and arrays by (case, x) to arrays by (*study, *frames, x)."""
    cases = arrays[0].shape[:-1]
    tables = [by_frame(np.broadcast_to(array, (*cases, array.shape[-1]))) for array in arrays]
    groups = list(system.grid.topologies())
    if len(groups) == 1:
        result = function(groups[0][0], *tables)
    else:
        frame_of = np.arange(len(tables[0])) % system.frames.size
        rows = [np.flatnonzero(np.isin(frame_of, frames)) for _, frames in groups]
        parts = [
            function(topology, *(t[at] for t in tables))
            for (topology, _), at in zip(groups, rows, strict=True)
        ]
        result = np.concatenate(parts)[np.argsort(np.concatenate(rows))]
    return result.reshape(*cases, result.shape[-1])
