"""Kinds that name a part of the grid: hubs and flowgates."""

import math
from collections.abc import Iterator
from typing import Any

from pypsa_gtsp.components.schema import Attribute, Components, Kind
from pypsa_gtsp.components.values import AMOUNT, NUMBER, Branch, Number, Reference, Weights
from pypsa_gtsp.components.variables import LIMITED_FLOW, OVERLOAD, POWER, PRICES

GRID_BUS = Reference(("Bus",), needs_grid_bus=True)
LOCATION = Reference(("Bus", "Hub"), needs_grid_bus=True)
_SIGNED_LIMIT = Number(may_be_infinite=True)


def _leaves_room(rows: Components) -> Iterator[tuple[Any, str]]:
    mw, reverse = rows.values("mw"), rows.values("mw_reverse")
    yield (
        ((mw + reverse <= 0) & ((mw < 0) | (reverse < 0))).any(axis=0),
        "a limit is negative, so mw and mw_reverse leave no room. For 100 MW each way, both are 100",
    )


HUB = Kind(
    "Hub",
    "hubs",
    "A weighted set of buses that can be used as a source or a sink.",
    (Attribute("weights", Weights(GRID_BUS, AMOUNT), "Weight of each bus, normalised to 1.", required=True),),
    results=PRICES,
)

FLOWGATE = Kind(
    "Flowgate",
    "flowgates",
    "A limit on a weighted sum of branch flows.",
    (
        Attribute(
            "branches",
            Weights(Branch(), NUMBER),
            "Coefficient of each branch's flow from bus0 to bus1.",
            required=True,
        ),
        Attribute("mw", _SIGNED_LIMIT, "Limit on the sum.", "MW", required=True, varying=True),
        Attribute(
            "mw_reverse",
            _SIGNED_LIMIT,
            "Limit on the sum in the reverse direction. A negative value forces a forward flow.",
            "MW",
            math.inf,
            varying=True,
        ),
    ),
    (_leaves_room,),
    results={**LIMITED_FLOW, "flow": (POWER, "weighted sum of flows"), **OVERLOAD},
)
