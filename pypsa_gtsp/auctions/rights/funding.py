"""Trace the gap between the payoffs and the rent of a clearing to the limits that the rights oversell."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pypsa
import xarray as xr

from pypsa_gtsp.auctions.rights.capacity import NOMINAL, SIGNS, Capacity
from pypsa_gtsp.auctions.rights.loading import NO_OUTAGE, Loader
from pypsa_gtsp.auctions.rights.paths import Paths
from pypsa_gtsp.auctions.rights.routing import route
from pypsa_gtsp.auctions.rights.schema import FUNDING, TOTALS
from pypsa_gtsp.auctions.rights.tables import LimitList
from pypsa_gtsp.clearing.verification import audit_of
from pypsa_gtsp.components.rights import Holdings
from pypsa_gtsp.components.system import by_frame
from pypsa_gtsp.settlement.ftrs import funds, unit_payoffs
from pypsa_gtsp.settlement.nodes import make_node
from pypsa_gtsp.settlement.schema import Node
from pypsa_gtsp.settlement.tree import as_tree
from pypsa_gtsp.settlement.verify.audit import Audit

_SIZED_NODES = {"Line": "lines", "Transformer": "transformers", "Link": "links"}

# A price per MWh this small is a solver's zero.
_ZERO = 1e-9


def ftr_funding(n: pypsa.Network, result: xr.DataTree) -> xr.DataTree:
    audit = audit_of(n, result, "ftr_funding")
    frames, rows = audit.system.frames, _priced_limits(audit)
    payoff, available = audit.get("totals", "ftr_payoff"), funds(audit.nodes)
    on_limits = np.bincount(rows.column("frame", int), rows.column("deficit"), frames.size)
    totals = {
        "funds": available,
        "ftr_payoff": payoff,
        "ftr_shortfall": audit.get("totals", "ftr_shortfall"),
        "deficit": payoff - available,
        "other_deficit": payoff - available - on_limits.reshape(frames.shape),
    }
    nodes = {
        "constraints": rows.node("constraint"),
        "totals": make_node(audit.market, Node("", TOTALS), totals),
    }
    return as_tree(nodes, {"kind": "ftr_funding"})


def _priced_limits(audit: Audit) -> LimitList:
    """An option that pays in a frame is an obligation there, and one that does not is nothing."""
    market, system, holdings = audit.market, audit.system, Holdings(audit.market)
    pays = by_frame(unit_payoffs(market, audit.nodes, audit.ftr_price) > 0)
    is_obligation = (holdings.rights.hedge == "obligation").to_numpy()
    loader = Loader(Paths(market, holdings.rights.assign(hedge="obligation")), audit.outages)
    sizes = {component: audit.capacity(node, NOMINAL[component]) for component, node in _SIZED_NODES.items()}
    capacity = Capacity(market, 1.0, audit.outages.rating if audit.outages else 1.0, sizes)

    prices, flows = by_frame(audit.elements("shadow_price")), by_frame(audit.elements("flow"))
    prices[:, : len(system.branches)] += by_frame(audit.passive("other_price"))
    link_prices, link_flows = (
        by_frame(audit.get("links", name))[:, system.is_transmission] for name in ("shadow_price", "flow")
    )
    after = audit.nodes["contingencies"]
    after_prices, after_flows = after.shadow_price.to_numpy(), after.flow.to_numpy()
    after_frames, after_elements, after_outages = audit.contingencies.T
    rows, hours, shifts = (
        LimitList(market, audit.outages, FUNDING),
        audit.hours.ravel(),
        by_frame(audit.shift),
    )

    def add(frame: int, carrier: np.ndarray, outage: np.ndarray | int, *values: np.ndarray) -> None:
        price, flow, ftr_flow = values
        side, beyond = (price < 0).astype(int), ftr_flow - flow
        money = {"oversold": SIGNS[side] * beyond, "deficit": price * beyond * hours[frame]}
        rows.add(frame, carrier, side, outage, shadow_price=price, flow=flow, ftr_flow=ftr_flow, **money)

    for block in capacity.blocks(lambda frame: holdings.at(frame) * (is_obligation | pays[frame])):
        link_flow = route(loader, block, block.held).link_flow
        for frame in block.frames:
            link = np.flatnonzero(np.abs(link_prices[frame]) > _ZERO)
            add(
                frame,
                rows.first_link + link,
                NO_OUTAGE,
                link_prices[frame, link],
                link_flows[frame, link],
                link_flow[link],
            )
            normal = np.flatnonzero(np.abs(prices[frame]) > _ZERO)
            later = np.flatnonzero((after_frames == frame) & (np.abs(after_prices) > _ZERO))
            if len(element := np.r_[normal, after_elements[later]]):
                outage = np.r_[np.full(len(normal), NO_OUTAGE), after_outages[later]]
                limits = loader.limits(replace(block, shift=shifts[frame]), 0 * element, element, outage)
                price, flow = (
                    np.r_[prices[frame, normal], after_prices[later]],
                    np.r_[flows[frame, normal], after_flows[later]],
                )
                add(frame, element, outage, price, flow, limits.loading(block.held, link_flow))
    return rows
