"""The markets that publish prices and rights: each one's clock, and its words for classes of hours."""

from collections.abc import Mapping
from dataclasses import dataclass

from pypsa_gtsp.errors import require_choice


@dataclass(frozen=True)
class Operator:
    name: str
    zone: str
    classes: Mapping[str, str]
    """Its meaning of the words whose hours differ between markets."""
    settles_on: str = "congestion"


# No two markets mean different hours by these.
COMMON_CLASSES = {
    "PeakWD": "peak_weekday",
    "PeakWE": "peak_weekend",
    "WkndOnPeak": "Sat-Sun HE8-23",
    "DailyOffPeak": "HE1-7,24",
    "24H": "all",
}


def _peak_and_rest(peak: str, rest: str) -> dict[str, str]:
    return dict.fromkeys(("On-peak", "Peak", "ON"), peak) | dict.fromkeys(("Off-peak", "OFF"), rest)


_EASTERN = _peak_and_rest("on_peak", "off_peak")

OPERATORS = {
    "ercot": Operator("ERCOT", "America/Chicago", {"Off-peak": "night"}, settles_on="lmp"),
    "pjm": Operator("PJM", "America/New_York", _EASTERN),
    # The sign of an Etc zone is reversed: this is UTC-5 all year.
    "miso": Operator("MISO", "Etc/GMT+5", _peak_and_rest("peak_weekday", "not Mon-Fri HE7-22")),
    "caiso": Operator("CAISO", "America/Los_Angeles", _peak_and_rest("Mon-Sat HE7-22", "not Mon-Sat HE7-22")),
    "spp": Operator("SPP", "America/Chicago", {}),
    "isone": Operator("ISO-NE", "America/New_York", _EASTERN),
    "nyiso": Operator("NYISO", "America/New_York", _EASTERN),
}


def market_key(market: str) -> str:
    """Return a market's key in `OPERATORS`, also for its name, such as "ISO-NE"."""
    written = market.lower().replace("-", "") if isinstance(market, str) else market
    require_choice("market", written, OPERATORS)
    return written
