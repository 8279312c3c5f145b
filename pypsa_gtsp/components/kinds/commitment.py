"""What unit commitment needs to know beyond PyPSA's attributes."""

from pypsa_gtsp.components.schema import Attribute, Kind
from pypsa_gtsp.components.values import AMOUNT, Flag, OnOffOrFree, PairPart, Pairs, Unit

COMMITTABLE = ("Generator", "Link")

COMMITMENT = Kind(
    "Commitment",
    "commitments",
    "Extra commitment data for one committable generator or link.",
    (
        Attribute("unit", Unit(COMMITTABLE), "The committable generator or link.", required=True),
        Attribute(
            "status",
            OnOffOrFree(reason="is neither 0, 1 nor NaN"),
            "1 where the unit must run, 0 where it must be off, and NaN where it is free.",
            varying=True,
        ),
        Attribute(
            "start_up_costs",
            Pairs(PairPart("time", AMOUNT, "", "rise"), PairPart("cost", AMOUNT, "currency", "not fall")),
            "Start-up costs by time offline, as pairs of (snapshots off, cost). They replace "
            "`start_up_cost`.",
        ),
        Attribute("fast_start", Flag(), "Whether the unit can start at short notice.", default=False),
    ),
    commands=("clear", "relieve"),
    placement=("committable", "one each"),
    stored_format=3,
)
