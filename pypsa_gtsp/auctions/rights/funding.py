"""Trace the gap between the payoffs and the rent of a clearing to the limits that the rights oversell."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_gtsp.auctions.rights.capacity import SIGNS, Capacity
from pypsa_gtsp.auctions.rights.loading import NO_OUTAGE, Loader
from pypsa_gtsp.auctions.rights.paths import Paths
from pypsa_gtsp.auctions.rights.routing import route
from pypsa_gtsp.auctions.rights.schema import FUNDING, TOTALS
from pypsa_gtsp.auctions.rights.tables import ZERO, LimitList
from pypsa_gtsp.clearing.verification import audit_of
from pypsa_gtsp.components.rights import Holdings
from pypsa_gtsp.components.system import by_frame
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.settlement.ftrs import funds, settle_rights, unit_payoffs
from pypsa_gtsp.settlement.nodes import make_node
from pypsa_gtsp.settlement.schema import Node
from pypsa_gtsp.settlement.tree import as_tree
from pypsa_gtsp.settlement.verify.audit import Audit, mismatch


def ftr_funding(n: pypsa.Network, result: xr.DataTree) -> xr.DataTree:
    audit = audit_of(n, result, "ftr_funding")
    if audit.market.has("FTR"):
        due = settle_rights(audit.market, audit.nodes, audit.ftr_price, None).payoff.to_numpy()
        if not mismatch(audit.get("ftrs", "payoff"), due) < 1e-9:
            raise InputError("The result's payoffs are not those of this network's FTRs. Clear it again.")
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
    market, holdings = audit.market, Holdings(audit.market)
    counts = by_frame(unit_payoffs(market, audit.nodes, audit.ftr_price) > 0)
    counts |= (holdings.rights.hedge == "obligation").to_numpy()
    loader = Loader(Paths(market, holdings.rights.assign(hedge="obligation")), audit.outages)
    capacity = Capacity(market, 1.0, audit.outages.rating if audit.outages else 1.0, audit.get)
    rows, shifts = LimitList(market, audit.outages, FUNDING), by_frame(audit.shift)

    frames, carriers, outages, price, flow = _market_limits(audit)
    ftr_flow, on_link = np.zeros(len(frames)), carriers >= rows.first_link
    for block in capacity.blocks(lambda frame: holdings.at(frame) * counts[frame]):
        if not (in_block := np.isin(frames, block.frames)).any():
            continue
        link_flow = route(loader, block, block.held).link_flow
        ftr_flow[in_block & on_link] = link_flow[carriers[in_block & on_link] - rows.first_link]
        # A clearing may set other shifts in each frame.
        on_elements = np.flatnonzero(in_block & ~on_link)
        settings = {frame: shifts[frame].tobytes() for frame in block.frames}
        setting, _ = pd.factorize(np.array([settings[frame] for frame in frames[on_elements]], dtype=object))
        for each in np.unique(setting):
            at = on_elements[setting == each]
            distinct, which = np.unique([carriers[at], outages[at]], axis=1, return_inverse=True)
            shifted = replace(block, shift=shifts[frames[at[0]]])
            forward = loader.limits(shifted, np.zeros(distinct.shape[1], dtype=int), *distinct)
            ftr_flow[at] = forward.loading(block.held, link_flow)[which.ravel()]

    side, beyond = (price < 0).astype(int), ftr_flow - flow
    gap = {"oversold": SIGNS[side] * beyond, "deficit": price * beyond * audit.hours.ravel()[frames]}
    rows.add(frames, carriers, side, outages, shadow_price=price, flow=flow, ftr_flow=ftr_flow, **gap)
    return rows


def _market_limits(audit: Audit) -> list[np.ndarray]:
    """The frame, carrier, outage, price and flow of each limit that has a price in the clearing."""
    system, after = audit.system, audit.nodes["contingencies"]
    prices, flows = (
        by_frame(
            np.concatenate([audit.elements(name), audit.get("links", name)[..., system.is_transmission]], -1)
        )
        for name in ("shadow_price", "flow")
    )
    prices[:, : len(system.branches)] += by_frame(audit.passive("other_price"))
    at = np.nonzero(prices)
    normal = *at, np.full(len(at[0]), NO_OUTAGE), prices[at], flows[at]
    post_outage = *audit.contingencies.T, after.shadow_price.to_numpy(), after.flow.to_numpy()
    columns = [np.concatenate(pair) for pair in zip(normal, post_outage, strict=True)]
    return [column[np.abs(columns[3]) > ZERO] for column in columns]
