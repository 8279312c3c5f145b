"""The payoffs of financial transmission rights, and their funding over the horizon."""

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_gtsp.arrays import selection, times
from pypsa_gtsp.market import Market
from pypsa_gtsp.market.holdings import Holdings, labels_of, on_flowgates, positions
from pypsa_gtsp.market.sums import HorizonSums
from pypsa_gtsp.settlement.groups import Groups, make_group
from pypsa_gtsp.settlement.ledger import GRID, SECURITY, Ledger
from pypsa_gtsp.settlement.schema import OFFER_GROUPS

FTR_PRICES = ("congestion", "lmp")


def settle_rights(market: Market, groups: Groups, ftr_price: str, study: xr.Coordinates | None) -> xr.Dataset:
    # A year of many rights makes each variable large, so they are labelled one at a time.
    group = make_group(market, "ftrs", {}, study)

    def put(name: str, values: np.ndarray) -> np.ndarray:
        group[name] = make_group(market, "ftrs", {name: values}, study)[name].variable
        return group[name].to_numpy()

    holdings = Holdings(market)
    energy = holdings.dense() * market.system.hours.to_numpy()[..., np.newaxis]
    payoff = put("payoff", energy * unit_payoffs(market, groups, ftr_price))
    premium = put("premium", energy * market.dense("FTR", "premium"))
    if (holdings.rights.side == "sell").any():
        offset = payoff * _offset_by_sales(holdings.rights, energy)
        paid = offset + prorate(payoff - offset, funds(market, groups), market.sums)
    else:
        del energy
        paid = prorate(payoff, funds(market, groups), market.sums)
    put("net", put("paid", paid) - premium)
    return group


def unit_payoffs(market: Market, groups: Groups, ftr_price: str) -> np.ndarray:
    """What each right pays per MWh, by (*study, *frames, name)."""
    rights, buses = labels_of(market, "FTR"), groups["buses"]
    # Between islands the energy components differ, and that counts as congestion.
    price = buses.lmp.to_numpy() - (buses.loss.to_numpy() if ftr_price == "congestion" else 0.0)
    spread = times(groups["flowgates"].shadow_price.to_numpy(), on_flowgates(market.system, rights).T)
    spread -= times(price, market.transfer("FTR").T)
    return exercised(spread, rights.hedge.to_numpy())


def exercised(spread: np.ndarray, hedge: np.ndarray) -> np.ndarray:
    """Floor the options among price differences by (..., name) at zero."""
    return np.maximum(spread, np.where(hedge == "option", 0.0, -np.inf))


def is_exercised(per_mwh: np.ndarray, rights: pd.DataFrame) -> np.ndarray:
    """An option that pays in a frame is an obligation there, and one that does not is nothing."""
    return (per_mwh > 0) | (rights.hedge == "obligation").to_numpy()


def funds(market: Market, groups: Groups) -> np.ndarray:
    """The congestion rent and contingency charges that are left for rights, by (*study, *frames)."""
    ledger = Ledger(market, groups)
    return ledger.revenue(GRID, SECURITY) - ledger.cost(GRID) - ledger.revenue(*OFFER_GROUPS)


def _offset_by_sales(rights: pd.DataFrame, held: np.ndarray) -> np.ndarray:
    """The share of each right that cancels against its owner's opposite rights of the same path and hedge."""
    position = positions(rights)
    members = selection(position, position.max() + 1)
    bought, sold = times(held.clip(0), members), times((-held).clip(0), members)
    offset = np.minimum(bought, sold)
    of_bought, of_sold = (
        (offset / np.where(side > 0, side, np.inf))[..., position] for side in (bought, sold)
    )
    return np.where(held > 0, of_bought, of_sold)


def prorate(payoff: np.ndarray, funds: np.ndarray, sums: HorizonSums) -> np.ndarray:
    """Cut the positive payoffs by (snapshot, name) pro rata, where the horizon's funds fall short."""
    owed = sums.total("owed to rights", np.maximum(payoff, 0.0).sum(axis=(-2, -1)))
    available = sums.total(
        "funds for rights", funds.sum(axis=-1) - np.minimum(payoff, 0.0).sum(axis=(-2, -1))
    )
    share = np.clip(np.divide(available, owed, out=np.ones(np.shape(owed)), where=owed > 0), 0.0, 1.0)
    share = np.where(np.isclose(share, 1.0, rtol=0, atol=1e-12), 1.0, share)
    return np.where(payoff > 0, payoff * share[..., np.newaxis, np.newaxis], payoff)
