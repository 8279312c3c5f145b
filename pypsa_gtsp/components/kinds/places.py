"""Kinds that name a part of the grid: hubs and flowgates."""

import math

from pypsa_gtsp.components.schema import Attribute, Kind
from pypsa_gtsp.components.values import AMOUNT, LIMIT, NUMBER, Branch, Reference, Weights
from pypsa_gtsp.components.variables import LIMITED_FLOW, POWER, PRICES

GRID_BUS = Reference(("Bus",), needs_grid_bus=True)
LOCATION = Reference(("Bus", "Hub"), needs_grid_bus=True)

HUB = Kind(
    "Hub",
    "hubs",
    "A weighted set of buses that may be any source or sink.",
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
        Attribute("mw", LIMIT, "Limit on the sum.", "MW", required=True, varying=True),
        Attribute("mw_reverse", LIMIT, "Limit on minus the sum.", "MW", math.inf, varying=True),
    ),
    results={**LIMITED_FLOW, "flow": (POWER, "weighted sum of flows")},
)
