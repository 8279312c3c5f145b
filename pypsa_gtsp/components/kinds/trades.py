"""Kinds with a willingness to pay: pool bids, bilateral transactions and virtual bids."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pypsa_gtsp.components.kinds.places import LOCATION
from pypsa_gtsp.components.schema import Attribute, Components, Kind, Trade
from pypsa_gtsp.components.values import AMOUNT, NUMBER, Blocks, Flag, Number, Reference
from pypsa_gtsp.components.variables import MONEY, POWER, PRICE, RESERVE_CHARGE, UPLIFT_CHARGE


def _curve(default_price: float | None) -> tuple[Attribute, ...]:
    return (
        Attribute(
            "mw", AMOUNT, "Maximum amount requested.", "MW", required=True, varying=True, replaced_by="blocks"
        ),
        Attribute(
            "price",
            Number(may_be_infinite=True),
            "Willingness to pay for the first MW. `inf` means firm: the amount is scheduled in full, and "
            "adds nothing to welfare.",
            "currency/MWh",
            default_price,
            required=default_price is None,
            varying=True,
            replaced_by="blocks",
        ),
        Attribute(
            "price_quadratic",
            Number(highest=0, reason="is positive, so the curve is not concave"),
            "The value of p MW is price * p + price_quadratic * p^2. Never positive.",
            "currency/MW2h",
            0.0,
            replaced_by="blocks",
        ),
        Attribute(
            "blocks",
            Blocks(),
            "Steps of (mw, price) with falling prices. They replace `mw`, `price` and `price_quadratic`.",
        ),
    )


def _firm_has_no_curve(rows: Components) -> Iterator[tuple[Any, str]]:
    firm = np.isinf(rows.values("price")).any(axis=0)
    yield firm & (rows.static.price_quadratic < 0), "price_quadratic needs a finite price, but price is inf"


BID = Kind(
    "Bid",
    "bids",
    "A buyer in the pool.",
    (Attribute("bus", Reference(("Bus",)), "Bus where it buys.", required=True), *_curve(None)),
    (_firm_has_no_curve,),
    results={
        "p": (POWER, "accepted demand"),
        "payment": (MONEY, "payment at the locational price"),
        "surplus": (MONEY, "value less payment"),
        **UPLIFT_CHARGE,
        **RESERVE_CHARGE,
    },
    labels=("bus", "owner"),
    trade=Trade({"bus": 1.0}, "payment"),
    commands=("clear", "relieve"),
)

TRANSACTION = Kind(
    "Transaction",
    "transactions",
    "A bilateral trade that bids for transmission from its source to its sink.",
    (
        Attribute("source", LOCATION, "Bus or hub where it injects.", required=True),
        Attribute("sink", LOCATION, "Bus or hub where it withdraws.", required=True),
        *_curve(math.inf),
        Attribute(
            "all_or_nothing",
            Flag(),
            "Whether each snapshot must schedule it in full or not at all.",
            default=False,
        ),
    ),
    (_firm_has_no_curve,),
    results={
        "p": (POWER, "scheduled amount"),
        "curtailed": (POWER, "requested less scheduled amount"),
        "price_difference": (PRICE, "price at the sink less price at the source"),
        "charge": (MONEY, "transmission charge"),
        "surplus": (MONEY, "value less charge"),
        **UPLIFT_CHARGE,
        **RESERVE_CHARGE,
    },
    labels=("source", "sink", "owner"),
    trade=Trade({"source": -1.0, "sink": 1.0}, "charge"),
    commands=("clear", "relieve"),
)


def _has_an_end_and_a_curve(rows: Components) -> Iterator[tuple[Any, str]]:
    source, sink = rows.static.source.notna(), rows.static.sink.notna()
    yield ~source & ~sink, "give a source, a sink or both"
    steps = [np.diff([price for _, price in blocks or ()]) for blocks in rows.static.blocks]
    rise, fall = (np.array([(sign * each > 0).any() for each in steps], bool) for sign in (1, -1))
    yield sink & rise, "it buys, so the prices of its blocks must not rise"
    yield source & ~sink & fall, "it sells, so the prices of its blocks must not fall"


VIRTUAL_BID = Kind(
    "VirtualBid",
    "virtual_bids",
    "A financial position in the day-ahead market, which is closed at real-time prices.",
    (
        Attribute("source", LOCATION, "Bus or hub where it sells."),
        Attribute("sink", LOCATION, "Bus or hub where it buys. With a source too, it bids for congestion."),
        Attribute(
            "mw", AMOUNT, "Maximum amount traded.", "MW", required=True, varying=True, replaced_by="blocks"
        ),
        Attribute(
            "price",
            NUMBER,
            "With a sink, the highest price that it pays. With only a source, the lowest price that it "
            "accepts.",
            PRICE,
            required=True,
            varying=True,
            replaced_by="blocks",
        ),
        Attribute(
            "blocks",
            Blocks(may_sell=True),
            "Steps of (mw, price), which replace `mw` and `price`. Prices fall with a sink, and rise without "
            "one.",
        ),
    ),
    (_has_an_end_and_a_curve,),
    results={
        "p": (POWER, "cleared amount"),
        "payment": (MONEY, "payment at the locational prices; negative where it is paid"),
        "surplus": (MONEY, "value as bid, less payment"),
    },
    labels=("source", "sink", "owner"),
    trade=Trade({"source": -1.0, "sink": 1.0}, "payment", is_virtual=True),
    commands=("clear", "relieve"),
    stored_format=3,
)
