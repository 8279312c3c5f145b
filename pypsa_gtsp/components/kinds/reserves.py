"""Capacity that is held back, and the offers to hold it."""

import math

from pypsa_gtsp.components.kinds.places import GRID_BUS
from pypsa_gtsp.components.schema import Attribute, Kind
from pypsa_gtsp.components.values import (
    AMOUNT,
    LIMIT,
    NUMBER,
    Choice,
    Flag,
    Members,
    PairPart,
    Pairs,
    Reference,
    Unit,
)
from pypsa_gtsp.components.variables import MONEY, POWER, PRICE

RESERVE_UNITS = ("Generator", "StorageUnit", "Link", "Bid")

_A_RESERVE = Reference(("Reserve",))

RESERVE = Kind(
    "Reserve",
    "reserves",
    "A requirement for capacity that is held in reserve.",
    (
        Attribute("mw", AMOUNT, "The requirement.", "MW", required=True, varying=True),
        Attribute(
            "direction",
            Choice(("up", "down")),
            "An up reserve can raise the net injection, and a down reserve can lower it.",
            default="up",
        ),
        Attribute(
            "shortage_price",
            LIMIT,
            "Cost of each MW that is missing, per hour. `inf` makes the requirement hard.",
            PRICE,
            math.inf,
            replaced_by="shortage_blocks",
        ),
        Attribute(
            "shortage_blocks",
            Pairs(PairPart("mw", AMOUNT, "MW"), PairPart("price", AMOUNT, PRICE, "not fall")),
            "Shortage prices as steps of (mw, price), with rising prices. The shortage cannot exceed the sum "
            "of the steps.",
        ),
        Attribute("hours", AMOUNT, "How long storage must be able to deliver the reserve.", "h", 1.0),
        Attribute(
            "buses",
            Members(GRID_BUS),
            "The buses whose demand pays for the reserve. By default, all grid buses.",
        ),
        Attribute(
            "counts_towards",
            Members(_A_RESERVE, may_be_empty=True),
            "Other reserves that its offers also count towards.",
        ),
    ),
    results={
        "price": (PRICE, "price per MW and hour: its shadow price and those of all that it counts towards"),
        "shadow_price": (PRICE, "shadow price of its own requirement"),
        "procured": (POWER, "reserve that counts towards it"),
        "shortage": (POWER, "part of the requirement that is not met"),
    },
    labels=("direction", "owner"),
    commands=("clear", "relieve"),
    placement=("nesting",),
    stored_format=3,
)

RESERVE_OFFER = Kind(
    "ReserveOffer",
    "reserve_offers",
    "One unit's offer to hold one reserve.",
    (
        Attribute("reserve", _A_RESERVE, "The reserve that is offered.", required=True),
        Attribute(
            "unit",
            Unit(RESERVE_UNITS),
            "Generator, storage unit, bid, or link with exactly one port on a grid bus.",
            required=True,
        ),
        Attribute("mw", LIMIT, "Maximum reserve offered.", "MW", math.inf, varying=True),
        Attribute("price", NUMBER, "Offer price per MW and hour.", PRICE, 0.0, varying=True),
        Attribute(
            "offline",
            Flag(),
            "Whether a committable unit provides the reserve while it is off.",
            default=False,
        ),
    ),
    results={
        "p": (POWER, "reserve held"),
        "revenue": (MONEY, "revenue at the price of its reserve"),
        "cost": (MONEY, "cost as offered"),
        "surplus": (MONEY, "revenue less cost"),
    },
    labels=("reserve", "unit", "owner"),
    commands=("clear", "relieve"),
    placement=("reserve unit",),
    stored_format=3,
)
