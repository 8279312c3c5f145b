"""A table with a column of prices for each location."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from pypsa_gtsp.io.prices.intervals import read_intervals
from pypsa_gtsp.io.prices.layouts import LAYOUTS
from pypsa_gtsp.io.prices.values import Prices, fill, no_prices, read_numbers
from pypsa_gtsp.io.tables.headers import (
    is_remark,
    key,
    split_note,
)
from pypsa_gtsp.io.tables.names import name_reader
from pypsa_gtsp.io.tables.numerals import Numerals
from pypsa_gtsp.io.tables.table import Table
from pypsa_gtsp.io.tables.timeline import time_positions


def wide_prices(table: Table, units: dict[int, str], locations: Collection[str] | None) -> Prices:
    times = [table.at(position) for position in time_positions(table.header)]
    others = [c for c in table.columns if c not in times and not is_remark(c.header)]
    read, named = name_reader(table.header, locations or ()), {}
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
        elif locations is None or read(name) in locations:
            named[read(name)] = column, note
    series = np.zeros(len(table.rows), dtype=int)
    by_role = dict(zip(("time", "hour"), times, strict=False))
    intervals = read_intervals(table, by_role, series, LAYOUTS[-1], table.dialect.market)
    numerals = Numerals(table, [column for column, _ in named.values()])
    prices = no_prices(table.source, len(intervals.distinct), len(named))
    for position, (column, note) in enumerate(named.values()):
        fill(
            table,
            prices,
            intervals,
            series + position,
            read_numbers(table, numerals, column, note, units),
            column,
        )
    table.raise_any()
    frame = pd.DataFrame(prices, intervals.distinct, list(named), copy=False)
    return Prices(table.source, None, frame, intervals.step, table.dialect.market, intervals.taken_as_utc)
