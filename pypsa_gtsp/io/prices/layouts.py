"""The layouts in which markets publish their day-ahead prices."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from pypsa_gtsp.components.operators import OPERATORS
from pypsa_gtsp.io.tables.dates import WITH_SLASHES
from pypsa_gtsp.io.tables.headers import key, split_unit
from pypsa_gtsp.io.tables.timeline import time_positions

COMPONENTS = ("lmp", "energy", "congestion", "loss")
# CAISO's price has a further part, for greenhouse gas.
PARTS = (*COMPONENTS, "ghg")


@dataclass(frozen=True)
class PriceLayout:
    """A table with a row for each hour and location, or one that `reshaping` turns into that."""

    headers: Mapping[str, str]
    """The header of each role, with | between other spellings."""
    marks: tuple[str, ...]
    """The roles whose columns tell this layout from others."""
    market: str | None = None
    """Its key in `OPERATORS`."""
    title: str = "a long table"
    """What to call it, without a market."""
    in_utc: bool = False
    """If not, its times are on the market's clock."""
    dates: str | None = WITH_SLASHES
    """Matches the dates that the market writes with the month first."""
    signs: Mapping[str, float] = field(default_factory=dict)
    types: Mapping[str, str] = field(default_factory=dict)
    """Where each component has rows of its own: what marks them in the column `type`."""
    stamps_the_end: bool = False
    offsets: Mapping[str, int] = field(default_factory=dict)
    """The hours from UTC that each word of the column `offset` stands for."""
    repeat_suffix: str = ""
    """What follows the hour that the clocks repeat."""
    hours_across: bool = False
    """Whether 24 columns from `time` on hold the hours of a day, which a title gives."""
    clocks: Mapping[str, str] = field(default_factory=dict)
    """Where `time` holds spans, with the day first: the zone for each note in its header."""
    location_prefix: str = ""
    """Starts the header that names the only location, where there is no column of them."""

    @property
    def name(self) -> str:
        return OPERATORS[self.market].name if self.market else self.title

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


_PJM = PriceLayout(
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
    "pjm",
    in_utc=True,
    dates=rf"{WITH_SLASHES}.*[AP]M",
)

LAYOUTS = (
    PriceLayout(
        {
            "time": "DeliveryDate",
            "hour": "HourEnding",
            "location": "SettlementPoint",
            "lmp": "SettlementPointPrice",
            "repeated": "DSTFlag|Repeated Hour Flag",
        },
        ("hour", "location"),
        "ercot",
    ),
    PriceLayout(
        {
            "time": "DeliveryDate",
            "hour": "HourEnding",
            "location": "BusName",
            "lmp": "LMP",
            "repeated": "DSTFlag",
        },
        ("hour", "location", "repeated"),
        "ercot",
    ),
    _PJM,
    replace(_PJM, headers={**_PJM.headers, "time": "datetime_beginning_ept"}, in_utc=False),
    PriceLayout(
        {
            "time": "INTERVALSTARTTIME_GMT",
            "location": "NODE",
            "type": "LMP_TYPE",
            "value": "MW",
            "run": "MARKET_RUN_ID",
        },
        ("location", "type", "value"),
        "caiso",
        in_utc=True,
        dates=None,
        types={"lmp": "LMP", "energy": "MCE", "congestion": "MCC", "loss": "MCL", "ghg": "MGHG"},
    ),
    PriceLayout(
        {
            "time": "Time Stamp",
            "location": "Name",
            "lmp": "LBMP",
            "congestion": "Marginal Cost Congestion",
            "loss": "Marginal Cost Losses",
        },
        ("location", "lmp"),
        "nyiso",
        signs={"congestion": -1.0},
    ),
    PriceLayout(
        {
            "time": "Eastern Date Hour",
            "offset": "Eastern Date Hour Time Zone",
            "location": "Zone Name",
            "lmp": "DAM Zonal LBMP",
            "congestion": "DAM Zonal Congestion",
            "loss": "DAM Zonal Losses",
        },
        ("location",),
        "nyiso",
        signs={"congestion": -1.0},
        offsets={"EDT": -4, "EST": -5},
    ),
    PriceLayout(
        {"time": "HE 1", "location": "Node", "type": "Value"},
        ("location", "type"),
        "miso",
        types={"lmp": "LMP", "congestion": "MCC", "loss": "MLC"},
        hours_across=True,
    ),
    PriceLayout(
        {
            "time": "GMTIntervalEnd",
            "location": "Settlement Location",
            "lmp": "LMP",
            "energy": "MEC",
            "congestion": "MCC",
            "loss": "MLC",
        },
        ("location",),
        "spp",
        in_utc=True,
        stamps_the_end=True,
    ),
    PriceLayout(
        {
            "time": "Date",
            "hour": "Hour Ending",
            "location": "Location Name",
            "id": "Location ID",
            "lmp": "Locational Marginal Price",
            "energy": "Energy Component",
            "congestion": "Congestion Component",
            "loss": "Marginal Loss Component",
        },
        ("hour", "location", "lmp"),
        "isone",
        repeat_suffix="X",
    ),
    PriceLayout(
        {"time": "MTU", "location": "Area", "sequence": "Sequence", "lmp": "Day-ahead Price"},
        ("lmp",),
        title="ENTSO-E",
        dates=None,
        clocks={
            "UTC": "UTC",
            "WET/WEST": "Europe/Lisbon",
            "CET/CEST": "Europe/Brussels",
            "EET/EEST": "Europe/Athens",
        },
        location_prefix="BZN|",
    ),
    # gridstatus writes this layout, and so do most people.
    PriceLayout(
        {
            "location": "location|node|bus|settlement point|name|location name",
            "id": "location id",
            "run": "market",
            "lmp": "lmp|spp|price|settlement point price|value",
            "energy": "energy|energy price",
            "congestion": "congestion|congestion price",
            "loss": "loss|losses|loss price",
            "ghg": "ghg",
        },
        ("location",),
        dates=None,
    ),
)


def find_layout(header: list[str]) -> tuple[PriceLayout, dict[str, int]] | None:
    return next(((layout, found) for layout in LAYOUTS if (found := layout.positions(header))), None)
