"""The groups and variables of a clearing's result. The manual's tables are made from these."""

import xarray as xr

from pypsa_gtsp.components.kinds import KINDS, TRADES
from pypsa_gtsp.components.variables import (
    ENERGY,
    LIMITED_FLOW,
    MONEY,
    OVERLOAD,
    POWER,
    PRICE,
    PRICES,
    RESERVE_CHARGE,
    UPLIFT_CHARGE,
    Group,
)

FORMAT_VERSION = 1

PASSIVE_GROUPS = {"lines": "Line", "transformers": "Transformer"}
ELEMENT_GROUPS = {**PASSIVE_GROUPS, "flowgates": "Flowgate"}
TRADE_GROUPS = {KINDS[kind].list_name: trade for kind, trade in TRADES.items()}
PHYSICAL_TRADES = tuple(group for group, trade in TRADE_GROUPS.items() if not trade.is_virtual)
OFFER_GROUPS = tuple(kind.list_name for kind in KINDS.values() if kind.sells_transmission)

_ACCOUNT = {
    "revenue": (MONEY, "revenue at the locational prices"),
    "cost": (MONEY, "operating cost"),
    "surplus": (MONEY, "revenue less operating cost"),
}
_CAPACITY = {"capacity": (POWER, "nominal capacity, after any expansion")}
_COMMITTED = {"committed": ("1", "status of a committable unit; 0 for any other")}
_IMPOSED = {
    "imposed": ("1", "1 where `commitment=` or `day_ahead=` has fixed the status; only with those options")
}
_PASSIVE = {
    **LIMITED_FLOW,
    "other_price": (
        PRICE,
        "price on the flow from angle limits, loss limits, offers and your own constraints",
    ),
    "loss": (POWER, "loss, half of it taken at each end"),
    **_CAPACITY,
    **OVERLOAD,
}
_PORTS = {"p0": (POWER, "withdrawal at bus0"), "p1": (POWER, "withdrawal at bus1")}
_ENDS = ("bus0", "bus1")

GROUPS = {
    "buses": Group("Bus", {**PRICES, "angle": ("rad", "voltage angle")}, ("x", "y", "carrier")),
    "generators": Group(
        "Generator",
        {
            "p": (POWER, "dispatch"),
            **_ACCOUNT,
            "revenue": (MONEY, "revenue at the locational prices, less the contingency charge"),
            **_CAPACITY,
            **_COMMITTED,
            **_IMPOSED,
            "contingency_charge": (
                MONEY,
                "charge for the congestion that the generator's outage would cause",
            ),
        },
        ("bus", "carrier"),
    ),
    "storage_units": Group(
        "StorageUnit",
        {
            "p": (POWER, "dispatch less charging"),
            **_ACCOUNT,
            "stored": (ENERGY, "state of charge"),
            **_CAPACITY,
        },
        ("bus", "carrier"),
    ),
    "stores": Group(
        "Store",
        {
            "p": (POWER, "dispatch less charging"),
            **_ACCOUNT,
            "stored": (ENERGY, "stored energy"),
            "capacity": (ENERGY, _CAPACITY["capacity"][1]),
        },
        ("bus", "carrier"),
    ),
    "loads": Group(
        "Load",
        {"p": (POWER, "fixed demand"), **_ACCOUNT, **UPLIFT_CHARGE, **RESERVE_CHARGE},
        ("bus", "carrier"),
    ),
    "lines": Group("Line", _PASSIVE, _ENDS),
    "transformers": Group(
        "Transformer", {**_PASSIVE, "phase_shift": ("deg", "PyPSA's phase shift, fixed or optimised")}, _ENDS
    ),
    "links": Group(
        "Link",
        {
            **LIMITED_FLOW,
            "cost": _ACCOUNT["cost"],
            "surplus": (MONEY, "revenue less operating cost of a link in the pool"),
            **_PORTS,
            **_CAPACITY,
            **_COMMITTED,
            **_IMPOSED,
        },
        (*_ENDS, "carrier"),
    ),
    "processes": Group(
        "Process", {"p": (POWER, "dispatch"), **_ACCOUNT, **_PORTS, **_CAPACITY, **_COMMITTED}, ("carrier",)
    ),
    "contingencies": Group(
        "",
        {"flow": (POWER, "flow after the outage"), "shadow_price": (PRICE, "price of the post-outage limit")},
    ),
    **{
        kind.list_name: Group(name, kind.results, kind.labels) for name, kind in KINDS.items() if kind.results
    },
    "uplift": Group("", {"payment": (MONEY, "uplift over the whole horizon")}),
    "totals": Group(
        "",
        {
            "welfare": (MONEY, "welfare"),
            "congestion_rent": (MONEY, "congestion rent"),
            "merchandising_surplus": (MONEY, "merchandising surplus"),
            "transaction_charges": (MONEY, "transaction charges"),
            "contingency_charges": (MONEY, "generators' contingency charges"),
            "ftr_payoff": (MONEY, "FTR payoff"),
            "ftr_shortfall": (MONEY, "FTR shortfall"),
            "other_cost": (MONEY, "cost of the user's own objective terms"),
            "capital_cost": (MONEY, "capital cost"),
            "uplift": (MONEY, "uplift over the whole horizon"),
            "penalty_cost": (MONEY, "penalty on overloads, which nobody is paid"),
            "reserve_payment": (MONEY, "payment to reserve offers"),
            "shortage_cost": (MONEY, "cost of reserve shortage, which nobody is paid"),
        },
    ),
}
GROUP_OF = {group.component: name for name, group in GROUPS.items() if group.component}
"""The group that holds each component or kind."""

DISPATCH_OF = {"Generator": ("generators", "p"), "Link": ("links", "flow")}
"""For the components whose status can be imposed: the group and the variable of their dispatch."""

IN_REAL_TIME = {
    "day_ahead_level": (ENERGY, "day-ahead level of storage at the end of the snapshot, interpolated"),
    "held_down": ("1", "1 where availability or a `Commitment` holds a unit below its day-ahead output"),
    "uplift_cap": (MONEY, "largest loss that uplift would cover"),
    "constant_cost": (MONEY, "cost that no choice changes, which uplift leaves out"),
    "contingency_price": (PRICE, "a generator's contingency charge for each MWh"),
    "price": (PRICE, "what a transmission offer earns for each MWh"),
}
"""What the groups of a real-time result may hold besides, for `settle_markets`."""
RESERVE_PAYERS = tuple(name for name, group in GROUPS.items() if "reserve_charge" in group.variables)


def with_virtual_bids(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Give a result that is older than virtual bids an empty group of them."""
    if "virtual_bids" in groups or "transactions" not in groups:
        return groups
    none = groups["transactions"].isel(name=slice(0)).rename(charge="payment")
    return groups | {"virtual_bids": none[list(GROUPS["virtual_bids"].variables)]}
