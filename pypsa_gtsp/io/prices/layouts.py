"""The layouts in which markets publish their day-ahead prices."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pypsa_gtsp.io.tables.dates import WITH_SLASHES
from pypsa_gtsp.io.tables.ercot import ERCOT_ZONE
from pypsa_gtsp.io.tables.headers import key, split_unit
from pypsa_gtsp.io.tables.timeline import time_positions

COMPONENTS = ("lmp", "energy", "congestion", "loss")


@dataclass(frozen=True)
class Layout:
    """A table with a row for each hour and location."""

    market: str
    headers: Mapping[str, str]
    """The header of each role, with | between other spellings."""
    marks: tuple[str, ...]
    """The roles whose columns tell this layout from others."""
    settles_on: str | None = "congestion"
    """None: on the congestion price if the table has one, and else on the whole price."""
    zone: str | None = None
    dates: str | None = None
    """Matches the dates that the market writes with the month first."""
    signs: Mapping[str, float] = field(default_factory=dict)
    types: Mapping[str, str] = field(default_factory=dict)
    """Where each component has rows of its own: what marks them in the column `type`."""

    def positions(self, header: list[str]) -> dict[str, int] | None:
        """Return the position of each role that a header has, or None if it is of another layout."""
        found: dict[str, int] = {}
        keys = [key(cell) for cell in header]
        for role, spellings in self.headers.items():
            for known in map(key, spellings.split("|")):
                for position, cell in enumerate(header):
                    if keys[position].startswith(known) and split_unit(cell, (known,)):
                        found.setdefault(role, position)
        if "time" not in self.headers:
            found |= dict(zip(("time", "hour"), time_positions(header), strict=False))
        return found if all(role in found for role in ("time", *self.marks)) else None


LAYOUTS = (
    Layout(
        "ERCOT",
        {
            "time": "DeliveryDate",
            "hour": "HourEnding",
            "location": "SettlementPoint",
            "lmp": "SettlementPointPrice",
            "repeated": "DSTFlag|Repeated Hour Flag",
        },
        ("hour", "location"),
        "lmp",
        ERCOT_ZONE,
        dates=WITH_SLASHES,
    ),
    Layout(
        "PJM",
        {
            "time": "datetime_beginning_utc",
            "location": "pnode_name",
            "id": "pnode_id",
            "current": "row_is_current",
            "lmp": "total_lmp_da",
            "energy": "system_energy_price_da",
            "congestion": "congestion_price_da",
            "loss": "marginal_loss_price_da",
        },
        ("location",),
        zone="UTC",
        dates=rf"{WITH_SLASHES}.*[AP]M",
    ),
    Layout(
        "CAISO",
        {"time": "INTERVALSTARTTIME_GMT", "location": "NODE", "type": "LMP_TYPE", "value": "MW"},
        ("location", "type", "value"),
        zone="UTC",
        types={"lmp": "LMP", "energy": "MCE", "congestion": "MCC", "loss": "MCL"},
    ),
    Layout(
        "NYISO",
        {
            "time": "Time Stamp",
            "location": "Name",
            "lmp": "LBMP",
            "congestion": "Marginal Cost Congestion",
            "loss": "Marginal Cost Losses",
        },
        ("location", "lmp"),
        zone="America/New_York",
        dates=WITH_SLASHES,
        signs={"congestion": -1.0},
    ),
    # gridstatus writes this layout, and so do most people.
    Layout(
        "a long table",
        {
            "location": "location|node|bus|settlement point|name",
            "lmp": "lmp|spp|price|settlement point price|value",
            "energy": "energy|energy price",
            "congestion": "congestion|congestion price",
            "loss": "loss|losses|loss price",
        },
        ("location",),
        settles_on=None,
    ),
)


def find_layout(header: list[str]) -> tuple[Layout, dict[str, int]] | None:
    return next(((layout, found) for layout in LAYOUTS if (found := layout.positions(header))), None)
