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
from pypsa_gtsp.settlement.groups import Groups, make_group, with_weightless_prices, zero_group
from pypsa_gtsp.settlement.ledger import GRID, SECURITY, TRANSMISSION, Ledger
from pypsa_gtsp.settlement.losses import loss_prices
from pypsa_gtsp.settlement.offers import settle_offers
from pypsa_gtsp.settlement.pool import settle_pool
from pypsa_gtsp.settlement.prices import settle_prices
from pypsa_gtsp.settlement.reserves import charge_reserves, settle_reserves
from pypsa_gtsp.settlement.schema import GROUPS, TRADE_GROUPS
from pypsa_gtsp.settlement.trades import settle_bids, settle_transactions, settle_virtual_bids
from pypsa_gtsp.settlement.uplift import settle_uplift

SETTLEMENTS: dict[str, Callable[[Readout], Groups]] = {
    "Bid": settle_bids,
    "Transaction": settle_transactions,
    "VirtualBid": settle_virtual_bids,
    "Flowgate": settle_flowgates,
    "Reserve": settle_reserves,
}


def settle_frames(
    readout: Readout, reference_buses: tuple[str, ...], penalty: np.ndarray | None = None
) -> Groups:
    """Return every group but `ftrs` and `uplift`. Windows can be settled so apart, and then joined.

    `penalty` is the cost of overloads by frame, for a design that has limits of its own.
    """
    market = readout.market
    for_lost_power, by_loss_limits = loss_prices(readout)
    groups = settle_prices(readout, reference_buses, for_lost_power)
    groups |= settle_pool(readout) | settle_passive_branches(readout, by_loss_limits) | settle_links(readout)
    groups |= settle_contingencies(readout)
    for kind, settle in SETTLEMENTS.items():
        if market.has(kind):
            groups |= settle(readout)
    for name, group in GROUPS.items():
        if group.component and name not in (*groups, "ftrs"):
            groups[name] = zero_group(market, name, readout.study)
    groups |= settle_offers(readout, groups) | charge_reserves(readout, groups)
    penalty = market.penalty_cost(readout.overload) if penalty is None else penalty
    return groups | {"totals": _totals(readout, Ledger(market, groups), penalty)}


def settle_horizon(
    market: Market,
    groups: Groups,
    ftr_price: str,
    study: xr.Coordinates | None = None,
    *,
    mode: str = "gtsp",
    pricing: str = "fixed",
) -> Groups:
    """Add what is settled over all snapshots together, and put the groups in their order."""
    rights = (
        settle_rights(market, groups, ftr_price, study)
        if market.has("FTR")
        else zero_group(market, "ftrs", study)
    )
    payoff, paid = (rights[name].to_numpy().sum(axis=-1) for name in ("payoff", "paid"))
    groups = groups | settle_uplift(market, groups, mode, pricing)
    bill = groups["uplift"].payment.to_numpy().sum(axis=-1, keepdims=True)
    sums = {"ftr_payoff": payoff, "ftr_shortfall": payoff - paid, "uplift": bill}
    totals = groups["totals"].assign(make_group(market, "totals", sums, study))
    totals = totals[list(GROUPS["totals"].variables)].assign_coords(
        hours=("snapshot", market.system.snapshot_hours)
    )
    groups |= {"ftrs": rights, "totals": totals}
    return with_weightless_prices({name: groups[name] for name in (*GROUPS, *groups)}, market.system, np.nan)


def _totals(readout: Readout, ledger: Ledger, penalty: np.ndarray) -> xr.Dataset:
    rent, charges = ledger.revenue(GRID), -ledger.revenue(*TRADE_GROUPS, product=TRANSMISSION)
    welfare = -readout.operating_cost() - readout.system.unavoidable_cost.sum(axis=-1)
    cost, value = ledger.cost(), -ledger.cost(*TRADE_GROUPS)
    shortage = readout.cost("Reserve").sum(axis=-1)
    unexplained = -cost - penalty - shortage - welfare
    turnover = 1 + np.abs(value) + np.abs(cost + value) + penalty + shortage
    values = {
        "welfare": welfare,
        "penalty_cost": penalty,
        "reserve_payment": ledger.revenue("reserve_offers"),
        "shortage_cost": shortage,
        "congestion_rent": rent,
        "merchandising_surplus": rent - charges,
        "transaction_charges": charges,
        "contingency_charges": ledger.revenue(SECURITY),
        "other_cost": np.where(np.abs(unexplained) > 1e-10 * turnover, unexplained, 0.0),
        "capital_cost": readout.capital_cost()[(..., *[np.newaxis] * readout.system.frames.ndim)],
    }
    return make_group(readout.market, "totals", values, readout.study)
