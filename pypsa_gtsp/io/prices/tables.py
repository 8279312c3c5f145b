"""The prices of one file, long or wide."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_gtsp.errors import InputError
from pypsa_gtsp.io.prices.layouts import COMPONENTS, Layout, find_layout
from pypsa_gtsp.io.tables.cells import flag
from pypsa_gtsp.io.tables.finding import Sought, find_table
from pypsa_gtsp.io.tables.headers import (
    is_date_format,
    is_remark,
    is_unit,
    key,
    split_note,
    split_unit,
    wrong_unit,
)
from pypsa_gtsp.io.tables.numerals import Numerals, is_number
from pypsa_gtsp.io.tables.table import Column, Dialect, Table, name_reader
from pypsa_gtsp.io.tables.text import MOST_PRICE_BYTES, FilePath
from pypsa_gtsp.io.tables.timeline import Timeline, time_positions

_UNIT = "currency/MWh"
_HOUR = np.timedelta64(1, "h")
_MOST_PRICES = 10**9


@dataclass(frozen=True)
class Prices:
    source: str
    component: str | None
    frame: pd.DataFrame


@dataclass(frozen=True)
class PriceReader:
    component: str | None
    locations: Collection[str] | None
    zone: str | None
    dialect: Dialect

    def read(self, path: FilePath) -> Prices:
        description = "the columns of a known market, or a column of times such as 'time'"
        sought = Sought(description, _score, ("prices",), self._wanted, MOST_PRICE_BYTES)
        table = find_table(path, sought, self.dialect)
        if not len(table.rows):
            raise table.error("has no prices")
        found = find_layout(table.header)
        return self._long(table, *found) if found else self._wide(table)

    def _terms(self, layout: Layout, roles: Collection[str]) -> tuple[str, dict[str, float]]:
        """Return the component that is meant, and the factor of each column that adds up to it."""
        component = self.component or layout.settles_on or ("congestion" if "congestion" in roles else "lmp")
        if layout.types:
            return component, {"value": 1.0}
        terms = {component: 1.0}
        if component == "energy" and component not in roles and {"lmp", "congestion", "loss"} <= set(roles):
            terms = {"lmp": 1.0, "congestion": -1.0, "loss": -1.0}
        return component, {role: factor * layout.signs.get(role, 1.0) for role, factor in terms.items()}

    def _wanted(self, header: list[str]) -> list[int] | None:
        if found := find_layout(header):
            terms = self._terms(*found)[1]
            return [at for role, at in found[1].items() if role in terms or role not in COMPONENTS]
        return None

    def _long(self, table: Table, layout: Layout, positions: dict[str, int]) -> Prices:
        component, terms = self._terms(layout, positions)
        if not terms.keys() <= positions.keys():
            present = ", ".join(role for role in COMPONENTS if role in positions)
            advice = f"Choose another component: it has {present}" if present else "It has no other, either"
            raise table.error(f"is laid out as {layout.market}, but has no {component} price. {advice}")
        table = self._relevant(table, layout, positions, component)
        columns = {
            role: table.at(at) for role, at in positions.items() if role in terms or role not in COMPONENTS
        }
        names, series = _locations(table, columns["location"], columns.get("id"))
        repeats = None
        if "repeated" in columns:
            repeats = table.parse_cells(columns["repeated"], flag).astype(bool)[columns["repeated"].codes]
        times = [columns[role] for role in ("time", "hour") if role in columns]
        hours, at = self._hours(table, times, series, layout, repeats)
        numerals = Numerals(table, [columns[role] for role in terms])
        values = np.zeros(len(table.rows))
        for role, factor in terms.items():
            spellings = [key(spelling) for spelling in layout.headers[role].split("|")]
            note = (split_unit(columns[role].header, spellings) or ("", ""))[1]
            values += factor * _numbers(table, numerals, columns[role], note)
        table.raise_any()
        prices = no_prices(table.source, len(hours), len(names))
        _fill(table, prices, at, series, values, None)
        table.raise_any()
        frame = pd.DataFrame(prices, hours, names, copy=False)
        kept = frame if self.locations is None else frame.loc[:, frame.columns.isin(self.locations)]
        return Prices(table.source, component, kept)

    def _relevant(self, table: Table, layout: Layout, positions: dict[str, int], component: str) -> Table:
        """Leave the rows of one component, in their current version, at the locations that are kept."""
        keep = np.ones(len(table.rows), dtype=bool)
        if layout.types:
            column, mark = table.at(positions["type"]), layout.types[component]
            table.require_filled(column)
            keep &= np.asarray(column.cells.map(key) == key(mark))[column.codes]
            if not keep.any():
                raise table.error(
                    f"has no row of {mark}, the {component} price. Choose another component", column
                )
        if "current" in positions:
            column = table.at(positions["current"])
            keep &= np.array([value is not False for value in table.parse_cells(column, flag)])[column.codes]
        if self.locations is not None:
            column = table.at(positions["location"])
            names = table.parse_cells(column, name_reader(column.texts(), self.locations))
            # A name that several nodes share is asked for with its number.
            wanted = {
                *self.locations,
                *(name.rpartition(" (")[0] for name in self.locations if "id" in positions),
            }
            keep &= np.array([name in wanted for name in names])[column.codes]
        return table.only(keep)

    def _wide(self, table: Table) -> Prices:
        times = [table.at(position) for position in time_positions(table.header)]
        others = [c for c in table.columns if c not in times and not is_remark(c.header)]
        read, named = name_reader(table.header, self.locations or ()), {}
        for column in others:
            name, note = column.header, split_note(column.header)[1]
            if "w" in note.lower() and "/" in note:
                name = name[: name.rindex(note)].rstrip("([ ")
            else:
                note = ""
            if not name:
                table.fault(column.filled & bool(column.position), column, "has a value, but no header")
            elif key(name) in ("lmp", "congestion"):
                raise table.error("is a price, but the table has no column 'location'", column)
            elif read(name) in named:
                raise table.error("comes twice", column)
            elif self.locations is None or read(name) in self.locations:
                named[read(name)] = column, note
        series = np.zeros(len(table.rows), dtype=int)
        hours, at = self._hours(table, times, series, None, None)
        numerals = Numerals(table, [column for column, _ in named.values()])
        prices = no_prices(table.source, len(hours), len(named))
        for position, (column, note) in enumerate(named.values()):
            _fill(table, prices, at, series + position, _numbers(table, numerals, column, note), column)
        table.raise_any()
        return Prices(table.source, None, pd.DataFrame(prices, hours, list(named), copy=False))

    def _hours(
        self,
        table: Table,
        columns: list[Column],
        series: np.ndarray,
        layout: Layout | None,
        repeats: np.ndarray | None,
    ) -> tuple[pd.DatetimeIndex, np.ndarray]:
        """Return the distinct hours in UTC, and the position among them of each row."""
        timeline = Timeline.of(table, columns, layout.dates if layout else None)
        zone, (name, note) = (layout and layout.zone) or self.zone, split_note(columns[-1].header)
        is_local = name == "intervalstart" or not is_date_format(note) or "timezone" in map(key, table.header)
        if not timeline.is_utc and zone:
            timeline = timeline.in_utc(table, zone, repeats, series)
        elif not timeline.is_utc and is_local:
            raise table.error("its times carry no offset. Name their zone, as in timezone='UTC'", columns[-1])
        used = np.bincount(timeline.codes, minlength=len(timeline.times)) > 0
        hours = np.unique(timeline.times[used])
        if len(hours):
            between = (timeline.times - hours[0]) % _HOUR != 0 * _HOUR
            table.fault(between[timeline.codes], columns[-1], "is within an hour, but prices must be hourly")
        return pd.DatetimeIndex(hours), np.searchsorted(hours, timeline.times).astype(np.int32)[
            timeline.codes
        ]


def _score(header: list[str]) -> float:
    if not any(cell[:1].isalpha() for cell in header) and header[0]:
        return 0
    if found := find_layout(header):
        return len(found[1])
    times = time_positions(header)
    return len(times) and (1 if header[times[0]] else 0.5 if not all(map(is_number, header[1:])) else 0.25)


def _locations(table: Table, column: Column, ids: Column | None) -> tuple[list[str], np.ndarray]:
    """Return the distinct locations, and the position among them of each row."""
    table.require_filled(column)
    names, codes = table.parse_cells(column, name_reader(column.texts())), column.codes
    table.raise_any()
    if ids is not None and len(names):
        codes, pairs = pd.factorize(codes.astype(np.int64) * len(ids.cells) + ids.codes)
        names, numbers = names[pairs // len(ids.cells)], ids.cells[pairs % len(ids.cells)]
        shared = pd.Index(names).duplicated(keep=False)
        names = np.where(shared, [f"{name} ({k})" for name, k in zip(names, numbers, strict=True)], names)
    same, distinct = pd.factorize(names)
    return list(distinct), same.astype(np.int32)[codes]


def _numbers(table: Table, numerals: Numerals, column: Column, unit: str) -> np.ndarray:
    if not is_unit(unit, _UNIT):
        raise table.error(wrong_unit(unit, _UNIT), column)
    values = numerals.column(column, _UNIT, gaps=True)
    table.fault(np.isinf(values), column, "is not finite")
    return values


def no_prices(source: str, hours: int, locations: int) -> np.ndarray:
    if hours * locations > _MOST_PRICES:
        raise InputError(
            f"{source}: {hours:,} hours at {locations:,} locations are above the limit of {_MOST_PRICES:,} "
            "prices. Look for a mistyped year, or keep fewer locations."
        )
    return np.full((hours, locations), np.nan)


def _fill(
    table: Table,
    prices: np.ndarray,
    at: np.ndarray,
    series: np.ndarray,
    values: np.ndarray,
    column: Column | None,
) -> None:
    """A row may come twice, as where downloads overlap, but not with two prices."""
    given = ~np.isnan(values)
    prices[at[given], series[given]] = values[given]
    if (differs := given & (prices[at, series] != values)).any():
        cell = at.astype(np.int64) * prices.shape[1] + series
        table.fault(np.isin(cell, cell[differs]), column, "give different prices for one hour and location")
