"""Check that a real-time market belongs to a day-ahead result, and place each of its snapshots there."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_gtsp.errors import InputError
from pypsa_gtsp.settlement.tree import is_real_time, kind_of, require_one_clearing

DAY_AHEAD = "day_ahead"
"""The attribute of a real-time result, which identifies the day-ahead result that it follows."""

# In hours. A weighting such as 0.0833 for five minutes is off by less.
_ROUNDING = 1 / 3600
_HOUR = pd.Timedelta(hours=1)


def require_day_ahead(result: Any) -> None:
    kind = kind_of(result)
    if kind != "nodal" or is_real_time(result):
        what = (
            "a real-time result" if is_real_time(result) else f"a {kind} result" if kind else "not a result"
        )
        raise InputError(f"day_ahead must be the result of a nodal day-ahead clearing, but it is {what}.")
    require_one_clearing(result["buses"].lmp, "day_ahead")
    if "snapshot" not in result["totals"].dims:
        raise InputError("day_ahead has no dimension 'snapshot'. Select snapshots with a list or a slice.")
    if np.isnan(result["totals"].welfare.to_numpy()).any():
        raise InputError("day_ahead has no schedule, since that market could not clear.")


def signature(day_ahead: xr.DataTree) -> str:
    """A few sums that any other schedule or prices would change."""
    totals = day_ahead["totals"]
    paid = (
        day_ahead[group][name].isel(snapshot=[0, -1])
        for group, name in (("buses", "lmp"), ("generators", "p"))
    )
    sums = (np.nansum(np.abs(each.to_numpy())) for each in (totals.welfare, totals.congestion_rent, *paid))
    return json.dumps([float(each) for each in sums])


def require_same_buses(day_ahead: pd.Index, real_time: pd.Index) -> None:
    for own, other, where in ((day_ahead, real_time, "day-ahead"), (real_time, day_ahead, "real-time")):
        if len(extra := own.difference(other, sort=False)):
            raise InputError(f"Both markets need the same buses, but only the {where} one has {extra[0]!r}.")


@dataclass(frozen=True)
class Nesting:
    """Arrays are by real-time snapshot, and times are in hours."""

    at: np.ndarray
    """The position of the day-ahead snapshot in which each lies."""
    offset: np.ndarray
    """How long after the start of that snapshot it starts."""
    hours: np.ndarray
    day_ahead_hours: np.ndarray
    """By day-ahead snapshot."""
    scenarios: np.ndarray | None
    """The position of each real-time scenario in the day-ahead result, if that has scenarios."""

    @classmethod
    def of(cls, day_ahead: xr.DataTree, frames: xr.DataArray, hours: np.ndarray) -> Nesting:
        """`frames` has the coordinates of the real-time market."""
        totals = day_ahead["totals"]
        if "period" in totals.coords or "period" in frames.coords:
            raise InputError("A real-time market takes no investment periods. Clear one period's network.")
        long_hours = totals.hours.to_numpy()
        at, offset = _placed(totals.indexes["snapshot"], long_hours, frames.indexes["snapshot"], hours)
        return cls(at, offset, hours, long_hours, _scenarios(totals.welfare, frames))

    @property
    def share(self) -> np.ndarray:
        """The part of its day-ahead snapshot that each takes up."""
        return self._as_share(self.hours)

    @property
    def progress(self) -> np.ndarray:
        """The part of its day-ahead snapshot that has passed when each ends."""
        is_last = self.offset + self.hours > self.day_ahead_hours[self.at] - _ROUNDING
        return np.where(is_last, 1.0, self._as_share(self.offset + self.hours))

    def _as_share(self, hours: np.ndarray) -> np.ndarray:
        whole = self.day_ahead_hours[self.at]
        return np.divide(hours, whole, out=np.ones(len(whole)), where=whole > 0)

    def read(self, values: Any, at: np.ndarray) -> np.ndarray:
        """A day-ahead variable at some of its snapshots, by (..., snapshot, name) for any scenarios."""
        first, last = (at.min(), at.max()) if len(at) else (0, -1)
        span = values.variable.isel(snapshot=slice(first, last + 1))
        part = span.transpose("scenario", "snapshot", ..., missing_dims="ignore").to_numpy()
        part = part if "name" in values.dims else part[..., np.newaxis]
        return part[... if self.scenarios is None else self.scenarios][..., at - first, :]


def _placed(
    long: pd.Index, long_hours: np.ndarray, short: pd.Index, hours: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    at = long.get_indexer(short) if long.dtype.kind == short.dtype.kind else np.full(len(short), -1)
    if (at >= 0).all() and np.allclose(long_hours[at], hours):
        return at, np.zeros(len(at))
    if isinstance(long, pd.DatetimeIndex) and isinstance(short, pd.DatetimeIndex):
        long_starts, starts = (((times - long[0]) / _HOUR).to_numpy() for times in (long, short))
    elif "M" not in (long.dtype.kind, short.dtype.kind) and abs(long_hours.sum() - hours.sum()) < _ROUNDING:
        long_starts, starts = (np.cumsum(each) - each for each in (long_hours, hours))
    else:
        raise InputError(
            f"The real-time snapshot {short[int(np.argmin(at))]} cannot be placed in the day-ahead market. "
            "Use times as the snapshots of both, or give both the same sum of weightings."
        )
    order = np.argsort(long_starts)
    found = np.searchsorted(long_starts[order], starts + _ROUNDING, "right") - 1
    offset = (starts - long_starts[at := order[found]]).clip(0)
    is_outside = (found < 0) | (offset > long_hours[at] - _ROUNDING)
    is_too_long = offset + hours > long_hours[at] + _ROUNDING
    overlaps = np.r_[starts[:-1] + hours[:-1] > starts[1:] + _ROUNDING, False]
    for k in np.flatnonzero(is_outside | is_too_long | overlaps)[:1]:
        what = f"The real-time snapshot {short[k]}"
        if is_outside[k]:
            raise InputError(f"{what} lies in no day-ahead snapshot. Those run from {long[0]} to {long[-1]}.")
        limit = f"its day-ahead snapshot {long[at[k]]} ends" if is_too_long[k] else "the next one starts"
        raise InputError(
            f"{what} lasts {hours[k]:.6g} h, and so ends after {limit}. "
            "Each snapshot's weighting must be its length in hours."
        )
    return at, np.where(offset < _ROUNDING, 0.0, offset)


def _scenarios(day_ahead: xr.DataArray, frames: xr.DataArray) -> np.ndarray | None:
    """One day-ahead market may be followed by many real-time scenarios."""
    if "scenario" not in day_ahead.dims:
        return None
    known, own = day_ahead.indexes["scenario"], frames.indexes.get("scenario", pd.Index([]))
    if own.empty:
        raise InputError(
            f"day_ahead has scenarios, but the real-time market has none. "
            f"Choose one with result.sel(scenario={known[0]!r})."
        )
    if len(extra := own.difference(known, sort=False)):
        raise InputError(f"The day-ahead result has no scenario {extra[0]!r}.")
    return known.get_indexer(own)
