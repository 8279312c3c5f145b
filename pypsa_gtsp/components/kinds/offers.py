"""Offers to the operator: adjustments of injections, and transmission that bids."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pypsa_gtsp.components.kinds.places import GRID_BUS
from pypsa_gtsp.components.schema import Attribute, Kind, Rows
from pypsa_gtsp.components.values import (
    AMOUNT,
    BRANCH_COMPONENTS,
    NUMBER,
    Branch,
    Choice,
    Flag,
    Reference,
)


def _down_is_not_dearer(rows: Rows) -> Iterator[tuple[Any, str]]:
    both_ways = (rows.values("up_mw") > 0) & (rows.values("down_mw") > 0)
    crossed = rows.values("down_price") > rows.values("up_price")
    yield (both_ways & crossed).any(axis=0), "down_price is above up_price"


ADJUSTMENT_OFFER = Kind(
    "AdjustmentOffer",
    "adjustment_offers",
    "An offer to raise or lower the injection at a bus, to relieve congestion.",
    (
        Attribute("bus", GRID_BUS, "Where it adjusts.", required=True),
        Attribute("transaction", Reference(("Transaction",)), "The transaction that it belongs to."),
        Attribute("up_mw", AMOUNT, "Most that it raises.", "MW", 0.0, varying=True),
        Attribute("up_price", NUMBER, "What the operator pays to raise.", "currency/MWh", 0.0, varying=True),
        Attribute("down_mw", AMOUNT, "Most that it lowers.", "MW", 0.0, varying=True),
        Attribute(
            "down_price", NUMBER, "What the operator gets to lower.", "currency/MWh", 0.0, varying=True
        ),
    ),
    (_down_is_not_dearer,),
)

_RESERVATION = Attribute("reservation_price", AMOUNT, "Cost of each hour committed.", "currency/h", 0.0)

CAPACITY_OFFER = Kind(
    "CapacityOffer",
    "capacity_offers",
    "An offer to let a flow pass its rating.",
    (
        Attribute("branch", Branch((*BRANCH_COMPONENTS, "Flowgate")), "Branch or flowgate.", required=True),
        Attribute(
            "mw", AMOUNT, "Most by which the flow may pass the rating.", "MW", required=True, varying=True
        ),
        Attribute("price", AMOUNT, "Price of the excess.", "currency/MWh", required=True, varying=True),
        Attribute(
            "direction", Choice(("both", "forward", "reverse")), "Limits that it lifts.", default="both"
        ),
        _RESERVATION,
    ),
)

BRANCH_OFFER = Kind(
    "BranchOffer",
    "branch_offers",
    "An offer of a whole branch, at a price on its flow.",
    (
        Attribute("branch", Branch(), "Line, transformer or link.", required=True),
        Attribute("price", AMOUNT, "Price of the absolute flow.", "currency/MWh", 0.0, varying=True),
        Attribute("switchable", Flag(), "Whether it may be out of service.", default=True),
        _RESERVATION,
        Attribute("switch_cost", AMOUNT, "Cost of each change of state.", "currency", 0.0),
        Attribute("initially_on", Flag(), "Its state before the first snapshot.", default=True),
    ),
)

PHASE_SHIFTER = Kind(
    "PhaseShifter",
    "phase_shifters",
    "An offer to push flow off a branch and onto its parallel paths.",
    (
        Attribute("branch", Branch(("Line", "Transformer")), "Line or transformer in a loop.", required=True),
        Attribute(
            "mw", AMOUNT, "Most by which the branch's own flow changes.", "MW", required=True, varying=True
        ),
        Attribute(
            "price", AMOUNT, "Price of the absolute shift.", "currency/MWh", required=True, varying=True
        ),
        Attribute("change_cost", AMOUNT, "Cost of each change of setting.", "currency", 0.0),
        Attribute("initial_shift", NUMBER, "Its setting before the first snapshot.", "MW", 0.0),
    ),
)
