"""Read day-ahead prices, on which rights are settled."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pypsa_gtsp.components.values import as_list
from pypsa_gtsp.errors import InputError, listing, require_choice
from pypsa_gtsp.io.prices.layouts import COMPONENTS
from pypsa_gtsp.io.prices.tables import read_tables
from pypsa_gtsp.io.prices.values import Prices, no_prices
from pypsa_gtsp.io.tables.downloads import files_named
from pypsa_gtsp.io.tables.table import Dialect
from pypsa_gtsp.io.tables.text import FilePath


def read_prices(
    path: FilePath | Iterable[FilePath],
    *,
    component: str | None = None,
    locations: Iterable[str] | None = None,
    timezone: str | None = None,
    market: str | None = None,
    sheet: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read day-ahead prices as the seven US markets, ENTSO-E or gridstatus write them, or a plain table.

    Parameters
    ----------
    path
        A CSV, TSV, xlsx or zip file, a folder or a pattern such as "2024*.csv", or a list of these.
    component
        "lmp", "energy", "congestion" or "loss". By default, the price on which the market settles rights.
        That is the whole price in ERCOT, and the congestion price elsewhere.
    locations
        Keep only these locations. A location that is not in any file is left out.
    timezone
        The time zone of a plain table whose times have no UTC offset. The default is UTC.
    market
        As for `read_table`: a plain table gets that market's time zone, unless `timezone` is given.
    sheet
        The only sheet to read. By default the one named "prices", or else all that have prices.
    day_first, decimal, encoding
        As for `read_table`.

    Returns
    -------
    pandas.DataFrame
        Prices per MWh, with a column for each location and a row for every hour from the first to the last.
        The index is the beginning of each hour in UTC, with no time zone attached. A missing price is NaN. If
        any price is for a half or a quarter of an hour, all rows have that length, and the price of a longer
        interval is repeated.

    Raises
    ------
    InputError
        The message gives the file, and the row, column and cause of each problem.
    """
    if component is not None:
        require_choice("component", component, COMPONENTS)
    kept = None if locations is None else set(map(str, as_list(locations)))
    dialect = Dialect(sheet, day_first, decimal, encoding, market, timezone=timezone)
    return _joined(read_tables(files_named(path), component, kept, dialect))


def _common_starts(parts: list[Prices]) -> pd.DatetimeIndex:
    """Every interval from the first price to the last, at the shortest step of any table."""
    origin = max(parts, key=lambda part: part.step).frame.index[0]
    for part in parts:
        if (part.frame.index[0] - origin) % part.step:
            raise InputError(f"{part.source}: its intervals do not line up with those of the other files.")
    step = min(part.step for part in parts)
    first, end = min(p.frame.index[0] for p in parts), max(p.frame.index[-1] + p.step for p in parts)
    return pd.date_range(first, end - step, freq=step, unit="us")


def _joined(parts: list[Prices]) -> pd.DataFrame:
    if not parts:
        raise InputError("path names no file of prices.")
    if len(kinds := {part.component: part.source for part in parts if part.component}) > 1:
        mixed = " and ".join(f"{source} gives the {component} price" for component, source in kinds.items())
        raise InputError(f"{mixed}. Choose one component for all files.")
    if len(currencies := {part.currency: part.source for part in parts if part.currency}) > 1:
        mixed = " and ".join(f"{source} is in {currency}" for currency, source in currencies.items())
        raise InputError(f"{mixed}. Prices must be in one currency.")
    names = pd.Index([name for part in parts for name in part.frame.columns], dtype=object).unique()
    filled = [part for part in parts if len(part.frame)]
    starts = _common_starts(filled) if filled else parts[0].frame.index
    prices = no_prices(listing(part.source for part in parts), len(starts), len(names))
    for part in filled:
        first, new = starts.get_indexer(part.frame.index), part.frame.to_numpy()
        for later in range(part.step // pd.Timedelta(starts.freq)):
            cells = np.ix_(first + later, names.get_indexer(part.frame.columns))
            old = prices[cells]
            for row, column in np.argwhere(np.abs(old - new) > 0)[:1]:
                raise InputError(
                    f"{part.source}: its price at {part.frame.columns[column]} for "
                    f"{starts[first[row] + later]} UTC differs from that of an earlier file or sheet."
                )
            prices[cells] = np.where(np.isnan(new), old, new)
    table = pd.DataFrame(prices, starts.rename("snapshot"), names.rename("name"), copy=False)
    # The index has no zone, so this is how `settle_ftrs` knows that it is not the market's clock.
    table.attrs = {"timezone": "UTC", "component": next(iter(kinds), "")}
    if len(markets := {part.market for part in parts if part.market}) == 1:
        table.attrs["market"] = markets.pop()
    if unzoned := {part.taken_as_utc for part in parts if part.taken_as_utc}:
        table.attrs["taken_as_utc"] = "hours" if "hours" in unzoned else "stamps"
    return table
