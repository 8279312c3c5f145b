"""The hours that a right covers: its term and its time-of-use class, on the clock of its zone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import holiday

from pypsa_gtsp.components.hour_classes import week_of
from pypsa_gtsp.components.schema import Components
from pypsa_gtsp.components.values import Moment

TERM = ("start", "end", "time_of_use", "timezone")

# A term without a start or an end reaches this far, and so does one that ends in the year 9999.
EARLIEST, LATEST = np.datetime64("1700-01-01", "us"), np.datetime64("2250-01-01", "us")

_NERC_HOLIDAYS = (
    holiday.Holiday("New Year's Day", month=1, day=1, observance=holiday.sunday_to_monday),
    holiday.USMemorialDay,
    holiday.Holiday("Independence Day", month=7, day=4, observance=holiday.sunday_to_monday),
    holiday.USLaborDay,
    holiday.USThanksgivingDay,
    holiday.Holiday("Christmas Day", month=12, day=25, observance=holiday.sunday_to_monday),
)


_SUNDAY = 6


def _places_in_week(times: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
    """The day from Monday and the hour of times on a wall clock. A holiday counts as a Sunday."""
    days = times.normalize()
    holidays = (
        [day for rule in _NERC_HOLIDAYS for day in rule.dates(days.min(), days.max())] if len(days) else []
    )
    return np.where(days.isin(holidays), _SUNDAY, days.day_of_week), times.hour.to_numpy()


@dataclass(frozen=True, eq=False)
class Calendars:
    """The distinct calendars of a table of rights. Every time here is UTC without a zone."""

    of_right: np.ndarray
    """The position of each right's calendar."""
    first: np.ndarray
    last: np.ndarray
    """The first and the last instant of each calendar's term."""
    time_of_use: np.ndarray
    zone: np.ndarray

    @classmethod
    def of(cls, rights: pd.DataFrame, default_zone: Any = "UTC") -> Calendars:
        """Read the columns of `TERM`. A right without a zone goes by `default_zone`."""
        terms = rights[list(TERM)].astype(object).fillna("")
        of_right = terms.groupby(list(TERM), sort=False).ngroup().to_numpy()
        start, end, time_of_use, zone = terms.drop_duplicates().to_numpy().T
        zone = np.array([each or default_zone for each in zone], dtype=object)
        first, last = _instants(start, zone, is_end=False), _instants(end, zone, is_end=True)
        return cls(of_right, first, last, np.where(time_of_use == "", "all", time_of_use), zone)

    @property
    def needs_times(self) -> np.ndarray:
        """Which calendars leave out any hour."""
        return (self.first > EARLIEST) | (self.last < LATEST) | (self.time_of_use != "all")

    def through_last_hour(self) -> Calendars:
        """Let a term that ends on the hour cover all parts of that hour, as it does with hourly times."""
        last = self.last.copy()
        for zone in pd.unique(self.zone):
            local = pd.DatetimeIndex(self.last).tz_localize("UTC").tz_convert(zone).tz_localize(None)
            on_the_hour = (self.zone == zone) & (self.last < LATEST) & (local == local.floor("h"))
            last[on_the_hour] += np.timedelta64(1, "h") - np.timedelta64(1, "us")
        return replace(self, last=last)

    def cover(self, times: pd.DatetimeIndex) -> np.ndarray:
        """Whether each calendar covers the interval that begins at each time, by (time, calendar)."""
        instants = times.to_numpy("datetime64[us]")[:, np.newaxis]
        covered = instants >= self.first
        covered &= instants <= self.last
        for zone in pd.unique(self.zone):
            in_zone = (self.zone == zone) & (self.time_of_use != "all")
            if not in_zone.any():
                continue
            places = _places_in_week(times.tz_localize("UTC").tz_convert(zone).tz_localize(None))
            for time_of_use in pd.unique(self.time_of_use[in_zone]):
                members = in_zone & (self.time_of_use == time_of_use)
                covered[~week_of(time_of_use)[places]] &= ~members
        return covered


def ends_after_its_start(rows: Components) -> Iterator[tuple[Any, str]]:
    """A rule of the kinds that have a term."""
    if rows.static.end.notna().any():
        terms = Calendars.of(rows.static.assign(time_of_use="all"))
        yield (terms.last < terms.first)[terms.of_right], "end is before start"


def _instants(moments: np.ndarray, zones: np.ndarray, is_end: bool) -> np.ndarray:
    """The first instants of these moments, or their last. An hour that a clock repeats counts whole."""
    instants = np.full(len(moments), LATEST if is_end else EARLIEST)
    for zone in pd.unique(zones):
        at = np.flatnonzero((zones == zone) & (moments != ""))
        which, texts = pd.factorize(moments[at])
        stamps = [Moment.last(text) if is_end else pd.Timestamp(text) for text in texts]
        written = np.array([stamp.as_unit("us").to_datetime64() for stamp in stamps], dtype="datetime64[us]")
        written = np.clip(written, EARLIEST, LATEST)
        local = pd.DatetimeIndex(written).tz_localize(
            zone,
            ambiguous=np.full(len(stamps), not is_end),
            nonexistent="shift_backward" if is_end else "shift_forward",
        )
        has_offset = np.array([stamp.tz is not None for stamp in stamps], dtype=bool)
        is_open = (written == EARLIEST) | (written == LATEST)
        instants[at] = np.where(has_offset | is_open, written, local.tz_convert(None))[which]
    return instants
