"""The groups of an adjustment auction's result."""

import numpy as np
import xarray as xr

from pypsa_gtsp.arrays import by_frame, name_coordinate, times
from pypsa_gtsp.auctions.relief.accounts import BY_PARTY, Accounts
from pypsa_gtsp.auctions.relief.auction import Outcome
from pypsa_gtsp.auctions.relief.model import OFFER
from pypsa_gtsp.auctions.relief.must_run import has_contract
from pypsa_gtsp.auctions.relief.preferred import Preferred
from pypsa_gtsp.auctions.relief.rules import Rules
from pypsa_gtsp.auctions.relief.schedule import has_pool, party_names
from pypsa_gtsp.components.variables import MONEY, POWER, PRICE, Group, attributes
from pypsa_gtsp.market import ELEMENTS, Market
from pypsa_gtsp.security import ROW, limit_labels
from pypsa_gtsp.settlement import ELEMENT_GROUPS, Groups, make_group

_LIMIT = {
    "preferred_flow": (POWER, "flow in the preferred schedule"),
    "flow": (POWER, "flow after the adjustments"),
    "limit": (POWER, "limit in the direction of the preferred flow"),
    "overload": (POWER, "preferred flow beyond the limit"),
    "unrelieved": (POWER, "part of the worst overload that remains, at the penalty"),
    "usage_price": (PRICE, "fall in cost per MW more of limit, signed as the flow"),
    "contribution": (POWER, "flow that the transaction alone causes"),
    "allocation": (POWER, "overload allocated to the transaction"),
    "usage_charge": (MONEY, "usage price times the transaction's final flow"),
}
OFFERS = Group(
    OFFER,
    {
        "p": (POWER, "accepted adjustment, up positive"),
        "payment": (MONEY, "payment by the operator, as bid or by contract"),
        "by_contract": ("1", "whether it must run, and is raised at its contract price"),
        "must_run": ("1", "whether the auction is infeasible without the offer; NaN if not sought"),
    },
    ("bus", "transaction", "generator", "owner"),
)
PARTS = Group(OFFER, {"p": (POWER, "part of the adjustment that is bought for the transaction")})
BUSES = Group(
    "Bus",
    {
        "preferred_injection": (POWER, "net injection in the preferred schedule"),
        "adjustment": (POWER, "sum of the accepted adjustments"),
    },
    ("x", "y", "carrier"),
)
LINKS = Group(
    "Link",
    {
        "preferred_flow": _LIMIT["preferred_flow"],
        "flow": _LIMIT["flow"],
        "cost": (MONEY, "cost of the change in flow, at the link's marginal cost"),
    },
    ("bus0", "bus1"),
)
TRANSACTIONS = Group(
    "Transaction",
    {
        "p": (POWER, "amount in the preferred schedule"),
        "usage_charge": (MONEY, "usage charge on all limits"),
        "cost_share": (MONEY, "share of the cost of the adjustments"),
    },
    ("source", "sink", "owner"),
)
TOTALS = Group(
    "",
    {
        "cost": (MONEY, "cost of the adjustments"),
        "usage_charges": (MONEY, "usage charges"),
        "unallocated_cost": (MONEY, "cost of overloads to which no transaction contributes"),
        "penalty_cost": (MONEY, "penalty on what is unrelieved, which nobody is paid"),
    },
)


def result_groups(
    preferred: Preferred, outcome: Outcome, accounts: Accounts, rules: Rules, shown: np.ndarray
) -> Groups:
    """`shown` marks the elements that get the variables by transaction."""
    market, hours = preferred.market, preferred.system.snapshot_hours
    offers = _group(
        market, OFFERS, {"p": outcome.p, "payment": accounts.payment, "must_run": outcome.must_run}
    )
    must_run = offers.must_run.to_numpy() > 0 if rules.find_must_run else np.full(offers.p.shape, np.nan)
    by_contract = (outcome.must_run & has_contract(market) & (outcome.p > 0)).reshape(offers.p.shape)
    offers["by_contract"] = offers.p.dims, by_contract, attributes(OFFERS.variables, "by_contract")
    injections = {"preferred_injection": preferred.injection, "adjustment": outcome.p @ preferred.offer_buses}
    cost = accounts.payment.sum(axis=1) + accounts.link_cost.sum(axis=1)
    totals = {
        "cost": cost,
        "usage_charges": accounts.usage_charge.sum(axis=1),
        "unallocated_cost": accounts.unallocated_cost,
        "penalty_cost": preferred.market.penalty_cost(accounts.unrelieved),
    }
    groups = {
        "offers": offers.assign(must_run=offers.must_run.copy(data=must_run)),
        "buses": _group(market, BUSES, injections),
        **_elements(preferred, accounts, shown, "name" if rules.detail == "all" else "branch"),
        "contingencies": _contingencies(preferred, accounts),
        "transactions": _transactions(preferred, accounts),
        "totals": _group(market, TOTALS, totals).assign_coords(hours=("snapshot", hours)),
    }
    if rules.free_links:
        flow = by_frame(preferred.schedule.link_flow)
        values = {"preferred_flow": flow, "flow": flow + outcome.link_change, "cost": accounts.link_cost}
        groups["links"] = _group(market, LINKS, values)
    if rules.by_transaction:
        groups["parts"] = _by_party(
            market, make_group(market, PARTS, {}), "name", PARTS, {"p": outcome.parts}
        )
    return groups


def _group(market: Market, group: Group, values: dict[str, np.ndarray]) -> xr.Dataset:
    shape = market.system.frames.shape
    return make_group(market, group, {name: v.reshape(*shape, *v.shape[1:]) for name, v in values.items()})


def _by_party(
    market: Market, dataset: xr.Dataset, dim: str, group: Group, values: dict[str, np.ndarray]
) -> xr.Dataset:
    """Add arrays by (frame, dim, party) to a group."""
    frames = market.system.frames
    data = {
        name: (
            (*frames.dims, dim, "transaction"),
            v.reshape(*frames.shape, *v.shape[1:]),
            attributes(group.variables, name),
        )
        for name, v in values.items()
    }
    return dataset.assign_coords(transaction=name_coordinate(party_names(market.system))).assign(data)


def _elements(preferred: Preferred, accounts: Accounts, shown: np.ndarray, dim: str) -> Groups:
    market, system, by_limit = preferred.market, preferred.system, accounts.by_limit
    limits, flow = accounts.limits, times(preferred.flows, market.members.T)
    normal, elements, (forward, reverse) = limits.is_intact, limits.element, preferred.grid.ratings.intact
    values = {
        "preferred_flow": flow,
        "flow": flow + times(accounts.change, market.members.T),
        "limit": np.where(flow < 0, reverse, forward),
        "overload": np.zeros(flow.shape),
        "usage_price": np.zeros(flow.shape),
        "unrelieved": accounts.unrelieved,
    }
    for name in ("limit", "overload", "usage_price"):
        values[name][limits.frame[normal], elements[normal]] = by_limit[name][normal]
    groups = {}
    for name, component in ELEMENT_GROUPS.items():
        group = Group(component, _LIMIT, () if component == "Flowgate" else ("bus0", "bus1"))
        names, part = system.names(component), system.slice_of(component, ELEMENTS)
        groups[name] = _group(market, group, {variable: array[:, part] for variable, array in values.items()})
        if BY_PARTY[0] not in by_limit:
            continue
        # Limits are sorted, and every frame has one for each element that is shown.
        own = np.flatnonzero(normal & (part.start <= elements) & (elements < part.stop))
        rows = own.reshape(system.frames.size, shown[part].sum())
        groups[name] = _by_party(
            market, groups[name], dim, group, {v: by_limit[v][rows] + 0.0 for v in BY_PARTY}
        )
        if dim == "branch":
            groups[name] = groups[name].assign_coords(branch=name_coordinate(names[shown[part]]))
    return groups


def _contingencies(preferred: Preferred, accounts: Accounts) -> xr.Dataset:
    rows = ~accounts.limits.is_intact
    coords = limit_labels(preferred.market, accounts.limits[rows])
    if BY_PARTY[0] in accounts.by_limit:
        coords["transaction"] = name_coordinate(party_names(preferred.system))
    data = {
        name: ((ROW, "transaction")[: values.ndim], values[rows] + 0.0, attributes(_LIMIT, name))
        for name in _LIMIT
        if (values := accounts.by_limit.get(name)) is not None
    }
    return xr.Dataset(data, coords)


def _transactions(preferred: Preferred, accounts: Accounts) -> xr.Dataset:
    market, system = preferred.market, preferred.system
    names, p = party_names(system), by_frame(preferred.schedule.traded)
    labels = {
        label: list(values.to_numpy())
        for label, values in make_group(market, TRANSACTIONS, {}).coords.items()
        if label in TRANSACTIONS.labels
    }
    if has_pool(system):
        p = np.column_stack([p, np.maximum(by_frame(preferred.schedule.pool), 0.0).sum(axis=1)])
        labels = {label: [*values, ""] for label, values in labels.items()}
    values = {"p": p, "usage_charge": accounts.usage_charge, "cost_share": accounts.cost_share}
    data = {
        name: (
            (*system.frames.dims, "name"),
            v.reshape(*system.frames.shape, len(names)) + 0.0,
            attributes(TRANSACTIONS.variables, name),
        )
        for name, v in values.items()
    }
    coords = {label: ("name", name_coordinate(values)) for label, values in labels.items()}
    return xr.Dataset(data, {**system.frames.coords.variables, "name": name_coordinate(names), **coords})
