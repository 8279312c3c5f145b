"""Flows against their ratings, from the inputs and a result's numbers."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pypsa_gtsp.components.market import Market
from pypsa_gtsp.components.system import System
from pypsa_gtsp.grid import Outages, Topology
from pypsa_gtsp.model.reach import per_unit
from pypsa_gtsp.model.wiring import element_members
from pypsa_gtsp.settlement.branches import PASSIVE_NODES
from pypsa_gtsp.settlement.prices import by_topology
from pypsa_gtsp.settlement.schema import NODES

SITE_NODES = (*PASSIVE_NODES, "flowgates", "links")

Getter = Callable[[str, str], np.ndarray]
"""Gives a variable of a node, so that it broadcasts to (..., *frames, name)."""


def at_sites(get: Getter, variable: str, nodes: tuple[str, ...] = SITE_NODES) -> np.ndarray:
    return np.concatenate([get(node, variable) for node in nodes], axis=-1)


def capacity(system: System, get: Getter, node: str, nominal: str) -> np.ndarray:
    """The input's capacity, or the result's where it is extendable."""
    component = NODES[node].component
    extendable = system.dense(component, f"{nominal}_extendable") > 0
    return np.where(extendable, get(node, "capacity"), system.dense(component, nominal))


def element_limits(market: Market, get: Getter, rating: float = 1.0) -> np.ndarray:
    """The most flow before any offer, by (side, ..., element): first forward, then reverse."""
    system = market.system
    sizes = np.concatenate([capacity(system, get, node, "s_nom") for node in PASSIVE_NODES], axis=-1)
    limit = rating * per_unit(system.over_branches("s_max_pu"), sizes)
    limit = limit - at_sites(get, "loss", tuple(PASSIVE_NODES))
    limit = np.where(system.grid.in_service.reshape(*system.frames.shape, -1), limit, np.inf)
    active, shape = market.dense("Flowgate", "active"), get("flowgates", "flow").shape
    gates = (
        np.where(active, rating * market.dense("Flowgate", side), np.inf) for side in ("mw", "mw_reverse")
    )
    return np.stack([np.concatenate([limit, np.broadcast_to(gate, shape)], axis=-1) for gate in gates])


def dispatch_range(system: System, get: Getter, node: str) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that generators or links may do while they run, before any offer."""
    component, size = NODES[node].component, capacity(system, get, node, "p_nom")
    lower, upper = (
        np.where(system.active(component), per_unit(system.dense(component, f"p_{end}_pu"), size), 0.0)
        for end in ("min", "max")
    )
    return lower, upper


def outage_swings(market: Market, outages: Outages, flows: np.ndarray) -> np.ndarray:
    """The most that an outage adds to each flow, and takes from it, by (side, ..., element)."""
    members = element_members(market)

    def swings(topology: Topology, flows: np.ndarray) -> np.ndarray:
        factors = outages.factors(topology)
        on_elements, worst = factors.matrix @ members.T, np.full((len(flows), 2, members.shape[0]), -np.inf)
        for case in range(len(flows)) if len(factors.cases) else ():
            changes = factors.changes(flows[case], on_elements)
            worst[case] = changes.max(axis=0), -changes.min(axis=0)
        return worst.reshape(len(flows), -1)

    return np.stack(np.split(by_topology(market.system, swings, flows), 2, axis=-1))


def excess(market: Market, get: Getter, outages: Outages | None) -> np.ndarray:
    """How far each flow passes its rating at worst, by (side, ..., site). Negative where it has room."""
    flows = at_sites(get, "flow", SITE_NODES[:-1])
    either_way = np.stack([flows, -flows])
    over = either_way - element_limits(market, get)
    if outages:
        swings = outage_swings(market, outages, at_sites(get, "flow", tuple(PASSIVE_NODES)))
        over = np.maximum(over, either_way + swings - element_limits(market, get, outages.rating))
    flow, (lower, upper) = get("links", "flow"), dispatch_range(market.system, get, "links")
    return np.concatenate([over, np.stack([flow - upper, lower - flow])], axis=-1)
