"""Bring a published table into one shape: a row for each hour and location, and a column for each role."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_gtsp.components.price_intervals import ALLOWED_STEPS
from pypsa_gtsp.errors import listing, warn
from pypsa_gtsp.io.prices.layouts import PriceLayout
from pypsa_gtsp.io.tables.dates import WITH_SLASHES
from pypsa_gtsp.io.tables.headers import key, split_note
from pypsa_gtsp.io.tables.table import Column, Table

Roles = dict[str, int]
"""The position of each role's column."""

_HOURS = 24
_SUMMER_TIMES, _WINTER_TIMES = ("WEST", "CEST", "EEST"), ("WET", "CET", "EET")


def reshaped(table: Table, layout: PriceLayout, roles: Roles) -> tuple[Table, Roles]:
    if layout.hours_across:
        table, roles = _hours_down(table, roles)
    if layout.repeat_suffix:
        hours = table.at(roles["hour"])
        marked = hours.cells.str.upper().str.endswith(layout.repeat_suffix)
        plain = hours.cells.str.upper().str.removesuffix(layout.repeat_suffix)
        flags = replace(hours, cells=pd.Index(np.where(marked, "Y", "N"), dtype="str"))
        table, roles = _with(table, roles, hour=replace(hours, cells=plain), repeated=flags)
    if layout.location_prefix:
        table, roles = _with(table, roles, location=_bare_locations(table, layout.location_prefix, roles))
    if "sequence" in roles:
        table = _first_sequence(table, roles)
    if layout.clocks:
        table, roles = _starts_of_spans(table, layout, roles)
    return table, roles


def _with(table: Table, roles: Roles, **columns: Column) -> tuple[Table, Roles]:
    """Give roles new columns, which stand after all others."""
    after = max(len(table.header), *(column.position + 1 for column in table.columns))
    placed = {role: replace(column, position=at) for at, (role, column) in enumerate(columns.items(), after)}
    table = replace(table, columns=[*table.columns, *placed.values()])
    return table, roles | {role: column.position for role, column in placed.items()}


def _constant(table: Table, header: str, text: str) -> Column:
    return Column(header, 0, pd.Index([text], dtype="str"), np.zeros(len(table.rows), dtype=np.int32))


def _hours_down(table: Table, roles: Roles) -> tuple[Table, Roles]:
    hours = [column for column in table.columns if re.fullmatch(r"he\d+", key(column.header))]
    numbers = [int(key(column.header)[2:]) for column in hours]
    if sorted(numbers) != list(range(1, _HOURS + 1)):
        raise table.error(f"must have each of the columns HE 1 to HE {_HOURS} once")
    days = {text for text in table.titles if re.fullmatch(rf"{WITH_SLASHES}(\d\d)?|\d{{4}}-\d\d-\d\d", text)}
    if len(days) != 1:
        raise table.error("needs its day, as MM/DD/YYYY, in one line above the header")
    codes, cells = pd.factorize(hours[0].cells.append([column.cells for column in hours[1:]]))
    starts = np.cumsum([0, *(len(column.cells) for column in hours)])
    by_hour = np.stack([codes[start + c.codes] for start, c in zip(starts, hours, strict=False)], axis=1)
    labels = [replace(c, codes=c.codes.repeat(_HOURS)) for c in table.columns if c not in hours]
    long = replace(table, rows=table.rows.repeat(_HOURS), columns=labels)
    ending = pd.Index(map(str, numbers), dtype="str")
    return _with(
        long,
        roles,
        time=_constant(long, "day", days.pop()),
        hour=Column("HE", 0, ending, np.tile(np.arange(_HOURS), len(table.rows))),
        value=Column(f"HE 1 to HE {_HOURS}", 0, cells, by_hour.ravel()),
    )


def _starts_of_spans(table: Table, layout: PriceLayout, roles: Roles) -> tuple[Table, Roles]:
    spans = table.at(roles["time"])
    zone = layout.clocks.get(split_note(spans.header)[1].upper(), table.dialect.timezone)
    if zone is None:
        raise table.error(
            f"its time zone is not one of {', '.join(layout.clocks)}. Pass it as timezone", spans
        )
    texts = spans.cells.str.replace("\u2013", "-")
    lengths = _lengths(table, replace(spans, cells=texts))
    starts = texts.str.replace(r"\s*(\(\w+\))?\s+-\s.*", "", regex=True)
    table = replace(table, dialect=replace(table.dialect, day_first=True, timezone=zone))
    table, roles = _with(table, roles, time=replace(spans, cells=starts), minutes=lengths)
    # The hour that the clocks skip has a row without a price.
    local = pd.to_datetime(starts, dayfirst=True, format="mixed", errors="coerce")
    skipped = local.notna() & local.tz_localize(zone, np.ones(len(local), bool), "NaT").isna()
    twice = local.notna() & ~skipped & local.tz_localize(zone, "NaT", "NaT").isna()
    clocks = pd.Index(texts.str.extract(r"\((\w+)\)\s+-\s", expand=False))
    if twice.any() and clocks[twice].isin([*_SUMMER_TIMES, *_WINTER_TIMES]).all():
        flags = pd.Index(np.where(twice & clocks.isin(_WINTER_TIMES), "Y", "N"), dtype="str")
        table, roles = _with(table, roles, repeated=replace(spans, cells=flags))
    prices = table.at(roles["lmp"])
    is_priced = np.asarray(prices.cells.str.contains(r"\d"))[prices.codes]
    return table.only(is_priced | ~skipped[spans.codes]), roles


def _lengths(table: Table, spans: Column) -> Column:
    """The minutes that each span lasts. Its hours are left aside, since the clocks may change within it."""
    ends = spans.cells.str.extract(r":(\d\d).*\s-\s.*?:(\d\d)").astype(float)
    minutes = ((ends[1] - ends[0]) % 60).replace(0, 60)
    table.fault(minutes.isna().to_numpy()[spans.codes], spans, "is not an interval from one time to another")
    is_odd = (minutes.notna() & ~minutes.isin((15, 30, 60))).to_numpy()
    table.fault(is_odd[spans.codes], spans, f"is a span of another length, but {ALLOWED_STEPS}")
    table.raise_any()
    return replace(spans, cells=pd.Index(minutes.astype(int), dtype="str"))


def _first_sequence(table: Table, roles: Roles) -> Table:
    """Keep each zone's first sequence, which is the coupled auction. Later ones are local auctions."""

    def number(text: str) -> int:
        if not (found := re.fullmatch(r"(?:sequence)*(\d{1,3})|withoutsequence|", key(text))):
            raise ValueError("is neither a numbered sequence nor 'Without Sequence'")
        return int(found[1] or 1)

    zones = table.at(roles["location"])
    sequences = table.at(roles["sequence"])
    numbers = np.array([each or 1 for each in table.parse_cells(sequences, number)], int)[sequences.codes]
    table.raise_any()
    names = zones.cells[zones.codes]
    first = pd.Series(numbers).groupby(names.to_numpy()).transform("min").to_numpy()
    if len(later := names[first > 1].unique()):
        warn(
            f"{table.source}: has no Sequence 1 for {listing(later)}, so a later sequence is read. "
            "Its prices are not those of the coupled day-ahead auction."
        )
    return table.only(numbers == first)


def _bare_locations(table: Table, prefix: str, roles: Roles) -> Column:
    if "location" in roles:
        column = table.at(roles["location"])
        return replace(column, cells=column.cells.str.removeprefix(prefix))
    named = [cell for cell in table.header if cell.upper().startswith(prefix)]
    if len(named) != 1:
        raise table.error(f"must name its zone in one header, such as '{prefix}DE-LU'")
    return _constant(table, named[0], named[0][len(prefix) :])
