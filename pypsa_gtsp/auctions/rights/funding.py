"""Trace the gap between the payoffs and the rent of a clearing to the limits that the rights oversell."""

from dataclasses import replace

import numpy as np
import pypsa
import xarray as xr

from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.auctions.rights.capacity import Capacity
from pypsa_gtsp.auctions.rights.loading import Loader
from pypsa_gtsp.auctions.rights.paths import Paths
from pypsa_gtsp.auctions.rights.routing import route
from pypsa_gtsp.auctions.rights.schema import FUNDING, TOTALS
from pypsa_gtsp.auctions.rights.tables import ZERO, LimitTable
from pypsa_gtsp.clearing.verification import pieces_of
from pypsa_gtsp.components.variables import Group
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.grid import group_frames
from pypsa_gtsp.market.holdings import Holdings
from pypsa_gtsp.on_disk import joined_in_time
from pypsa_gtsp.progress import with_progress
from pypsa_gtsp.security import Limits
from pypsa_gtsp.settlement import Groups, as_tree, make_group
from pypsa_gtsp.settlement.ftrs import funds, is_exercised, settle_rights, unit_payoffs
from pypsa_gtsp.settlement.verify.audit import Audit, mismatch


def ftr_funding(n: pypsa.Network, result: xr.DataTree) -> xr.DataTree:
    pieces = pieces_of(n, result, "ftr_funding")
    if result.attrs.get("kind") == "zonal":
        raise InputError("ftr_funding takes a nodal clearing. For a zonal one, see totals.ftr_shortfall.")
    parts = [_of_piece(audit) for audit in with_progress(pieces, len(pieces.spans), "Tracing")]
    groups = {name: joined_in_time([part[name] for part in parts]) for name in parts[0]}
    if len(parts) > 1 and "scenario" in (rows := groups["constraints"]).coords:
        order = np.argsort(n.scenarios.get_indexer(rows["scenario"].to_numpy()), kind="stable")
        groups["constraints"] = rows.isel(constraint=order)
    return as_tree(groups, {"kind": "ftr_funding"})


def _of_piece(audit: Audit) -> Groups:
    if audit.market.has("FTR"):
        due = settle_rights(audit.market, audit.groups, audit.ftr_price, None).payoff.to_numpy()
        if not mismatch(audit.get("ftrs", "payoff"), due) < 1e-9:
            raise InputError("The result's payoffs are not those of this network's FTRs. Clear it again.")
    frames, rows = audit.system.frames, LimitTable(audit.market, FUNDING)
    limits, price, flow = _priced_limits(audit)
    ftr_flow = _flow_of_rights(audit, limits)
    deficit = price * (ftr_flow - flow) * audit.hours.ravel()[limits.frame]
    gap = {"oversold": np.sign(price) * (ftr_flow - flow), "deficit": deficit}
    rows.add(limits.on_side(price < 0), shadow_price=price, flow=flow, ftr_flow=ftr_flow, **gap)
    payoff, available = audit.get("totals", "ftr_payoff"), funds(audit.market, audit.groups)
    on_limits = np.bincount(limits.frame, deficit, frames.size)
    totals = {
        "funds": available,
        "ftr_payoff": payoff,
        "ftr_shortfall": audit.get("totals", "ftr_shortfall"),
        "deficit": payoff - available,
        "other_deficit": payoff - available - on_limits.reshape(frames.shape),
    }
    return {
        "constraints": rows.group("constraint"),
        "totals": make_group(audit.market, Group("", TOTALS), totals),
    }


def _flow_of_rights(audit: Audit, limits: Limits) -> np.ndarray:
    market, holdings = audit.market, Holdings(audit.market)
    counts = is_exercised(by_frame(unit_payoffs(market, audit.groups, audit.ftr_price)), holdings.rights)
    capacity, shifts = Capacity(market, 1.0, audit), by_frame(audit.shift)
    loader = Loader(Paths(market, holdings.rights.assign(hedge="obligation")), capacity)
    flow, link = np.zeros(len(limits)), limits.element - len(market.elements)
    for block in capacity.blocks(lambda frame: holdings.at(frame) * counts[frame]):
        if not (in_block := np.isin(limits.frame, block.frames)).any():
            continue
        link_flow = route(loader, block, block.held).link_flow
        flow[in_block & (link >= 0)] = link_flow[link[in_block & (link >= 0)]]
        # A clearing may set other shifts in each frame.
        rows = np.flatnonzero(in_block & (link < 0))
        for _, alike in group_frames(shifts[frame].tobytes() for frame in limits.frame[rows]):
            own = limits[rows[alike]]
            keys, which = np.unique(Limits.of(block.frame, own.element, own.outage).keys, return_inverse=True)
            exposure = loader.exposure(replace(block, shift=shifts[own.frame[0]]), Limits.from_keys(keys))
            flow[rows[alike]] = exposure.loading(block.held, link_flow)[which]
    return flow


def _priced_limits(audit: Audit) -> tuple[Limits, np.ndarray, np.ndarray]:
    """The limits that have a price in the clearing, transmission links' too, with their prices and flows."""
    counted = np.r_[np.ones(len(audit.market.elements), dtype=bool), audit.system.is_transmission]
    prices, flows = (by_frame(audit.sites(name))[:, counted] for name in ("shadow_price", "flow"))
    prices[:, : len(audit.system.branches)] += by_frame(audit.passive("other_price"))
    intact = np.nonzero(prices)
    limits = Limits.joined([Limits.of(*intact), audit.contingencies])
    price = np.r_[prices[intact], audit.outage_prices]
    flow = np.r_[flows[intact], audit.groups["contingencies"].flow]
    return limits[np.abs(price) > ZERO], price[np.abs(price) > ZERO], flow[np.abs(price) > ZERO]
