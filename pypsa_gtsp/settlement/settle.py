"""Settle a solution: first each frame by itself, then what depends on the whole horizon."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from pypsa_gtsp.market import Market
from pypsa_gtsp.model.readout import Readout
from pypsa_gtsp.settlement.branches import (
    settle_contingencies,
    settle_flowgates,
    settle_links,
    settle_passive_branches,
)
from pypsa_gtsp.settlement.ftrs import settle_rights
from pypsa_gtsp.settlement.losses import loss_prices
from pypsa_gtsp.settlement.nodes import Nodes, make_node, with_weightless_prices, zero_node
from pypsa_gtsp.settlement.numbers import Numbers
from pypsa_gtsp.settlement.offers import settle_offers
from pypsa_gtsp.settlement.pool import settle_pool
from pypsa_gtsp.settlement.prices import settle_prices
from pypsa_gtsp.settlement.schema import NODES, OFFER_NODES, TRADE_NODES
from pypsa_gtsp.settlement.trades import settle_bids, settle_transactions
from pypsa_gtsp.settlement.uplift import charge_uplift, settle_uplift

SETTLEMENTS: dict[str, Callable[[Readout], Nodes]] = {
    "Bid": settle_bids,
    "Transaction": settle_transactions,
    "Flowgate": settle_flowgates,
}


def settle_frames(readout: Readout, reference_buses: tuple[str, ...]) -> Nodes:
    """Return every node but `ftrs` and `uplift`. Windows can be settled so apart, and then joined."""
    market = readout.market
    for_lost_power, by_loss_limits = loss_prices(readout)
    nodes = settle_prices(readout, reference_buses, for_lost_power)
    nodes |= settle_pool(readout) | settle_passive_branches(readout, by_loss_limits) | settle_links(readout)
    nodes |= settle_contingencies(readout)
    for kind, settle in SETTLEMENTS.items():
        if market.has(kind):
            nodes |= settle(readout)
    for name, node in NODES.items():
        if node.component and name not in (*nodes, "ftrs"):
            nodes[name] = zero_node(market, name, readout.study)
    nodes |= settle_offers(readout, nodes)
    return nodes | {"totals": _totals(readout, nodes)}


def settle_horizon(
    market: Market, nodes: Nodes, ftr_price: str, study: xr.Coordinates | None = None, *, mode: str = "gtsp"
) -> Nodes:
    """Add what is settled over all snapshots together, and put the nodes in their order."""
    rights = (
        settle_rights(market, nodes, ftr_price, study)
        if market.has("FTR")
        else zero_node(market, "ftrs", study)
    )
    payoff, paid = (rights[name].to_numpy().sum(axis=-1) for name in ("payoff", "paid"))
    uplift = settle_uplift(market, nodes, mode)
    bill = uplift.payment.to_numpy().sum(axis=-1, keepdims=True)
    sums = {"ftr_payoff": payoff, "ftr_shortfall": payoff - paid, "uplift": bill}
    totals = nodes["totals"].assign(make_node(market, "totals", sums, study))
    totals = totals[list(NODES["totals"].variables)].assign_coords(
        hours=("snapshot", market.system.snapshot_hours)
    )
    nodes = nodes | charge_uplift(market, nodes, bill) | {"ftrs": rights, "uplift": uplift, "totals": totals}
    return with_weightless_prices({name: nodes[name] for name in (*NODES, *nodes)}, market.system, np.nan)


def _totals(readout: Readout, nodes: Nodes) -> xr.Dataset:
    total = (numbers := Numbers(readout.market, nodes)).total
    rent, charges = total("rent", "lines", "transformers", "links"), numbers.payments(bilateral_only=True)
    welfare = -readout.operating_cost() - readout.system.unavoidable_cost.sum(axis=-1)
    value = total("surplus", *TRADE_NODES) + numbers.payments()
    cost = total("cost", "generators", "storage_units", "stores", "links", "processes", *OFFER_NODES)
    penalty = readout.market.penalty_cost(readout.overload)
    unexplained = value - cost - penalty - welfare
    values = {
        "welfare": welfare,
        "penalty_cost": penalty,
        "congestion_rent": rent,
        "merchandising_surplus": rent - charges,
        "transaction_charges": charges,
        "other_cost": np.where(
            np.abs(unexplained) > 1e-10 * (1 + np.abs(value) + np.abs(cost)), unexplained, 0.0
        ),
        "capital_cost": readout.capital_cost().reshape(
            readout.values.x.shape[:-1] + (1,) * readout.system.frames.ndim
        ),
    }
    return make_node(readout.market, "totals", values, readout.study)
