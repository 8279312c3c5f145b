"""Payments to those whom the prices leave short of their bid cost over the horizon."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr

from pypsa_gtsp.components.checks import ASSETS
from pypsa_gtsp.components.curves import Curves
from pypsa_gtsp.components.market import Market
from pypsa_gtsp.components.offers import ever, offers_in
from pypsa_gtsp.components.system import System, name_coordinate
from pypsa_gtsp.settlement.nodes import Nodes
from pypsa_gtsp.settlement.schema import NODES, attributes

_POOL = ("generators", "storage_units", "stores", "links", "processes")

# A shortfall this small beside the money that changes hands is the solver's rounding.
_ROUNDING = 1e-9

Account = tuple[str, np.ndarray, np.ndarray, np.ndarray]
"""A node, which of its names always have a row, and their revenue and cost by (..., snapshot, name)."""


def settle_uplift(market: Market, nodes: Nodes, mode: str) -> xr.Dataset:
    """Give a row to every offer and discrete choice, and to whoever else is short where there is one."""
    like = nodes["totals"].welfare.isel(snapshot=0, drop=True)
    names, kinds, payments = [], [], [np.zeros((*like.shape, 0))]
    for node, listed, revenue, cost in _accounts(market, nodes, mode):
        short = (cost - revenue).sum(axis=-2)
        payment = np.where(short <= _ROUNDING * (1 + np.abs(cost).sum(axis=-2)), 0.0, short)
        kind, rows = NODES[node].component, listed | ever(payment > 0)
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


def _accounts(market: Market, nodes: Nodes, mode: str) -> Iterator[Account]:
    system, offers = market.system, offers_in(market)

    def get(node: str, variable: str) -> np.ndarray:
        return nodes[node][variable].to_numpy()

    committable = {node: _committable(market, NODES[node].component) for node in _POOL}
    whole = (
        _all_or_nothing(market) if mode != "tsp" and market.has("Transaction") else np.zeros(0, dtype=bool)
    )
    choices = whole, *committable.values(), *(kind.is_discrete for kind in offers)
    if any(each.any() for each in choices) or _has_other_integers(system):
        for node, listed in committable.items():
            cost = get(node, "cost")
            revenue = get(node, "surplus") + cost
            if node == "links":
                # A transmission link is the operator's own, unless it bids a commitment.
                revenue = np.where(system.is_transmission & listed, get(node, "rent"), revenue)
            yield node, listed, revenue, cost
    if whole.any():
        charge, surplus = (get("transactions", variable) * whole for variable in ("charge", "surplus"))
        yield "transactions", ever(whole), surplus + charge, charge
    for kind in offers:
        yield kind.node, ever(kind.live), get(kind.node, "revenue"), get(kind.node, "cost")


def _has_other_integers(system: System) -> bool:
    """PyPSA also needs integers for modules, maintenance, and piecewise curves other than rising costs."""
    for c in (system.n.c[component] for component in ASSETS if len(system.names(component))):
        modular = c.static.filter(like="_nom_mod").gt(0).any(axis=1) & c.static.filter(
            like="_extendable"
        ).any(axis=1)
        if ((modular | c.static.get("maintainable", False)) & c.static.active).any():
            return True
        for attribute, curves in c.piecewise.items():
            values = curves.to_numpy(float)[1:, curves.columns.get_level_values(-1) == attribute]
            if values.size and ("cost" not in attribute or (np.diff(values, axis=0) < 0).any()):
                return True
    return False


def _committable(market: Market, component: str) -> np.ndarray:
    table = market.system.table(component)
    return (table.get("committable", False) & table.active).to_numpy(bool)


def _all_or_nothing(market: Market) -> np.ndarray:
    """By (*frames, name). A firm transaction takes whatever price comes."""
    flagged = market.dense("Transaction", "all_or_nothing") & market.dense("Transaction", "active")
    return flagged & ~Curves.of(market, "Transaction").firm
