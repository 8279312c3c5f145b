"""Clear the auction of rights, and read its awards and prices."""

from dataclasses import replace

import numpy as np
import pypsa
import xarray as xr

from pypsa_gtsp.arrays import name_coordinate, pick
from pypsa_gtsp.auctions.rights import feasibility
from pypsa_gtsp.auctions.rights.bids import Bids
from pypsa_gtsp.auctions.rights.candidates import Candidates
from pypsa_gtsp.auctions.rights.offering import Offering, OfferTerms
from pypsa_gtsp.auctions.rights.schema import BIDS, CONSTRAINTS
from pypsa_gtsp.auctions.rights.search import AuctionOutcome, clear_as_it_stands, clear_with_offers
from pypsa_gtsp.auctions.rights.sellers import settle_sellers
from pypsa_gtsp.auctions.rights.tables import (
    ZERO,
    LimitTable,
    grid_groups,
    group_by_snapshot,
    hours_of,
    totals,
)
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.components.variables import attributes
from pypsa_gtsp.errors import InputError, listing, require_flag, warn
from pypsa_gtsp.market import Market
from pypsa_gtsp.market.holdings import Holdings, label_coordinates
from pypsa_gtsp.market.offers import BranchOffers, can_switch
from pypsa_gtsp.security import SIGNS, Limits
from pypsa_gtsp.settlement import Groups, as_tree


def auction_ftrs(n: pypsa.Network, options: Options, share: float, offers: bool) -> xr.DataTree:
    require_flag("offers", offers)
    market = options.market_of(n)
    if not market.has("FTRBid"):
        raise InputError("There is nothing to auction: the network has no FTRBid.")
    _warn_of_idle_offers(market, offers)
    holdings = Holdings(market)
    bids = Bids.of(market, holdings)
    offering = Offering.of(market, OfferTerms(options, share, holdings, bids, bool(offers)))
    if offers:
        candidates = Candidates(market, options)
        outcome, choice = clear_with_offers(offering, bids, candidates, options.solver)
        sellers = settle_sellers(outcome, candidates, choice)
    else:
        outcome, sellers = clear_as_it_stands(offering, bids, options.solver), {}
    awards = _bid_group(bids, outcome)
    groups = {"bids": awards, **sellers, **_priced_grid(outcome), "totals": _totals(awards, sellers)}
    return as_tree(groups, {"kind": "ftr_auction", "offers": int(offers), **outcome.model.offering.attrs})


def _warn_of_idle_offers(market: Market, offers: bool) -> None:
    if offers and market.has("PhaseShifter") and (active := market["PhaseShifter"].active.to_numpy()).any():
        names = listing(map(repr, market.system.names("PhaseShifter")[active]))
        warn(f"PhaseShifter {names}: an auction of rights buys no phase shifts, so this offer takes no part.")
    if not offers and can_switch(market):
        branches = BranchOffers(market)
        warn(
            f"BranchOffer {listing(map(repr, branches.names[branches.is_discrete]))}: rights are sold on its "
            "branch as if that were in service for free. With offers=True, "
            "the auction decides whether the branch is in service."
        )


def _totals(awards: xr.Dataset, sellers: Groups) -> xr.Dataset:
    value, revenue = awards.value.sum().item(), awards.payment.sum().item()
    if not sellers:
        return totals(value=value, revenue=revenue)
    cost, earned = (
        sum(group[money].sum().item() for group in sellers.values() if money in group)
        for money in ("cost", "revenue")
    )
    uplift = sellers["uplift"].payment.sum().item()
    return totals(value=value - cost, revenue=revenue, offer_cost=cost, offer_revenue=earned, uplift=uplift)


def _bid_group(bids: Bids, outcome: AuctionOutcome) -> xr.Dataset:
    columns = outcome.model.awarded
    awarded = np.clip(outcome.solution.x[columns], 0.0, outcome.program.upper[columns])
    awarded[awarded < ZERO] = 0.0
    # Every row is a matter of capacity, so all that the rows charge a column is the cost of its capacity.
    cost = outcome.charges[columns]
    # Rejected candidates may leave an option without a path, and so without a price.
    is_priced = (bids.hours > 0) & ~outcome.model.offering.options_between_islands[-len(columns) :]
    unpriced = np.where(bids.table.active, np.nan, 0.0)
    values = {
        "awarded": awarded,
        "clearing_price": np.divide(bids.sign * cost, bids.hours, out=unpriced, where=is_priced),
        "mw": bids.mw,
        "price": bids.price,
        "hours": bids.hours,
        "value": bids.sign * bids.price * bids.hours * awarded,
        "payment": cost * awarded,
    }
    return xr.Dataset(
        {name: ("name", each + 0.0, attributes(BIDS, name)) for name, each in values.items()},
        {"name": name_coordinate(bids.table.index), **label_coordinates(bids.table, "sells")},
    )


def _priced_grid(outcome: AuctionOutcome) -> Groups:
    model, solution = outcome.model, outcome.solution
    market, loader = model.offering.market, model.offering.loader
    blocks = [model.offering.lifted(block, outcome.capacity) for block in model.offering.blocks]
    states = []
    for number, (block, held) in enumerate(zip(blocks, model.held, strict=True)):
        mw, link_flow = model.rights(number, solution.x)
        routing = replace(held.routing, link_flow=link_flow)
        states.append(feasibility.State(loader.loading(block, mw, link_flow), routing))
    limits, worth = outcome.limits
    constraints = LimitTable(market, CONSTRAINTS)
    at_buses, on_elements, on_links = [], [], []
    for number, block in enumerate(blocks):
        hours = hours_of(market, block)
        # Snapshots of no weight have no price per hour.
        per_hour = 1 / hours if hours else np.nan
        binds = (limits.frame == block.frame) & (worth > ZERO * max(hours, ZERO))
        binding, price = limits[binds], worth[binds] * per_hour
        signed = SIGNS[binding.side] * price
        constraints.add(binding, shadow_price=signed, limit=loader.size(block, binding), hours=hours)
        on_elements.append(np.bincount(binding.element, signed * binding.is_intact, len(market.elements)))
        islands = pick(solution.row_duals, model.balances[number]) * per_hour
        at_buses.append(
            islands[block.topology.island] - price @ loader.exposure(block, binding).per_injection
        )

        on_links.append(model.link_prices(number, solution) * per_hour)
        link = np.flatnonzero(np.abs(on_links[-1]) > ZERO)
        full = Limits.of(block.frame, constraints.first_link + link, side=on_links[-1][link] < 0)
        constraints.add(
            full, shadow_price=on_links[-1][link], limit=block.link_limit[full.side, link], hours=hours
        )

    of_elements, of_links = feasibility.loadings(states)
    prices = {"buses": np.array(at_buses), "hubs": np.array(at_buses) @ market.hub_weights.T}
    return {
        **{
            group: group_by_snapshot(market, blocks, group, {"price": each}) for group, each in prices.items()
        },
        **grid_groups(
            market,
            blocks,
            {"shadow_price": on_elements, **of_elements},
            {"shadow_price": on_links, **of_links},
        ),
        "constraints": constraints.group("constraint", blocks),
    }
