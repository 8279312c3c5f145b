"""The time of each row of a table, from one column or from a date and an hour."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_gtsp.io.tables.dates import Dates, clock
from pypsa_gtsp.io.tables.headers import split_note
from pypsa_gtsp.io.tables.table import Column, Table

# Our own tables call their times so. Those are the network's, and on no market's clock.
OWN_STAMP = "snapshot"
_STAMPS = ("intervalstart", "snapshot", "snapshots", "timestep", "timestamp", "datetime", "time")
_UTC_STAMPS = ("timeutc", "timestamputc", "datetimeutc", "utctimestamp", "utc")
_DAYS = ("date", "day", "deliverydate")
_HOURS = ("hourending", "he", "hourbeginning", "hour", "time")

_HOUR = np.timedelta64(1, "h")


def time_positions(header: list[str]) -> list[int]:
    """Return the position of the time column, or those of a date and an hour. Empty if there is none."""
    keys = [split_note(cell)[0] for cell in header]

    def first(among: tuple[str, ...]) -> list[int]:
        return [keys.index(name) for name in among if name in keys][:1]

    if first(_DAYS) and first(_HOURS):
        return first(_DAYS) + first(_HOURS)
    # pandas leaves the name of an index empty.
    unnamed = [0] if not header[0] and all(header[1:]) else []
    return first((*_UTC_STAMPS, *_STAMPS, *_DAYS, "hour")) or unnamed


@dataclass(frozen=True)
class Timeline:
    """Distinct times without a zone, and the position among them of each row's time."""

    times: np.ndarray
    codes: np.ndarray
    is_utc: bool
    """Whether the file gives their offsets. If not, they stand as it writes them."""

    @classmethod
    def of(cls, table: Table, columns: list[Column], published: str | None = None) -> Timeline:
        name, note = split_note(columns[-1].header)
        if "end" in note.lower():
            raise table.error("must give the beginning of each hour, or be named 'hour ending'", columns[-1])
        for column in columns:
            table.require_filled(column)
        stamps = table.parse_cells(columns[0], Dates(table, columns[:1], published).time)
        table.raise_any()
        zoned = np.array([stamp.tzinfo is not None for stamp in stamps], dtype=bool)
        if zoned.any():
            table.fault(~zoned[columns[0].codes], columns[0], "has no offset from UTC, unlike other rows")
            table.raise_any()
            stamps = np.array([stamp.astimezone(dt.UTC).replace(tzinfo=None) for stamp in stamps])
        times, codes = stamps.astype("datetime64[us]"), columns[0].codes
        if len(columns) > 1:
            timed = (times != times.astype("datetime64[D]"))[codes]
            table.fault(timed, columns[0], f"has a time of day, and so has {columns[1].label}")
            hours = _beginnings(table, columns[1])
            codes, pairs = pd.factorize(codes.astype(np.int64) * len(hours) + columns[1].codes)
            times = times[pairs // max(len(hours), 1)] + hours[pairs % max(len(hours), 1)]
        return cls(times, codes, bool(zoned.any()) or name in _UTC_STAMPS or note.lower() in ("utc", "gmt"))

    def in_utc(self, table: Table, zone: str, repeats: np.ndarray | None, series: np.ndarray) -> Timeline:
        """Read the times in a zone. `repeats` marks the rows of the second of two equal hours.

        Without it, those hours must come in order in each `series`, which is a code by row.
        """
        local = pd.DatetimeIndex(self.times)
        early, late = (
            local.tz_localize(zone, ambiguous=np.full(len(local), summer), nonexistent="NaT")
            .tz_convert(None)
            .to_numpy()
            for summer in (True, False)
        )
        table.fault(np.isnat(early)[self.codes], None, f"the clocks of {zone} skip this hour")
        table.raise_any()
        twice = (early != late)[self.codes]
        if repeats is None:
            repeats = self._second_in_order(table, twice, series)
        table.fault(repeats & ~twice, None, f"is marked as a repeated hour, which it is not in {zone}")
        table.raise_any()
        return Timeline(np.r_[early, late], self.codes + np.int32(len(early)) * repeats, True)

    def _second_in_order(self, table: Table, twice: np.ndarray, series: np.ndarray) -> np.ndarray:
        days = self.times.astype("datetime64[D]")
        near = np.flatnonzero(np.isin(days, days[self.codes[twice]])[self.codes])
        codes = self.codes[near]
        rows = pd.DataFrame({"series": series[near], "day": days[codes], "time": self.times[codes]})
        same = rows.groupby(["series", "time"]).time
        # The parts of the repeated hour start over, so only whole hours must rise.
        hours = rows.time.dt.floor("h")
        in_order = hours.groupby([rows.series, rows.day]).cummax() == hours
        repeats, unclear = np.zeros_like(twice), np.zeros_like(twice)
        repeats[near], unclear[near] = same.cumcount() == 1, (same.transform("size") != 2) | ~in_order
        table.fault(
            unclear & twice,
            None,
            "this hour comes twice as the clocks go back. Give both in order of time, or give offsets",
        )
        return repeats & twice


def _beginnings(table: Table, column: Column) -> np.ndarray:
    """Return the time since midnight at which each distinct hour begins."""

    def parse(text: str) -> dt.timedelta:
        time, zone = clock(text.removesuffix(".0"))
        if zone:
            raise ValueError("has an offset. Write it in one column with the date")
        return time

    parsed = table.parse_cells(column, parse)
    table.raise_any()
    times, name = parsed.astype("timedelta64[us]"), split_note(column.header)[0]
    at_ends = {False: times == 0 * _HOUR, True: times == 24 * _HOUR}
    ending = name in ("hourending", "he") or (name in ("hour", "time") and bool(at_ends[True].any()))
    if name == "hour" and not ending and not at_ends[False].any():
        raise table.error("may count from 0 or from 1. Name it 'hour beginning' or 'hour ending'", column)
    span = "end from 01:00 to 24:00" if ending else "begin from 00:00 to 23:00"
    table.fault(at_ends[not ending][column.codes], column, f"these hours {span}")
    table.raise_any()
    return times - ending * _HOUR
