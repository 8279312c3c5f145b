"""Clear the auction of rights, and read its awards and prices."""

from dataclasses import replace

import numpy as np
import pypsa
import xarray as xr

from pypsa_gtsp.arrays import name_coordinate, pick
from pypsa_gtsp.auctions.rights import feasibility
from pypsa_gtsp.auctions.rights.bids import Bids
from pypsa_gtsp.auctions.rights.model import AuctionModel
from pypsa_gtsp.auctions.rights.offering import Offering
from pypsa_gtsp.auctions.rights.schema import BIDS, CONSTRAINTS
from pypsa_gtsp.auctions.rights.tables import ZERO, LimitTable, grid_nodes, hours_of, node_by_snapshot, totals
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.components.variables import attributes
from pypsa_gtsp.errors import InputError, SolverError
from pypsa_gtsp.market.holdings import Holdings, label_coordinates
from pypsa_gtsp.security import SIGNS, Limits
from pypsa_gtsp.settlement import Nodes, as_tree
from pypsa_gtsp.solve import Program, Solution, Solver
from pypsa_gtsp.solve.integers import solve_and_price


def auction_ftrs(n: pypsa.Network, options: Options, share: float) -> xr.DataTree:
    market = options.market_of(n)
    if not market.has("FTRBid"):
        raise InputError("There is nothing to auction: the network has no FTRBid.")
    holdings = Holdings(market)
    bids = Bids.of(market, holdings)
    offering = Offering.of(market, options, share, holdings, bids)
    held = list(feasibility.held_states(offering, exact=False))
    feasibility.require_feasible(offering, held)

    model = AuctionModel(offering, bids, np.array([state.routing.link_flow for state in held]))
    program, solution = solve_and_price(Solver(options.solver), model.program, model.separate)
    if not solution.found:
        raise SolverError(f"The solver took the auction for {solution.status.value}, which it cannot be.")
    awards = _bid_node(bids, model, program, solution)

    states = []
    for number, state in enumerate(held):
        mw, link_flow = model.rights(number, solution.x)
        loading = offering.loader.loading(state.loading.block, mw, link_flow)
        states.append(feasibility.State(loading, replace(state.routing, link_flow=link_flow)))
    nodes = {"bids": awards, **_priced_grid(offering, states, model, program, solution)}
    nodes["totals"] = totals(value=awards.value.sum().item(), revenue=awards.payment.sum().item())
    return as_tree(nodes, {"kind": "ftr_auction", **offering.attrs})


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
    offering: Offering,
    states: list[feasibility.State],
    model: AuctionModel,
    program: Program,
    solution: Solution,
) -> Nodes:
    market, blocks, loader = offering.market, offering.blocks, offering.loader
    limits, worth = Limits.from_keys(program.keys), -solution.row_duals[len(program.row_lower) :]
    constraints = LimitTable(market, CONSTRAINTS)
    at_buses, on_elements, on_links = [], [], []
    for number, block in enumerate(blocks):
        hours = hours_of(market, block)
        # Snapshots of no weight have no price per hour.
        per_hour = 1 / hours if hours else np.nan
        binds = (limits.frame == block.frame) & (worth > ZERO * max(hours, ZERO))
        binding, price = limits[binds], worth[binds] * per_hour
        signed = SIGNS[binding.side] * price
        constraints.add(binding, shadow_price=signed, limit=loader.ratings.size(binding), hours=hours)
        on_elements.append(np.bincount(binding.element, signed * binding.is_intact, len(market.elements)))
        islands = pick(solution.row_duals, model.balances[number]) * per_hour
        at_buses.append(
            islands[block.topology.island] - price @ loader.exposure(block, binding).per_injection
        )

        on_links.append(
            -pick(solution.column_duals, model.link_flow[number]) * per_hour * block.link_in_service
        )
        link = np.flatnonzero(np.abs(on_links[-1]) > ZERO)
        full = Limits.of(block.frame, constraints.first_link + link, side=on_links[-1][link] < 0)
        constraints.add(
            full, shadow_price=on_links[-1][link], limit=block.link_limit[full.side, link], hours=hours
        )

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
