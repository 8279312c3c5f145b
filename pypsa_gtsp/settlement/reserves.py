"""The prices of reserves, what their offers earn, and what demand is charged for them."""

import numpy as np
import xarray as xr

from pypsa_gtsp.arrays import times
from pypsa_gtsp.components.variables import attributes
from pypsa_gtsp.market.offers import NEGLIGIBLE_MW
from pypsa_gtsp.market.reserves import ReserveOffers, Reserves
from pypsa_gtsp.model.readout import Readout
from pypsa_gtsp.model.reserves import HELD, SHORTAGE, requirement_rows
from pypsa_gtsp.settlement.groups import Groups, make_group
from pypsa_gtsp.settlement.ledger import account
from pypsa_gtsp.settlement.schema import GROUPS, RESERVE_PAYERS


def settle_reserves(readout: Readout) -> Groups:
    market, matrices = readout.market, readout.matrices
    reserves, offers = Reserves(market), ReserveOffers(market)
    shadow_price, held = readout.price(requirement_rows(matrices)), readout.primal(HELD, "ReserveOffer")
    price, procured = times(shadow_price, reserves.counts_towards.T), times(held, offers.counts)
    steps = sum(readout.primal(name, "Reserve") for name in matrices.m.variables if name.startswith(SHORTAGE))
    # A shortage that costs nothing may have been taken in any amount.
    shortage = np.minimum(steps, reserves.mw - procured).clip(0)
    of_reserves = {"price": price, "shadow_price": shadow_price, "procured": procured, "shortage": shortage}
    revenue = held * price[..., offers.reserve] * readout.hours
    of_offers = {"p": held, **account(revenue, readout.cost("ReserveOffer"))}
    return {
        "reserves": make_group(market, "reserves", of_reserves, readout.study),
        "reserve_offers": make_group(market, "reserve_offers", of_offers, readout.study),
    }


def charge_reserves(readout: Readout, groups: Groups) -> Groups:
    """Share the cost of each requirement among those who withdraw at its buses, by their MW."""
    market, system = readout.market, readout.system
    charges: dict[str, np.ndarray | float] = dict.fromkeys(RESERVE_PAYERS, 0.0)
    if market.has("Reserve"):
        buses, taken, shares = Reserves(market).paying_buses, {}, {}
        for group in RESERVE_PAYERS:
            taken[group] = groups[group].p.to_numpy()
            if group == "loads":
                taken[group] = -taken[group] * system.dense("Load", "sign")
                shares[group] = buses[system.bus_of("Load")]
            else:
                shares[group] = market.takes_from_grid(GROUPS[group].component, buses)
        total = sum(taken[group].clip(0) @ shares[group] for group in taken)
        bill = groups["reserves"].shadow_price.to_numpy() * groups["reserves"].procured.to_numpy()
        per_mw = bill * readout.hours / np.where(total > NEGLIGIBLE_MW, total, np.inf)
        charges = {group: taken[group].clip(0) * (per_mw @ shares[group].T) for group in taken}
    return {
        group: _with_variable(groups, group, "reserve_charge", charge) for group, charge in charges.items()
    }


def _with_variable(groups: Groups, group: str, name: str, values: np.ndarray | float) -> xr.Dataset:
    like = groups[group].variables["p"]
    data = np.broadcast_to(values, like.shape) + 0.0
    return groups[group].assign({name: (like.dims, data, attributes(GROUPS[group].variables, name))})
