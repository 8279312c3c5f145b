"""The prices of one file, long or wide."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_gtsp.components.operators import OPERATORS
from pypsa_gtsp.errors import InputError, warn
from pypsa_gtsp.io.prices.layouts import COMPONENTS, LAYOUTS, PARTS, Layout, find_layout
from pypsa_gtsp.io.prices.real_time import has_real_time_columns, refuse_real_time
from pypsa_gtsp.io.prices.reshaping import Roles, reshaped
from pypsa_gtsp.io.prices.sums import congestion_sign
from pypsa_gtsp.io.tables.cells import choice, flag
from pypsa_gtsp.io.tables.finding import Sought, find_tables
from pypsa_gtsp.io.tables.headers import (
    is_date_format,
    is_remark,
    is_unit,
    key,
    split_note,
    split_unit,
    wrong_unit,
)
from pypsa_gtsp.io.tables.margins import without_margins
from pypsa_gtsp.io.tables.numerals import Numerals, is_number
from pypsa_gtsp.io.tables.table import Column, Dialect, Table, name_reader
from pypsa_gtsp.io.tables.text import MOST_PRICE_BYTES
from pypsa_gtsp.io.tables.timeline import OWN_STAMP, Timeline, time_positions

_UNIT = "currency/MWh"
_HOUR = np.timedelta64(1, "h")
_MOST_PRICES = 10**9
_CAPTIONS = tuple(layout.location_prefix for layout in LAYOUTS if layout.location_prefix)
# Only ERCOT has settlement point prices.
_ERCOT_PRICES = ("spp", "settlementpointprice")


class _OtherComponentError(InputError):
    """A table has rows of other components alone."""


@dataclass(frozen=True)
class Prices:
    source: str
    component: str | None
    frame: pd.DataFrame
    market: str | None
    taken_as_utc: str
    """What its times are, "hours" of a date or "stamps", if nothing gives their zone."""
    currency: str = ""


@dataclass(frozen=True)
class _Hours:
    distinct: pd.DatetimeIndex
    """In UTC."""
    of_row: np.ndarray
    taken_as_utc: str


@dataclass(frozen=True)
class PriceReader:
    component: str | None
    locations: Collection[str] | None
    dialect: Dialect

    def read(self, paths: Iterable[Path]) -> list[Prices]:
        """Return the prices of each table. CAISO's downloads have a file for each component."""
        parts, lacking = [], []
        for table, units in (found for path in paths for found in self._tables(path)):
            layout, roles = find_layout(table.header) or (None, {})
            try:
                parts.append(
                    self._long(*reshaped(table, layout, roles), layout, units)
                    if layout
                    else self._wide(table, units)
                )
            except _OtherComponentError as error:
                lacking.append(str(error))
        if lacking and not parts:
            raise InputError(lacking[0])
        return parts

    def _tables(self, path: Path) -> Iterator[tuple[Table, dict[int, str]]]:
        """Yield each table with its units. A yearly workbook has empty sheets for the months to come."""
        markets = ", ".join(dict.fromkeys(layout.name for layout in LAYOUTS[:-1]))
        description = f"the columns of day-ahead prices from {markets}, or a column of times such as 'time'"
        sought = Sought(
            description,
            _score,
            ("prices",),
            _wanted,
            MOST_PRICE_BYTES,
            is_caption=lambda cell: cell.upper().startswith(_CAPTIONS),
        )
        is_empty = True
        for table in find_tables(path, sought, self.dialect):
            layout, roles = find_layout(table.header) or (None, {})
            refuse_real_time(table, roles, bool(layout and layout.market))
            units: dict[int, str] = {}
            if not (layout and layout.hours_across):
                table, units = without_margins(
                    table, roles["time"] if layout else time_positions(table.header)[0]
                )
            if len(table.rows):
                is_empty = False
                yield table, units
        if is_empty:
            raise InputError(f"{path}: has no prices.")

    def _terms(self, table: Table, layout: Layout, present: Collection[str]) -> tuple[str, dict[str, float]]:
        """Return the component that is meant, and the factor of each part that adds up to it."""
        operator = OPERATORS[layout.market] if layout.market else self.dialect.operator
        usual = operator.settles_on if operator else "congestion"
        component = self.component or (usual if layout.market or usual in present else "lmp")
        if component in present:
            return component, {component: 1.0}
        if component == "energy" and {"lmp", "congestion", "loss"} <= set(present):
            return component, {"lmp": 1.0} | {part: -1.0 for part in present if part != "lmp"}
        others = ", ".join(part for part in COMPONENTS if part in present)
        advice = f"Choose another component: it has {others}" if others else "It has no other, either"
        lacked = (
            f"row of {layout.types[component]}, the {component}" if component in layout.types else component
        )
        refusal = _OtherComponentError if layout.types and present else InputError
        raise refusal(f"{table.source}: is laid out as {layout.name}, but has no {lacked} price. {advice}.")

    def _long(self, table: Table, roles: Roles, layout: Layout, units: dict[int, str]) -> Prices:
        if layout.market:
            table.note_market(layout.market)
        present = list(
            _rows_by_type(table, layout, roles) if layout.types else (p for p in PARTS if p in roles)
        )
        component, terms = self._terms(table, layout, present)
        table = self._relevant(table, roles)
        columns = {role: table.at(at) for role, at in roles.items()}
        names, series = _locations(table, columns["location"], columns.get("id"))
        hours = self._hours(table, columns, series, layout)
        holders = {part: columns["value" if layout.types else part] for part in present}
        numerals = Numerals(table, [holders[part] for part in terms])
        # A part that only serves the check may have faults.
        lenient = replace(table, faults=[])
        typed, parts, notes = _rows_by_type(table, layout, roles), {}, {}
        for part, column in holders.items():
            spellings = [key(spelling) for spelling in layout.headers.get(part, "").split("|")]
            notes[part] = (split_unit(column.header, spellings) or ("", ""))[1]
            if part in terms:
                values = _numbers(table, numerals, column, notes[part], units)
            else:
                values = numerals.noting_in(lenient).column(column, _UNIT, gaps=True)
                values[np.isinf(values)] = np.nan
            table.raise_any()
            if layout.types:
                values = np.where(typed.get(part, False), values, np.nan)
            parts[part] = no_prices(table.source, len(hours.distinct), len(names))
            values *= layout.signs.get(part, 1.0)
            _fill(table if part in terms else lenient, parts[part], hours.of_row, series, values, None)
        table.raise_any()
        sign = congestion_sign(table.source, parts, hours.distinct, names, "congestion" in terms)
        prices = sum(
            parts[part] * factor * (sign if part == "congestion" else 1) for part, factor in terms.items()
        )
        frame = pd.DataFrame(prices, hours.distinct, names, copy=False)
        kept = frame if self.locations is None else frame.loc[:, frame.columns.isin(self.locations)]
        is_ercot = "lmp" in columns and split_note(columns["lmp"].header)[0] in _ERCOT_PRICES
        market = layout.market or self.dialect.market or ("ercot" if is_ercot else None)
        currency = notes.get(component, "").partition("/")[0].upper() if layout.clocks else ""
        return Prices(table.source, component, kept, market, hours.taken_as_utc, currency)

    def _relevant(self, table: Table, positions: Roles) -> Table:
        """Leave the rows in their current version, at the locations that are kept."""
        keep = np.ones(len(table.rows), dtype=bool)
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

    def _wide(self, table: Table, units: dict[int, str]) -> Prices:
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
        hours = self._hours(table, dict(zip(("time", "hour"), times, strict=False)), series, LAYOUTS[-1])
        numerals = Numerals(table, [column for column, _ in named.values()])
        prices = no_prices(table.source, len(hours.distinct), len(named))
        for position, (column, note) in enumerate(named.values()):
            _fill(
                table,
                prices,
                hours.of_row,
                series + position,
                _numbers(table, numerals, column, note, units),
                column,
            )
        table.raise_any()
        frame = pd.DataFrame(prices, hours.distinct, list(named), copy=False)
        return Prices(table.source, None, frame, self.dialect.market, hours.taken_as_utc)

    def _hours(self, table: Table, columns: dict[str, Column], series: np.ndarray, layout: Layout) -> _Hours:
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
        return _Hours(pd.DatetimeIndex(hours), of_row, taken_as_utc)


def _wanted(header: list[str]) -> list[int] | None:
    found = find_layout(header)
    return list(set(found[1].values())) if found and not found[0].hours_across else None


def _rows_by_type(table: Table, layout: Layout, roles: Roles) -> dict[str, np.ndarray]:
    """Return a mask for each part that has rows of its own."""
    if not layout.types:
        return {}
    column = table.at(roles["type"])
    table.require_filled(column)
    marks = np.array([key(text) for text in column.texts()], dtype=object)
    return {
        part: (marks == key(mark))[column.codes] for part, mark in layout.types.items() if key(mark) in marks
    }


def _score(header: list[str]) -> float:
    if not any(cell[:1].isalpha() for cell in header) and header[0]:
        return 0
    if found := find_layout(header):
        return len(found[1])
    if has_real_time_columns(header):
        return 1
    times = time_positions(header)
    return len(times) and (1 if header[times[0]] else 0.5 if not all(map(is_number, header[1:])) else 0.25)


def _locations(table: Table, column: Column, ids: Column | None) -> tuple[list[str], np.ndarray]:
    """Return the distinct locations, and the position among them of each row."""
    table.require_filled(column)
    names, codes = table.parse_cells(column, name_reader(column.texts())), column.codes
    table.raise_any()
    if ids is not None and len(names):
        spelling, names = pd.factorize(names)
        codes = spelling[codes]
        codes, pairs = pd.factorize(codes.astype(np.int64) * len(ids.cells) + ids.codes)
        names, numbers = names[pairs // len(ids.cells)], ids.cells[pairs % len(ids.cells)]
        shared = pd.Index(names).duplicated(keep=False)
        names = np.where(shared, [f"{name} ({k})" for name, k in zip(names, numbers, strict=True)], names)
    same, distinct = pd.factorize(names)
    return list(distinct), same.astype(np.int32)[codes]


def _numbers(
    table: Table, numerals: Numerals, column: Column, note: str, units: dict[int, str]
) -> np.ndarray:
    for unit in (note, units.get(column.position, "")):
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
