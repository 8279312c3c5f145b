"""A table with a row for each hour and location."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_gtsp.components.operators import OPERATORS
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.io.prices.intervals import read_intervals
from pypsa_gtsp.io.prices.layouts import COMPONENTS, PARTS, PriceLayout
from pypsa_gtsp.io.prices.reshaping import Roles
from pypsa_gtsp.io.prices.sums import congestion_sign
from pypsa_gtsp.io.prices.values import UNIT, Prices, fill, no_prices, read_numbers
from pypsa_gtsp.io.tables.cells import flag
from pypsa_gtsp.io.tables.headers import (
    key,
    split_note,
    split_unit,
)
from pypsa_gtsp.io.tables.names import name_reader
from pypsa_gtsp.io.tables.numerals import Numerals
from pypsa_gtsp.io.tables.table import Column, Table

# Only ERCOT has settlement point prices.
_ERCOT_PRICES = ("spp", "settlementpointprice")


class OtherComponentError(InputError):
    """A table has rows of other components alone."""


def long_prices(
    table: Table,
    roles: Roles,
    layout: PriceLayout,
    units: dict[int, str],
    asked: str | None,
    locations: Collection[str] | None,
) -> Prices:
    """`asked` is the component that the user has chosen, if any."""
    if layout.market:
        table.note_market(layout.market)
    present = list(_rows_by_type(table, layout, roles) if layout.types else (p for p in PARTS if p in roles))
    component, terms = _terms(table, layout, present, asked)
    table = _relevant(table, roles, locations)
    columns = {role: table.at(at) for role, at in roles.items()}
    names, series = _locations(table, columns["location"], columns.get("id"))
    is_ercot = "lmp" in columns and split_note(columns["lmp"].header)[0] in _ERCOT_PRICES
    market = layout.market or table.dialect.market or ("ercot" if is_ercot else None)
    intervals = read_intervals(table, columns, series, layout, market)
    holders = {part: columns["value" if layout.types else part] for part in present}
    numerals = Numerals(table, [holders[part] for part in terms])
    # A part that only serves the check may have faults.
    lenient = replace(table, faults=[])
    typed, parts, notes = _rows_by_type(table, layout, roles), {}, {}
    for part, column in holders.items():
        spellings = [key(spelling) for spelling in layout.headers.get(part, "").split("|")]
        notes[part] = (split_unit(column.header, spellings) or ("", ""))[1]
        if part in terms:
            values = read_numbers(table, numerals, column, notes[part], units)
        else:
            values = numerals.noting_in(lenient).column(column, UNIT, gaps=True)
            values[np.isinf(values)] = np.nan
        table.raise_any()
        if layout.types:
            values = np.where(typed.get(part, False), values, np.nan)
        parts[part] = no_prices(table.source, len(intervals.distinct), len(names))
        values *= layout.signs.get(part, 1.0)
        fill(table if part in terms else lenient, parts[part], intervals, series, values, None)
    table.raise_any()
    sign = congestion_sign(table.source, parts, intervals.distinct, names, "congestion" in terms)
    prices = sum(
        parts[part] * factor * (sign if part == "congestion" else 1) for part, factor in terms.items()
    )
    frame = pd.DataFrame(prices, intervals.distinct, names, copy=False)
    kept = frame if locations is None else frame.loc[:, frame.columns.isin(locations)]
    currency = notes.get(component, "").partition("/")[0].upper() if layout.clocks else ""
    return Prices(table.source, component, kept, intervals.step, market, intervals.taken_as_utc, currency)


def _terms(
    table: Table, layout: PriceLayout, present: Collection[str], asked: str | None
) -> tuple[str, dict[str, float]]:
    """Return the component that is meant, and the factor of each part that adds up to it."""
    operator = OPERATORS[layout.market] if layout.market else table.dialect.operator
    usual = operator.settles_on if operator else "congestion"
    component = asked or (usual if layout.market or usual in present else "lmp")
    if component in present:
        return component, {component: 1.0}
    if component == "energy" and {"lmp", "congestion", "loss"} <= set(present):
        return component, {"lmp": 1.0} | {part: -1.0 for part in present if part != "lmp"}
    others = ", ".join(part for part in COMPONENTS if part in present)
    advice = f"Choose another component: it has {others}" if others else "It has no other component either"
    lacked = f"row of {layout.types[component]}, the {component}" if component in layout.types else component
    refusal = OtherComponentError if layout.types and present else InputError
    raise refusal(f"{table.source}: is laid out as {layout.name}, but has no {lacked} price. {advice}.")


def _relevant(table: Table, positions: Roles, locations: Collection[str] | None) -> Table:
    """Leave the rows in their current version, at the locations that are kept."""
    keep = np.ones(len(table.rows), dtype=bool)
    if "current" in positions:
        column = table.at(positions["current"])
        keep &= np.array([value is not False for value in table.parse_cells(column, flag)])[column.codes]
    if locations is not None:
        column = table.at(positions["location"])
        names = table.parse_cells(column, name_reader(column.texts(), locations))
        # A name that several nodes share is asked for with its number.
        wanted = {
            *locations,
            *(name.rpartition(" (")[0] for name in locations if "id" in positions),
        }
        keep &= np.array([name in wanted for name in names])[column.codes]
    return table.only(keep)


def _rows_by_type(table: Table, layout: PriceLayout, roles: Roles) -> dict[str, np.ndarray]:
    """Return a mask for each part that has rows of its own."""
    if not layout.types:
        return {}
    column = table.at(roles["type"])
    table.require_filled(column)
    marks = np.array([key(text) for text in column.texts()], dtype=object)
    return {
        part: (marks == key(mark))[column.codes] for part, mark in layout.types.items() if key(mark) in marks
    }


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
