"""The payoffs of financial transmission rights, and their funding over the horizon."""

from __future__ import annotations

import numpy as np
import xarray as xr

from pypsa_gtsp.components.market import Market
from pypsa_gtsp.components.system import selection, times
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.settlement.nodes import Nodes, make_node

FTR_PRICES = ("congestion", "lmp")

OFFER_NODES = ("capacity_offers", "branch_offers", "phase_shifters")


def settle_rights(market: Market, nodes: Nodes, ftr_price: str, lead: xr.Coordinates | None) -> xr.Dataset:
    rights, system = market["FTR"], market.system
    if (rights.time_of_use != "all").any() or rights.start.notnull().any() or rights.end.notnull().any():
        raise InputError("FTR terms and times of use are not supported.")
    # Between islands the energy components differ, and that counts as congestion.
    price = nodes["buses"].lmp.to_numpy() - (
        nodes["buses"].loss.to_numpy() if ftr_price == "congestion" else 0.0
    )
    on_flowgate = selection(
        system.names("Flowgate").get_indexer(rights.flowgate), len(system.names("Flowgate"))
    )
    spread = times(nodes["flowgates"].shadow_price.to_numpy(), on_flowgate.T) - times(
        price, market.transfer("FTR").T
    )
    spread = np.where(rights.hedge == "option", np.maximum(spread, 0.0), spread)

    held = np.where(rights.side == "sell", -1.0, 1.0) * rights.active.to_numpy()
    energy = held * market.dense("FTR", "mw") * system.hours.to_numpy()[..., np.newaxis]
    payoff, premium = energy * spread, energy * market.dense("FTR", "premium")
    paid = prorate(payoff, funds(nodes))
    return make_node(
        market, "ftrs", {"payoff": payoff, "premium": premium, "paid": paid, "net": paid - premium}, lead
    )


def funds(nodes: Nodes) -> np.ndarray:
    """The congestion rent that is left for rights, by (*lead, *frames)."""
    links = nodes["links"]
    left = nodes["totals"].congestion_rent.to_numpy() - links.cost.to_numpy() @ links.transmission.to_numpy()
    return left - sum(nodes[node].revenue.to_numpy().sum(axis=-1) for node in OFFER_NODES)


def prorate(payoff: np.ndarray, funds: np.ndarray) -> np.ndarray:
    """Cut the positive payoffs by (snapshot, name) pro rata, where the horizon's funds fall short."""
    owed = np.maximum(payoff, 0.0).sum(axis=(-2, -1))
    available = funds.sum(axis=-1) - np.minimum(payoff, 0.0).sum(axis=(-2, -1))
    share = np.clip(np.divide(available, owed, out=np.ones(np.shape(owed)), where=owed > 0), 0.0, 1.0)
    share = np.where(np.isclose(share, 1.0, rtol=0, atol=1e-12), 1.0, share)
    return np.where(payoff > 0, payoff * share[..., np.newaxis, np.newaxis], payoff)
