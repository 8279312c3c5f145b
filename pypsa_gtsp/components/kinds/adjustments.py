"""Offers in the adjustment auction."""

from collections.abc import Iterator
from typing import Any

from pypsa_gtsp.components.kinds.places import GRID_BUS
from pypsa_gtsp.components.schema import Attribute, Components, Kind
from pypsa_gtsp.components.values import AMOUNT, NUMBER, Reference


def _down_is_not_dearer(rows: Components) -> Iterator[tuple[Any, str]]:
    both_ways = (rows.values("up_mw") > 0) & (rows.values("down_mw") > 0)
    crossed = rows.values("down_price") > rows.values("up_price")
    yield (both_ways & crossed).any(axis=0), "down_price is above up_price"


ADJUSTMENT_OFFER = Kind(
    "AdjustmentOffer",
    "adjustment_offers",
    "An offer to raise or lower the injection at a bus, to relieve congestion.",
    (
        Attribute("bus", GRID_BUS, "Bus whose injection is adjusted.", required=True),
        Attribute("transaction", Reference(("Transaction",)), "The transaction that it belongs to."),
        Attribute("up_mw", AMOUNT, "Maximum increase.", "MW", 0.0, varying=True),
        Attribute(
            "up_price",
            NUMBER,
            "Price that the operator pays for an increase.",
            "currency/MWh",
            0.0,
            varying=True,
            required_with="up_mw",
        ),
        Attribute("down_mw", AMOUNT, "Maximum decrease.", "MW", 0.0, varying=True),
        Attribute(
            "down_price",
            NUMBER,
            "Price that the operator receives for a decrease.",
            "currency/MWh",
            0.0,
            varying=True,
            required_with="down_mw",
        ),
        Attribute(
            "generator",
            Reference(("Generator",)),
            "The generator that is adjusted. The offer must stay within its limits.",
        ),
        Attribute(
            "contract_price",
            NUMBER,
            "Price that the operator pays instead of `up_price` when the offer must run.",
            "currency/MWh",
            stored_format=2,
        ),
    ),
    (_down_is_not_dearer,),
    commands=("relieve",),
)
