"""Bidding zones, and the transfer capacities between them."""

from collections.abc import Iterator
from typing import Any

from pypsa_gtsp.components.kinds.places import GRID_BUS
from pypsa_gtsp.components.schema import Attribute, Components, Kind
from pypsa_gtsp.components.values import AMOUNT, LIMIT, Members, Reference, Weights

_A_ZONE = Reference(("Zone",))


def _joins_two_zones(rows: Components) -> Iterator[tuple[Any, str]]:
    ends = rows.static
    yield ends.zone0.notna() & (ends.zone0 == ends.zone1), "zone0 and zone1 are the same"


ZONE = Kind(
    "Zone",
    "zones",
    "A set of buses that has one price in a zonal market.",
    (
        Attribute(
            "buses",
            Members(GRID_BUS),
            "The buses of the zone. Use either this or `weights`.",
            required=True,
            replaced_by="weights",
        ),
        Attribute(
            "weights",
            Weights(GRID_BUS, AMOUNT),
            "The buses of the zone, each with its weight in the generation shift key. A weight may be 0.",
        ),
    ),
    commands=("zonal",),
    stored_format=2,
)

BORDER = Kind(
    "Border",
    "borders",
    "The net transfer capacity between two zones of one island.",
    (
        Attribute("zone0", _A_ZONE, "Zone from which a positive flow runs.", required=True),
        Attribute("zone1", _A_ZONE, "Zone to which it runs.", required=True),
        Attribute("mw", LIMIT, "Capacity from zone0 to zone1.", "MW", required=True, varying=True),
        Attribute("mw_reverse", LIMIT, "Capacity from zone1 to zone0; by default `mw`.", "MW", varying=True),
    ),
    (_joins_two_zones,),
    commands=("zonal",),
    stored_format=2,
)
