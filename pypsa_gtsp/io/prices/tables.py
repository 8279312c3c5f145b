"""Find the tables of prices in some files, and read each as long or wide."""

from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from pypsa_gtsp.errors import InputError
from pypsa_gtsp.io.prices.layouts import LAYOUTS, find_layout
from pypsa_gtsp.io.prices.long import OtherComponentError, long_prices
from pypsa_gtsp.io.prices.real_time import has_real_time_columns, refuse_real_time
from pypsa_gtsp.io.prices.reshaping import reshaped
from pypsa_gtsp.io.prices.values import Prices
from pypsa_gtsp.io.prices.wide import wide_prices
from pypsa_gtsp.io.tables.finding import Sought, find_tables
from pypsa_gtsp.io.tables.margins import without_margins
from pypsa_gtsp.io.tables.numerals import is_number
from pypsa_gtsp.io.tables.table import Dialect, Table
from pypsa_gtsp.io.tables.text import MOST_PRICE_BYTES
from pypsa_gtsp.io.tables.timeline import time_positions

_CAPTIONS = tuple(layout.location_prefix for layout in LAYOUTS if layout.location_prefix)


def read_tables(
    paths: Iterable[Path], component: str | None, locations: Collection[str] | None, dialect: Dialect
) -> list[Prices]:
    """Return the prices of each table. CAISO's downloads have a file for each component."""
    parts, lacking = [], []
    for table, units in (found for path in paths for found in _tables(path, dialect)):
        layout, roles = find_layout(table.header) or (None, {})
        try:
            parts.append(
                long_prices(*reshaped(table, layout, roles), layout, units, component, locations)
                if layout
                else wide_prices(table, units, locations)
            )
        except OtherComponentError as error:
            lacking.append(str(error))
    if lacking and not parts:
        raise InputError(lacking[0])
    return parts


def _tables(path: Path, dialect: Dialect) -> Iterator[tuple[Table, dict[int, str]]]:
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
    for table in find_tables(path, sought, dialect):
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


def _wanted(header: list[str]) -> list[int] | None:
    found = find_layout(header)
    return list(set(found[1].values())) if found and not found[0].hours_across else None


def _score(header: list[str]) -> float:
    if not any(cell[:1].isalpha() for cell in header) and header[0]:
        return 0
    if found := find_layout(header):
        return len(found[1])
    if has_real_time_columns(header):
        return 1
    times = time_positions(header)
    return len(times) and (1 if header[times[0]] else 0.5 if not all(map(is_number, header[1:])) else 0.25)
