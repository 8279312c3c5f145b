"""Payments to those whom the prices leave short of the cost of their own choices, and who bears them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from pypsa_gtsp.arrays import compact, ever, name_coordinate, times
from pypsa_gtsp.components.variables import attributes
from pypsa_gtsp.market import NOMINAL, Curves, Market, System
from pypsa_gtsp.market.offers import BranchOffers, offers_in
from pypsa_gtsp.settlement.nodes import Nodes
from pypsa_gtsp.settlement.numbers import Numbers
from pypsa_gtsp.settlement.schema import NODES, TRADE_NODES

_POOL = ("generators", "storage_units", "stores", "links", "processes")

# A shortfall this small beside the money that changes hands is the solver's rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class _Account:
    """The participants of one node. Money is by (..., snapshot, name)."""

    node: str
    listed: np.ndarray
    """Who has a row even when it is not short."""
    revenue: np.ndarray
    cost: np.ndarray
    covered: np.ndarray
    """The part of cost less revenue that uplift makes good."""

    def over_horizon(self, loss: np.ndarray) -> np.ndarray:
        return shortfall(loss.sum(axis=-2), np.abs(self.cost).sum(axis=-2))


def shortfall(loss: np.ndarray, turnover: np.ndarray) -> np.ndarray:
    """A loss, or 0 where it is a gain or a matter of rounding."""
    return np.where(loss <= _ROUNDING * (1 + turnover), 0.0, loss)


def settle_uplift(market: Market, nodes: Nodes, mode: str) -> xr.Dataset:
    """Give a row to every offer and discrete choice, and to whoever else is short where there is one."""
    like = nodes["totals"].welfare.isel(snapshot=0, drop=True)
    names, kinds, payments = [], [], [np.zeros((*like.shape, 0))]
    for account in _accounts(market, nodes, mode):
        kind, payment = NODES[account.node].component, account.over_horizon(account.covered)
        rows = (
            account.listed
            | ever(payment > 0)
            | ever(account.over_horizon(account.cost - account.revenue) > 0)
        )
        names += [f"{kind}:{name}" for name in market.system.names(kind)[rows]]
        kinds += [kind] * int(rows.sum())
        payments.append(payment[..., rows])
    labels = attributes(NODES["uplift"].variables, "payment")
    coords = {
        **like.coords.variables,
        "name": name_coordinate(names),
        "kind": ("name", name_coordinate(kinds)),
    }
    return xr.Dataset({"payment": ((*like.dims, "name"), np.concatenate(payments, axis=-1), labels)}, coords)


def charge_uplift(market: Market, nodes: Nodes, bill: np.ndarray) -> Nodes:
    """Share the `bill` among loads and trades, by the energy that each takes from the grid."""
    system = market.system
    takes_from_grid = {
        "loads": -compact(system.dense("Load", "sign")) * system.on_grid[system.bus_of("Load")],
        **{node: market.takes_from_grid(NODES[node].component) for node in TRADE_NODES},
    }
    hours = system.hours.to_numpy()[..., np.newaxis]
    energy = {
        node: ((nodes[node].p.to_numpy() * rate).clip(0) * hours).sum(axis=-2)
        for node, rate in takes_from_grid.items()
    }
    total = sum(each.sum(axis=-1, keepdims=True) for each in energy.values())
    per_mwh = bill / np.where(total > 0, total, np.inf)
    charged = {}
    for node, taken in energy.items():
        dims = [dim for dim in nodes[node].p.dims if dim != "snapshot"]
        labels = attributes(NODES[node].variables, "uplift_charge")
        charged[node] = nodes[node].assign(uplift_charge=(dims, taken * per_mwh, labels))
    return charged


def _accounts(market: Market, nodes: Nodes, mode: str) -> Iterator[_Account]:
    system, offers, get = market.system, offers_in(market), Numbers(market, nodes).get
    discrete = {
        node: system.has_discrete_choice(NODES[node].component) for node in (*_POOL, "lines", "transformers")
    }
    whole = _all_or_nothing(market) if mode != "tsp" and market.has("Transaction") else np.zeros(0, bool)
    if any(each.any() for each in (whole, *discrete.values(), *(kind.is_discrete for kind in offers))):
        for node in _POOL:
            component, cost = NODES[node].component, get(node, "cost")
            revenue = get(node, "surplus") + cost
            loss = np.where(_must_run(system, component), (cost - revenue).clip(max=0), cost - revenue)
            yield _Account(node, system.is_committable(component), revenue, cost, loss * discrete[node])
    if whole.any():
        charge, surplus = (get("transactions", variable) * whole for variable in ("charge", "surplus"))
        yield _Account("transactions", ever(whole), surplus + charge, charge, -surplus)
    for kind in offers:
        revenue, cost = get(kind.node, "revenue"), get(kind.node, "cost")
        loss = cost - revenue
        if isinstance(kind, BranchOffers):
            # What a link loses against the price is not made good, unless the link could have been off.
            can_stop = kind["switchable"] | (times(system.is_committable("Link"), kind.at("Link").T) > 0)
            at_price = kind["price"] * np.abs(get(kind.node, "p")) * system.hours.to_numpy()[..., np.newaxis]
            loss = np.where(can_stop, loss, cost - np.maximum(revenue, at_price))
        yield _Account(kind.node, ever(kind.live), revenue, cost, loss)


def _must_run(system: System, component: str) -> np.ndarray:
    """Where an asset has a minimum that it cannot switch off, by (*frames, name)."""
    nominal = NOMINAL[component]
    least = np.where(
        system.is_extendable(component),
        system.dense(component, f"{nominal}_min"),
        system.dense(component, nominal),
    )
    excludes_zero = (system.dense(component, "p_min_pu") > 0) | (system.dense(component, "p_max_pu") < 0)
    return excludes_zero & (least > 0) & ~system.is_committable(component)


def _all_or_nothing(market: Market) -> np.ndarray:
    """By (*frames, name). A firm transaction takes whatever price comes."""
    flagged = market.dense("Transaction", "all_or_nothing") & market.dense("Transaction", "active")
    return flagged & ~Curves.of(market, "Transaction").firm
