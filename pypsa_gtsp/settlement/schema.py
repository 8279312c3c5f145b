"""The nodes and variables of a clearing's result. The manual's tables are made from these."""

from __future__ import annotations

from dataclasses import dataclass

FORMAT_VERSION = 1

POWER = "MW"
ENERGY = "MWh"
PRICE = "currency/MWh"
MONEY = "currency"

Variables = dict[str, tuple[str, str]]
"""For each variable, its units and its long name."""


@dataclass(frozen=True)
class Node:
    component: str
    """The PyPSA component or kind whose names it has; "" if none."""
    variables: Variables
    labels: tuple[str, ...] = ()
    """The inputs that it carries along as coordinates of `name`."""


_PRICES = {
    "lmp": (PRICE, "locational marginal price"),
    "energy": (PRICE, "energy component of the price"),
    "congestion": (PRICE, "congestion component of the price"),
    "loss": (PRICE, "loss component of the price"),
}
_ACCOUNT = {
    "revenue": (MONEY, "revenue at the locational prices"),
    "cost": (MONEY, "operating cost"),
    "surplus": (MONEY, "revenue less operating cost"),
}
_CAPACITY = {"capacity": (POWER, "nominal capacity, after any expansion")}
_COMMITTED = {"committed": ("1", "status of a committable unit; 0 for any other")}
_UPLIFT_CHARGE = {"uplift_charge": (MONEY, "share of the uplift, for the whole horizon")}
_LIMIT = {
    "flow": (POWER, "flow from bus0 to bus1"),
    "shadow_price": (PRICE, "price of the normal limit, positive from bus0 to bus1"),
    "rent": (MONEY, "congestion rent"),
}
_PASSIVE = {
    **_LIMIT,
    "other_price": (PRICE, "price on the flow from angle limits, limits on its loss, offers and own rows"),
    "loss": (POWER, "loss, half of it taken at each end"),
    **_CAPACITY,
}
_PORTS = {"p0": (POWER, "withdrawal at bus0"), "p1": (POWER, "withdrawal at bus1")}
_OFFER = {
    "p": (POWER, "accepted amount"),
    "committed": ("1", "1 where the offer is committed"),
    "cost": (MONEY, "cost as bid"),
    "revenue": (MONEY, "revenue at the shadow prices"),
}
_ENDS = ("bus0", "bus1")

NODES = {
    "buses": Node("Bus", {**_PRICES, "angle": ("rad", "voltage angle")}, ("x", "y", "carrier")),
    "hubs": Node("Hub", _PRICES),
    "generators": Node(
        "Generator", {"p": (POWER, "dispatch"), **_ACCOUNT, **_CAPACITY, **_COMMITTED}, ("bus", "carrier")
    ),
    "storage_units": Node(
        "StorageUnit",
        {
            "p": (POWER, "dispatch less charging"),
            **_ACCOUNT,
            "stored": (ENERGY, "state of charge"),
            **_CAPACITY,
        },
        ("bus", "carrier"),
    ),
    "stores": Node(
        "Store",
        {
            "p": (POWER, "dispatch less charging"),
            **_ACCOUNT,
            "stored": (ENERGY, "stored energy"),
            "capacity": (ENERGY, _CAPACITY["capacity"][1]),
        },
        ("bus", "carrier"),
    ),
    "loads": Node("Load", {"p": (POWER, "fixed demand"), **_ACCOUNT, **_UPLIFT_CHARGE}, ("bus", "carrier")),
    "bids": Node(
        "Bid",
        {
            "p": (POWER, "accepted demand"),
            "payment": (MONEY, "payment at the locational price"),
            "surplus": (MONEY, "value less payment"),
            **_UPLIFT_CHARGE,
        },
        ("bus", "owner"),
    ),
    "transactions": Node(
        "Transaction",
        {
            "p": (POWER, "scheduled amount"),
            "curtailed": (POWER, "requested less scheduled amount"),
            "price_difference": (PRICE, "price at the sink less price at the source"),
            "charge": (MONEY, "transmission charge"),
            "surplus": (MONEY, "value less charge"),
            **_UPLIFT_CHARGE,
        },
        ("source", "sink", "owner"),
    ),
    "lines": Node("Line", _PASSIVE, _ENDS),
    "transformers": Node(
        "Transformer", {**_PASSIVE, "phase_shift": ("deg", "PyPSA's phase shift, fixed or optimised")}, _ENDS
    ),
    "links": Node(
        "Link",
        {
            **_LIMIT,
            "cost": _ACCOUNT["cost"],
            "surplus": (MONEY, "revenue less operating cost of a link in the pool"),
            **_PORTS,
            **_CAPACITY,
            **_COMMITTED,
        },
        (*_ENDS, "carrier"),
    ),
    "processes": Node(
        "Process", {"p": (POWER, "dispatch"), **_ACCOUNT, **_PORTS, **_CAPACITY, **_COMMITTED}, ("carrier",)
    ),
    "flowgates": Node("Flowgate", {**_LIMIT, "flow": (POWER, "weighted sum of flows")}),
    "contingencies": Node(
        "",
        {"flow": (POWER, "flow after the outage"), "shadow_price": (PRICE, "price of the post-outage limit")},
    ),
    "ftrs": Node(
        "FTR",
        {
            "payoff": (MONEY, "payoff before proration"),
            "premium": (MONEY, "premium paid"),
            "paid": (MONEY, "payoff after proration"),
            "net": (MONEY, "payoff after proration, less premium"),
        },
        ("source", "sink", "flowgate", "hedge", "owner"),
    ),
    "capacity_offers": Node(
        "CapacityOffer", {**_OFFER, "p": (POWER, "flow allowed beyond the rating")}, ("owner",)
    ),
    "branch_offers": Node(
        "BranchOffer",
        {
            **_OFFER,
            "p": _LIMIT["flow"],
            "committed": ("1", "1 where the branch is in service"),
            "flow_price": (PRICE, "price that the offer puts on the flow, positive from bus0 to bus1"),
        },
        ("owner",),
    ),
    "phase_shifters": Node(
        "PhaseShifter",
        {
            **_OFFER,
            "p": (POWER, "fall of the branch's own flow at fixed injections"),
            "committed": ("1", "1 where the shift is not zero"),
            "angle": ("deg", "phase shift"),
        },
        ("owner",),
    ),
    "uplift": Node("", {"payment": (MONEY, "uplift over the whole horizon")}),
    "totals": Node(
        "",
        {
            "welfare": (MONEY, "welfare"),
            "congestion_rent": (MONEY, "congestion rent"),
            "merchandising_surplus": (MONEY, "merchandising surplus"),
            "transaction_charges": (MONEY, "transaction charges"),
            "ftr_payoff": (MONEY, "FTR payoff"),
            "ftr_shortfall": (MONEY, "FTR shortfall"),
            "other_cost": (MONEY, "cost of the user's own objective terms"),
            "capital_cost": (MONEY, "capital cost"),
            "uplift": (MONEY, "uplift over the whole horizon"),
        },
    ),
}


def attributes(variables: Variables, name: str) -> dict[str, str]:
    """Return a variable's `units` and `long_name`. Links and processes may have any number of ports."""
    is_port = name not in variables and name[0] == "p" and name[1:].isdigit()
    units, long_name = (POWER, f"withdrawal at bus{name[1:]}") if is_port else variables[name]
    return {"units": units, "long_name": long_name}
