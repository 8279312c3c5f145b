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
    "A requirement for capacity that is held back.",
    (
        Attribute("mw", AMOUNT, "The requirement.", "MW", required=True, varying=True),
        Attribute("direction", Choice(("up", "down")), "Up means more net injection.", default="up"),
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
            "Steps of (mw, price) with rising prices. Beyond the last step the requirement is hard.",
        ),
        Attribute("hours", AMOUNT, "How long storage must be able to deliver it.", "h", 1.0),
        Attribute("buses", Members(GRID_BUS), "The buses whose demand pays. By default, all grid buses."),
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
        Attribute("reserve", _A_RESERVE, "The reserve that it holds.", required=True),
        Attribute("unit", Unit(RESERVE_UNITS), "Generator, storage unit, pool link or bid.", required=True),
        Attribute("mw", LIMIT, "Most that it holds.", "MW", math.inf, varying=True),
        Attribute("price", NUMBER, "What it asks per MW and hour.", PRICE, 0.0, varying=True),
        Attribute("offline", Flag(), "Whether a committable unit holds it while off.", default=False),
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
