"""A table of published prices, and the proof that it has every price that some rights need."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_gtsp.components.calendars import EARLIEST, LATEST, Calendars
from pypsa_gtsp.components.kinds.rights import FTR
from pypsa_gtsp.components.parsing import Faults
from pypsa_gtsp.components.price_intervals import ALLOWED_STEPS, HOUR, QUARTER_HOUR, between_steps, step_of
from pypsa_gtsp.components.values import Text
from pypsa_gtsp.errors import InputError, listing, suggestion

PLACES = ("source", "sink", "flowgate")

# Holidays take a weekday from two weeks in a row at most, so a term beyond the prices shows within this.
_MARGIN = pd.Timedelta(days=22)
_MOST_SUGGESTIONS = 10


@dataclass(frozen=True, eq=False)
class HourlyPrices:
    times: pd.DatetimeIndex
    """In rising order, in UTC without a zone."""
    step: pd.Timedelta
    """How long each row lasts: an hour, or a half or a quarter of one."""
    zone: Any
    """The clock of the index as it was given."""
    locations: pd.Index
    values: np.ndarray
    """By (time, location), 0 where `missing`. A last column of zeros stands for no location."""
    missing: np.ndarray

    @classmethod
    def of(cls, prices: pd.DataFrame) -> HourlyPrices:
        if not isinstance(prices, pd.DataFrame) or not isinstance(prices.index, pd.DatetimeIndex):
            raise InputError(
                "prices must be a DataFrame with times as its index and one column for each location."
            )
        times = prices.index if prices.index.tz is None else prices.index.tz_convert(None)
        _require_regular(times)
        try:
            locations = pd.Index([Text().parse(column) for column in prices.columns], dtype=object)
        except ValueError:
            raise InputError(f"The columns of prices must be names: {listing(prices.columns, 3)}.") from None
        if locations.has_duplicates:
            raise InputError(f"prices repeats the columns {listing(locations[locations.duplicated()])}.")
        order, values = times.argsort(), np.zeros((len(times), len(locations) + 1), order="F")
        for position, (_, column) in enumerate(prices.items()):
            values[:, position] = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)[
                order
            ]
        missing = ~np.isfinite(values)
        values[missing] = 0.0
        return cls(times[order], step_of(times), prices.index.tz or "UTC", locations, values, missing)

    def columns_of(self, names: pd.Series) -> np.ndarray:
        """Return each name's column, or -1. A run of spaces, as ISO-NE's names hold, may have any length."""
        found = self.locations.get_indexer(names)
        if (lost := (found < 0) & names.notna().to_numpy()).any():
            spaced = pd.Series(range(len(self.locations)), self.locations.map(_single_spaced))
            unique = spaced[~spaced.index.duplicated(keep=False)]
            found[lost] = unique.reindex(names[lost].map(_single_spaced), fill_value=-1)
        return found

    def check_places(self, rights: pd.DataFrame, faults: Faults) -> None:
        """Note each active right that names something without a column of its own."""
        rights = rights[rights.active]
        for place in PLACES:
            named = rights[place].dropna()
            unknown = named[self.columns_of(named) < 0]
            for number, (location, users) in enumerate(unknown.groupby(unknown, sort=False)):
                hint = suggestion(location, self.locations) if number < _MOST_SUGGESTIONS else ""
                faults.add(users.index, f"{place} {location!r} is not a column of prices.{hint}")
        gates = rights.flowgate.dropna()
        faults.add(
            gates.index[gates.isin(rights.source) | gates.isin(rights.sink)],
            "its flowgate has the name of another right's location, so that column of prices is ambiguous",
        )

    def locate(
        self, rights: pd.DataFrame, calendars: Calendars, covered: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Return each right's columns of `values`, or raise InputError if it lacks a price that it needs."""
        faults, names, active = Faults(FTR), rights.index, rights.active.to_numpy()
        for calendar, fault in self._gaps(calendars).items():
            faults.add(names[active & (calendars.of_right == calendar)], fault)
        columns = {place: self.columns_of(rights[place]) for place in PLACES}
        has_holes = np.asarray(self.missing.any(axis=0))
        for at in columns.values():
            for right in np.flatnonzero(has_holes[at] & active):
                if (holes := self.missing[:, at[right]] & covered[:, calendars.of_right[right]]).any():
                    where = self.locations[at[right]]
                    faults.add(
                        [names[right]], f"the price at {where!r} is missing {self._when(self.times[holes])}"
                    )
        faults.raise_any()
        return columns

    def _gaps(self, calendars: Calendars) -> dict[int, str]:
        """What is wrong with each calendar that covers an hour for which there is no row."""
        first, last = self.times[[0, -1]]
        absent = pd.date_range(first - _MARGIN, last + _MARGIN, freq=self.step).difference(self.times)
        needed = calendars.cover(absent)
        # A term that is open on one side ends there with the prices.
        needed[absent < first] &= calendars.first > EARLIEST
        needed[absent > last] &= calendars.last < LATEST
        span = f"prices run from {first} to {last}; to settle a part of a term, give start and end"
        gaps = {}
        for calendar in np.flatnonzero(needed.any(axis=0)).tolist():
            hours = absent[needed[:, calendar]]
            inside = hours[(hours > first) & (hours < last)]
            gaps[calendar] = (
                f"prices are missing {self._when(inside)}"
                if len(inside)
                else f"prices are missing for a part of its term, such as {hours[0]} ({span})"
            )
        outside = ((calendars.last < first) | (calendars.first > last)) & (calendars.first <= calendars.last)
        return gaps | dict.fromkeys(
            np.flatnonzero(outside).tolist(), f"prices are missing for its term ({span})"
        )

    def _when(self, starts: pd.DatetimeIndex) -> str:
        more = f" and {len(starts) - 3} more" if len(starts) > 3 else ""
        what = "hours" if self.step == HOUR else f"intervals of {self.step.seconds // 60} minutes"
        return f"in the {what} that begin at {listing(starts[:3])}{more}"


def _single_spaced(name: str) -> str:
    return " ".join(name.split())


def _require_regular(times: pd.DatetimeIndex) -> None:
    if not len(times):
        raise InputError("prices has no rows.")
    if times.hasnans:
        raise InputError("prices has a row without a time.")
    if times.has_duplicates:
        raise InputError(
            f"prices repeats the times {listing(times[times.duplicated()].unique(), 5)}. "
            "Local times need their zone, since a clock repeats an hour each autumn."
        )
    if len(between := times[between_steps(times, QUARTER_HOUR)]):
        raise InputError(
            f"{ALLOWED_STEPS}, but {listing(between, 3)} lie between the quarter hours from {times.min()}."
        )
