"""The hour in UTC of each row of prices."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from pypsa_gtsp.components.operators import OPERATORS
from pypsa_gtsp.errors import warn
from pypsa_gtsp.io.prices.layouts import PriceLayout
from pypsa_gtsp.io.tables.cells import choice, flag
from pypsa_gtsp.io.tables.headers import (
    is_date_format,
    key,
    split_note,
)
from pypsa_gtsp.io.tables.table import Column, Table
from pypsa_gtsp.io.tables.timeline import OWN_STAMP, Timeline

_HOUR = np.timedelta64(1, "h")


@dataclass(frozen=True)
class Hours:
    distinct: pd.DatetimeIndex
    """In UTC."""
    of_row: np.ndarray
    taken_as_utc: str


def read_hours(table: Table, columns: dict[str, Column], series: np.ndarray, layout: PriceLayout) -> Hours:
    times = [columns[role] for role in ("time", "hour") if role in columns]
    timeline, taken_as_utc = Timeline.of(table, times, layout.dates), ""
    zone = OPERATORS[layout.market].zone if layout.market else table.dialect.zone
    name, note = split_note(times[-1].header)
    if timeline.is_utc or layout.in_utc:
        pass
    elif "offset" in columns:
        table.require_filled(columns["offset"])
        words = table.parse_cells(columns["offset"], partial(choice, options=tuple(layout.offsets)))
        table.raise_any()
        in_utc = np.concatenate(
            [timeline.times[:0], *(timeline.times - layout.offsets[w] * _HOUR for w in words)]
        )
        timeline = Timeline(in_utc, timeline.codes + columns["offset"].codes * len(timeline.times), True)
    elif name == OWN_STAMP and not (note or layout.market or table.dialect.timezone):
        if zone:
            warn(f"{table.source}: its snapshots are read as UTC. If they are not, give timezone.")
    elif zone:
        flags = columns.get("repeated")
        repeats = None if flags is None else table.parse_cells(flags, flag).astype(bool)[flags.codes]
        timeline = timeline.in_utc(table, zone, repeats, series)
    elif name == "intervalstart" or not is_date_format(note) or "timezone" in map(key, table.header):
        raise table.error("its times carry no offset. Name their zone, as in timezone='UTC'", times[-1])
    else:
        taken_as_utc = "hours" if len(times) > 1 else "stamps"
    starts = timeline.times - layout.stamps_the_end * _HOUR
    hours = np.unique(starts[np.bincount(timeline.codes, minlength=len(starts)) > 0])
    if len(hours):
        between = (starts - hours[0]) % _HOUR != 0 * _HOUR
        cause = "is within an hour, as in a real-time file, but prices must be hourly"
        table.fault(between[timeline.codes], times[-1], cause)
    of_row = np.searchsorted(hours, starts).astype(np.int32)[timeline.codes]
    return Hours(pd.DatetimeIndex(hours), of_row, taken_as_utc)
