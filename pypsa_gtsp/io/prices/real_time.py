"""Tell real-time prices, on which no right settles, from day-ahead ones in the same layout."""

import re
from collections.abc import Mapping

from pypsa_gtsp.io.prices.layouts import COMPONENTS
from pypsa_gtsp.io.tables.headers import split_note
from pypsa_gtsp.io.tables.table import Table

_HEADER = re.compile(r"(totallmp|congestionprice)rt|deliveryinterval|scedtimestamp|(twi|rtd)\w+lbmp")
_WORDS = re.compile(r"(?i)real[-_ ]?time|^(rtm?|rtpd|rtd|hasp)$")
_DAY_AHEAD = re.compile(r"(?i)day[-_ ]?ahead")
# NYISO's and SPP's files show it by their names alone.
_NAME = re.compile(r"(\d{8}(rtlbmp|realtime)_(zone|gen)|RTBM-LMP)[^/\\]*$")


def has_real_time_columns(header: list[str]) -> bool:
    return any(_HEADER.fullmatch(split_note(cell)[0]) for cell in header)


def refuse_real_time(table: Table, roles: Mapping[str, int], is_published: bool) -> None:
    signs = table.at(roles["run"]).texts() if "run" in roles else []
    signs += [title for title in table.titles if is_published and not _DAY_AHEAD.search(title)]
    reasons = [f"it says {text!r}" for text in signs if _WORDS.search(text)]
    if has_real_time_columns(table.header) and roles.keys().isdisjoint(COMPONENTS):
        reasons.append("its columns show")
    if is_published and _NAME.search(table.source):
        reasons.append("its name shows")
    if reasons:
        raise table.error(f"is a real-time file, as {reasons[0]}. Rights settle on day-ahead prices")
