"""The prices of one table, by interval and location."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_gtsp.errors import InputError
from pypsa_gtsp.io.prices.intervals import Intervals
from pypsa_gtsp.io.tables.headers import (
    is_unit,
    wrong_unit,
)
from pypsa_gtsp.io.tables.numerals import Numerals
from pypsa_gtsp.io.tables.table import Column, Table

UNIT = "currency/MWh"
_MOST_PRICES = 10**9


@dataclass(frozen=True)
class Prices:
    source: str
    component: str | None
    frame: pd.DataFrame
    step: pd.Timedelta
    """How long each row of `frame` lasts."""
    market: str | None
    taken_as_utc: str
    """What its times are, "hours" of a date or "stamps", if nothing gives their zone."""
    currency: str = ""


def read_numbers(
    table: Table, numerals: Numerals, column: Column, note: str, units: dict[int, str]
) -> np.ndarray:
    for unit in (note, units.get(column.position, "")):
        if not is_unit(unit, UNIT):
            raise table.error(wrong_unit(unit, UNIT), column)
    values = numerals.column(column, UNIT, gaps=True)
    table.fault(np.isinf(values), column, "is not finite")
    return values


def no_prices(source: str, times: int, locations: int) -> np.ndarray:
    if times * locations > _MOST_PRICES:
        raise InputError(
            f"{source}: {times:,} times at {locations:,} locations are above the limit of {_MOST_PRICES:,} "
            "prices. Look for a mistyped year, or keep fewer locations."
        )
    return np.full((times, locations), np.nan)


def fill(
    table: Table,
    prices: np.ndarray,
    intervals: Intervals,
    series: np.ndarray,
    values: np.ndarray,
    column: Column | None,
) -> None:
    """A row may come twice, as where downloads overlap, but not with two prices."""
    at, series, values = intervals.of_row, series[intervals.rows], values[intervals.rows]
    given = ~np.isnan(values)
    prices[at[given], series[given]] = values[given]
    if (differs := given & (prices[at, series] != values)).any():
        cell = at.astype(np.int64) * prices.shape[1] + series
        rows = np.arange(len(table.rows))
        at_fault = np.isin(rows, rows[intervals.rows][np.isin(cell, cell[differs])])
        table.fault(at_fault, column, "give different prices for one time and location")
