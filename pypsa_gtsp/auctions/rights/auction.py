"""Clear the auction of rights, and read its awards and prices."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pypsa
import xarray as xr

from pypsa_gtsp.auctions.rights import feasibility
from pypsa_gtsp.auctions.rights.bids import Bids
from pypsa_gtsp.auctions.rights.capacity import SIGNS
from pypsa_gtsp.auctions.rights.loading import NO_OUTAGE
from pypsa_gtsp.auctions.rights.model import AuctionModel
from pypsa_gtsp.auctions.rights.schema import BIDS, CONSTRAINTS
from pypsa_gtsp.auctions.rights.setting import Setting
from pypsa_gtsp.auctions.rights.tables import ZERO, LimitList, grid_nodes, hours_of, node_by_snapshot, totals
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.components.rights import Holdings, label_coordinates
from pypsa_gtsp.components.system import name_coordinate
from pypsa_gtsp.errors import InputError, SolverError
from pypsa_gtsp.model.program import Program, Solution
from pypsa_gtsp.model.readout import pick
from pypsa_gtsp.settlement.nodes import Nodes
from pypsa_gtsp.settlement.schema import attributes
from pypsa_gtsp.settlement.tree import as_tree
from pypsa_gtsp.solve.integers import solve_and_price
from pypsa_gtsp.solve.solver import Solver


def auction_ftrs(n: pypsa.Network, options: Options, share: float) -> xr.DataTree:
    market = options.market_of(n)
    if not market.has("FTRBid"):
        raise InputError("There is nothing to auction: the network has no FTRBid.")
    holdings = Holdings(market)
    bids = Bids.of(market, holdings)
    setting = Setting.of(market, options, share, holdings, bids)
    held = list(feasibility.held_states(setting, exact=False))
    feasibility.require_feasible(setting, held)

    model = AuctionModel(setting, bids, np.array([state.routing.link_flow for state in held]))
    program, solution = solve_and_price(Solver(options.solver), model.program, model.separate)
    if not solution.found:
        raise SolverError(f"The solver took the auction for {solution.status.value}, which it cannot be.")
    awards = _bid_node(bids, model, program, solution)

    states = []
    for number, state in enumerate(held):
        mw, link_flow = model.rights(number, solution.x)
        loading = setting.loader.loading(state.loading.block, mw, link_flow)
        states.append(feasibility.State(loading, replace(state.routing, link_flow=link_flow)))
    nodes = {"bids": awards, **_priced_grid(setting, states, model, program, solution)}
    nodes["totals"] = totals(value=awards.value.sum().item(), revenue=awards.payment.sum().item())
    return as_tree(nodes, {"kind": "ftr_auction", **setting.attrs})


def _bid_node(bids: Bids, model: AuctionModel, program: Program, solution: Solution) -> xr.Dataset:
    awarded = np.clip(solution.x[model.awarded], 0.0, program.upper[model.awarded])
    awarded[awarded < ZERO] = 0.0
    # Every row is a matter of capacity, so all that the rows charge a column is the cost of its capacity.
    cost = -(solution.row_duals @ program.flattened().matrix)[model.awarded]
    unpriced = np.where(bids.table.active, np.nan, 0.0)
    values = {
        "awarded": awarded,
        "clearing_price": np.divide(bids.sign * cost, bids.hours, out=unpriced, where=bids.hours > 0),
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


def _priced_grid(
    setting: Setting,
    states: list[feasibility.State],
    model: AuctionModel,
    program: Program,
    solution: Solution,
) -> Nodes:
    market, blocks = setting.market, setting.blocks
    keys = program.added.keys if program.added else np.zeros(0, dtype=int)
    in_block, sides, elements, outages = model.keys.decode(keys)
    duals = solution.row_duals[len(program.row_lower) :]
    constraints = LimitList(market, setting.loader.outages, CONSTRAINTS)
    at_buses, on_elements, on_links = [], [], []
    for number, block in enumerate(blocks):
        hours = hours_of(market, block)
        rows = np.flatnonzero((in_block == number) & (-duals > ZERO * max(hours, ZERO)))
        # Snapshots of no weight have no price per hour.
        hours = hours or np.nan
        side, element, outage, price = sides[rows], elements[rows], outages[rows], -duals[rows] / hours
        limits, signed = setting.loader.limits(block, side, element, outage), SIGNS[side] * price
        constraints.add_in(block, element, side, outage, shadow_price=signed, limit=limits.size)
        on_elements.append(np.bincount(element, signed * (outage == NO_OUTAGE), block.limit.shape[1]))
        islands = pick(solution.row_duals, model.balances[number]) / hours
        at_buses.append(islands[block.topology.island] - price @ limits.per_injection)

        link_price = -pick(solution.column_duals, model.link_flow[number]) / hours * block.link_in_service
        link = np.flatnonzero(np.abs(link_price) > ZERO)
        side = (link_price[link] < 0).astype(int)
        size = block.link_limit[side, link]
        constraints.add_in(
            block, constraints.first_link + link, side, shadow_price=link_price[link], limit=size
        )
        on_links.append(link_price)

    of_elements, of_links = feasibility.loadings(states)
    prices = {"buses": np.array(at_buses), "hubs": np.array(at_buses) @ market.hub_weights.T}
    return {
        **{node: node_by_snapshot(market, blocks, node, {"price": each}) for node, each in prices.items()},
        **grid_nodes(
            market,
            blocks,
            {"shadow_price": on_elements, **of_elements},
            {"shadow_price": on_links, **of_links},
        ),
        "constraints": constraints.node("constraint", blocks),
    }
