"""The time series that `timeseries_pointers.csv` points to. They are in MW already."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pypsa_gtsp.errors import InputError, listing, warn
from pypsa_gtsp.io.grids.rts_gmlc.files import SourceFile, find_file

DAY_AHEAD, REAL_TIME = "DAY_AHEAD", "REAL_TIME"

_KNOWN = {
    "Generator": ("PMax MW", "PMin MW", "Natural_Inflow"),
    "Area": ("MW Load",),
    "Reserve": ("Requirement",),
}
_DAY = pd.Timedelta(days=1)


class StageSeries:
    """Those of one stage, by (category, parameter) and then by object, on the chosen snapshots."""

    def __init__(self, folder: Path, stage: str, step: pd.Timedelta, start: Any, end: Any) -> None:
        self._files: dict[Path, tuple[SourceFile, pd.DatetimeIndex]] = {}
        series = {key: self._read(path, key[2]) for key, path in _paths(folder, stage).items()}
        if not series:
            raise InputError(f"{folder / 'timeseries_pointers.csv'}: names no series.")
        first = _day("start", start, max(each.index[0] for each in series.values()).normalize())
        last = _day("end", end, min(each.index[-1] for each in series.values()).normalize())
        if last < first:
            raise InputError(f"end is {last:%Y-%m-%d}, which is before the start, {first:%Y-%m-%d}.")
        self.snapshots = pd.date_range(first, last + _DAY, freq=step, inclusive="left")
        self._values: dict[tuple[str, str], dict[str, np.ndarray]] = {}
        for (category, parameter, name), values in series.items():
            self._values.setdefault((category, parameter), {})[name] = self._on_snapshots(values, step)

    def of(self, category: str, parameter: str) -> dict[str, np.ndarray]:
        return self._values.get((category, parameter), {})

    def _read(self, path: Path, name: str) -> pd.Series:
        """The series is named after its file, and has the beginning of each period as its index."""
        if path not in self._files:
            file = SourceFile(path, "Year")
            self._files[path] = file, _times(file)
        file, times = self._files[path]
        if "Period" not in file:
            values = np.column_stack(
                [file.numbers(str(k + 1)) for k in range(len(times) // len(file))]
            ).ravel()
        else:
            # The inflow of a storage stands under the name of its generator.
            others = [
                header for header in file.table.header if header not in ("Year", "Month", "Day", "Period")
            ]
            is_inflow = name not in file and len(others) == 1 and "STORAGE" in name.upper()
            values = file.numbers(others[0] if is_inflow else name)
        return pd.Series(values, times, name=str(path)).sort_index()

    def _on_snapshots(self, values: pd.Series, step: pd.Timedelta) -> np.ndarray:
        """A longer period holds in each of its snapshots, and shorter ones count by their mean."""
        period = _DAY / int((values.index.normalize() == values.index[0].normalize()).sum())
        if period < step:
            values, period = values.groupby(values.index.floor(step)).mean(), step
        if np.isnan(found := values.reindex(self.snapshots.floor(period)).to_numpy()).any():
            missing = self.snapshots[np.isnan(found)]
            raise InputError(
                f"{values.name}: has no values from {missing[0]} to {missing[-1]}. "
                f"It covers {values.index[0]:%Y-%m-%d} to {values.index[-1]:%Y-%m-%d}."
            )
        return found


def _paths(folder: Path, stage: str) -> dict[tuple[str, str, str], Path]:
    pointers = SourceFile.of(folder, "timeseries_pointers.csv", "Simulation")
    keys = list(zip(*map(pointers.texts, ("Category", "Parameter", "Object")), strict=True))
    is_known = np.array(
        [parameter in _KNOWN.get(category, ()) for category, parameter, _ in keys], dtype=bool
    )
    pointers.require("Parameter", is_known, "is a series that cannot be represented")
    stages, files = pointers.names("Simulation", (DAY_AHEAD, REAL_TIME)), pointers.texts("Data File")
    written = dict(zip(zip(stages, keys, strict=True), files, strict=True))
    paths, replaced = {}, []
    for key in dict.fromkeys(key for own, key in written if own in (stage, DAY_AHEAD)):
        wanted, fallback = written.get((stage, key)), written.get((DAY_AHEAD, key))
        path = find_file(folder, wanted) if wanted else None
        if not path and not (fallback and (path := find_file(folder, fallback))):
            raise InputError(f"{folder / str(fallback or wanted)}: there is no such file.")
        paths[key] = path
        replaced += [Path(wanted).name] if wanted and not find_file(folder, wanted) else []
    if replaced:
        warn(f"The day-ahead series stand in for these missing files: {listing(dict.fromkeys(replaced))}.")
    return paths


def _times(file: SourceFile) -> pd.DatetimeIndex:
    if not len(file):
        raise file.table.error("has no rows")
    parts = pd.DataFrame({part: file.numbers(part.title()) for part in ("year", "month", "day")})
    days = pd.DatetimeIndex(pd.to_datetime(parts, errors="coerce"))
    file.require("Day", ~days.isna(), "is not a date")
    if "Period" in file:
        periods = file.numbers("Period")
        file.require("Period", (periods >= 1) & (periods % 1 == 0), "is not a whole number from 1")
        times = days + pd.to_timedelta((periods - 1) * (_DAY / periods.max()))
        file.require("Period", ~times.duplicated(), "repeats a period")
        return times
    file.require("Day", ~days.duplicated(), "repeats a day")
    if not (count := sum(header.isdigit() for header in file.table.header)):
        raise file.table.error("has no column 'Period', and no columns for the periods of a day")
    return days.repeat(count) + pd.to_timedelta(np.tile(np.arange(count), len(days)) * (_DAY / count))


def _day(option: str, value: Any, default: pd.Timestamp) -> pd.Timestamp:
    try:
        day = default if value is None else pd.Timestamp(value)
    except (TypeError, ValueError):
        day = pd.NaT
    if day is pd.NaT or isinstance(value, int | float) or day.tz is not None:
        raise InputError(f"{option} is {value!r}, but must be a day such as '2020-07-05'.")
    return day.normalize()
