"""What the grid must survive, how far it may be loaded then, and when parts of it are out by plan."""

import numpy as np

from pypsa_gtsp.components.calendars import ends_after_its_start
from pypsa_gtsp.components.kinds.places import LOCATION
from pypsa_gtsp.components.schema import Attribute, Kind
from pypsa_gtsp.components.values import (
    LIMIT,
    Branch,
    Members,
    Moment,
    Number,
    Reference,
    TimeZone,
    ZeroOrOne,
)

PENALTY = Number(lowest=np.finfo(float).tiny, may_be_infinite=True, reason="is not positive")


RATING = Kind(
    "Rating",
    "ratings",
    "The emergency rating of a monitored element, and the price of its overload.",
    (
        Attribute(
            "branch",
            Branch(("Line", "Transformer", "Flowgate")),
            "Line, transformer or flowgate.",
            required=True,
        ),
        Attribute("emergency_mw", LIMIT, "Limit after an outage, in both directions.", "MW", varying=True),
        Attribute("penalty", PENALTY, "Price of an overload. `inf` makes the limits hard.", "currency/MWh"),
    ),
    placement=("one each",),
    stored_format=2,
)


CONTINGENCY = Kind(
    "Contingency",
    "contingencies",
    "A named outage of branches, generators or both. It may disconnect buses.",
    (
        Attribute(
            "branches",
            Members(Branch()),
            "Lines, transformers and links that are lost together. Optional if `generators` is set.",
            required=True,
            inherited_from="generators",
        ),
        Attribute("pickup", LOCATION, "Bus or hub that makes up the power that is lost."),
        Attribute(
            "generators", Members(Reference(("Generator",))), "Generators that are lost.", stored_format=3
        ),
    ),
    stored_format=2,
)

PLANNED_OUTAGE = Kind(
    "PlannedOutage",
    "planned_outages",
    "A period in which a branch is out of service.",
    (
        Attribute("branch", Branch(), "Line, transformer or link.", required=True),
        Attribute("start", Moment(), "First day or time that it covers."),
        Attribute("end", Moment(), "Last day or time that it covers. A date means the whole day."),
        Attribute(
            "timezone", TimeZone(), "Time zone of its dates. If it is set, snapshots are taken to be in UTC."
        ),
        Attribute(
            "out",
            ZeroOrOne(reason="is neither 0 nor 1"),
            "1 in the snapshots between `start` and `end` in which the branch is out.",
            "",
            1.0,
            varying=True,
        ),
    ),
    (ends_after_its_start,),
    stored_format=2,
)
