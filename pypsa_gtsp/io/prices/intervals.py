"""The intervals in UTC that each row of prices covers: an hour, or parts of one."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from pypsa_gtsp.components.operators import OPERATORS
from pypsa_gtsp.components.price_intervals import ALLOWED_STEPS, HOUR, between_steps, step_of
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
class Intervals:
    distinct: pd.DatetimeIndex
    """Their beginnings, in UTC."""
    step: pd.Timedelta
    rows: np.ndarray | slice
    """The table's rows, each once for every step that it lasts."""
    of_row: np.ndarray
    """For each of `rows`, the position in `distinct`."""
    taken_as_utc: str


def read_intervals(
    table: Table, columns: dict[str, Column], series: np.ndarray, layout: PriceLayout, market: str | None
) -> Intervals:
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
        raise table.error("its times carry no offset. Name their time zone, as in timezone='UTC'", times[-1])
    else:
        taken_as_utc = "hours" if len(times) > 1 else "stamps"
    starts = timeline.times - layout.stamps_the_end * _HOUR
    is_used = np.bincount(timeline.codes, minlength=len(starts)) > 0
    used = pd.DatetimeIndex(starts[is_used])
    lengths = None
    if "minutes" in columns:
        lengths = columns["minutes"].cells.astype(int).to_numpy().astype("timedelta64[m]")
    if market or len(times) > 1:
        # The US markets' day-ahead prices are hourly, and "hour ending" says nothing of a shorter step.
        step, rule = HOUR, "prices of a US market, or with a column of hours, must be hourly"
    else:
        step = step_of(used, HOUR if lengths is None else pd.Timedelta(lengths.min(initial=60)))
        rule = ALLOWED_STEPS
    between = np.zeros(len(starts), dtype=bool)
    between[is_used] = between_steps(used, step)
    table.fault(between[timeline.codes], times[-1], f"is within an hour, as in a real-time file, but {rule}")
    if lengths is not None and (lengths > step).any():
        steps = (lengths // step.to_timedelta64())[columns["minutes"].codes]
        return _spread(starts[timeline.codes], steps, step, taken_as_utc)
    distinct = np.unique(used)
    of_row = np.searchsorted(distinct, starts).astype(np.int32)[timeline.codes]
    return Intervals(pd.DatetimeIndex(distinct), step, slice(None), of_row, taken_as_utc)


def _spread(starts: np.ndarray, steps: np.ndarray, step: pd.Timedelta, taken_as_utc: str) -> Intervals:
    """Give each row all of its `steps`, from its start on."""
    rows, later = np.nonzero(np.arange(steps.max()) < steps[:, np.newaxis])
    distinct, of_row = np.unique(starts[rows] + later * step.to_timedelta64(), return_inverse=True)
    return Intervals(pd.DatetimeIndex(distinct).as_unit("us"), step, rows, of_row, taken_as_utc)
