"""Financial transmission rights, and bids for them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pypsa_gtsp.components.calendars import ends_after_its_start
from pypsa_gtsp.components.hour_classes import TimeOfUse
from pypsa_gtsp.components.kinds.places import LOCATION
from pypsa_gtsp.components.schema import Attribute, Components, Kind
from pypsa_gtsp.components.values import AMOUNT, NUMBER, Choice, Moment, Reference, TimeZone
from pypsa_gtsp.components.variables import MONEY

_PATH = (
    Attribute("source", LOCATION, "Bus or hub whose price the holder pays."),
    Attribute("sink", LOCATION, "Bus or hub whose price the holder receives."),
    Attribute(
        "flowgate",
        Reference(("Flowgate",)),
        "Flowgate whose shadow price the holder receives. Use it instead of `source` and `sink`.",
    ),
    Attribute("mw", AMOUNT, "Size.", "MW", required=True, varying=True),
    Attribute(
        "hedge",
        Choice(("obligation", "option")),
        "An obligation's payoff can be negative. An option pays at least zero in each snapshot.",
        default="obligation",
    ),
)

_TERM = (
    Attribute("start", Moment(), "First day or time that it covers."),
    Attribute("end", Moment(), "Last day or time that it covers. A date means the whole day."),
    Attribute(
        "time_of_use",
        TimeOfUse(),
        "Hours covered: a time-of-use class, or days and hours ending, such as `Mon-Sat HE7-22`.",
        default="all",
    ),
    Attribute(
        "timezone",
        TimeZone(),
        "Time zone of its dates and hours. If it is set, snapshots are taken to be in UTC.",
    ),
)


def _has_one_path(rows: Components) -> Iterator[tuple[Any, str]]:
    given = rows.static[["source", "sink", "flowgate"]].notna()
    between_points = given.source & given.sink & ~given.flowgate
    on_flowgate = given.flowgate & ~given.source & ~given.sink
    inherits = rows.static.sells.notna() if "sells" in rows.static else False
    yield ~(between_points | on_flowgate | inherits), "give either source and sink, or flowgate"


def _inherited(attributes: tuple[Attribute, ...]) -> Iterator[Attribute]:
    """What an offer to sell leaves out is that of the right that it sells."""
    return (replace(attribute, inherited_from="sells") for attribute in attributes)


FTR = Kind(
    "FTR",
    "ftrs",
    "A financial transmission right that someone holds.",
    (
        *_PATH,
        Attribute(
            "side",
            Choice(("buy", "sell")),
            "`sell` reverses the sign of the payoff, the premium and the flows.",
            default="buy",
        ),
        Attribute("premium", NUMBER, "Price paid for the right.", "currency/MWh", 0.0),
        *_TERM,
    ),
    (_has_one_path, ends_after_its_start),
    results={
        "payoff": (MONEY, "payoff before proration"),
        "premium": (MONEY, "premium paid"),
        "paid": (MONEY, "payoff after proration"),
        "net": (MONEY, "payoff after proration, less premium"),
    },
    labels=("source", "sink", "flowgate", "hedge", "owner"),
    commands=("clear", "check", "auction"),
)

FTR_BID = Kind(
    "FTRBid",
    "ftr_bids",
    "A bid to buy a right in the auction, or an offer to sell a held one.",
    (
        *_inherited(_PATH),
        Attribute(
            "price",
            NUMBER,
            "Highest price for a purchase, or lowest price for a sale.",
            "currency/MWh",
            required=True,
        ),
        *_inherited(_TERM),
        Attribute(
            "sells",
            Reference(("FTR",)),
            "The held FTR that is offered for sale. Attributes that the offer leaves unset are taken from "
            "it.",
        ),
    ),
    (_has_one_path, ends_after_its_start),
    commands=("auction",),
)
