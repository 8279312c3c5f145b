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

RESERVE_UNITS = ("Generator", "StorageUnit", "Link", "Bid")

_A_RESERVE = Reference(("Reserve",))
_PER_MW_AND_HOUR = "currency/MWh"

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
            _PER_MW_AND_HOUR,
            math.inf,
            replaced_by="shortage_blocks",
        ),
        Attribute(
            "shortage_blocks",
            Pairs(PairPart("mw", AMOUNT, "MW"), PairPart("price", AMOUNT, _PER_MW_AND_HOUR, "not fall")),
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
        Attribute("price", NUMBER, "What it asks per MW and hour.", _PER_MW_AND_HOUR, 0.0, varying=True),
        Attribute("offline", Flag(), "Whether a committable unit holds it while off.", default=False),
    ),
    commands=("clear", "relieve"),
    placement=("reserve unit",),
    stored_format=3,
)
