"""The markets' auction results, as FTRs."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from pypsa_gtsp.components.calendars import TERM, Calendars
from pypsa_gtsp.components.operators import OPERATORS
from pypsa_gtsp.io.tables.attributes import NAME, Vocabulary, refuse_side
from pypsa_gtsp.io.tables.cells import Known, choice
from pypsa_gtsp.io.tables.class_words import read_class
from pypsa_gtsp.io.tables.dates import WITH_SLASHES, Dates
from pypsa_gtsp.io.tables.headers import key, split_note
from pypsa_gtsp.io.tables.numerals import Numerals
from pypsa_gtsp.io.tables.records import Records, Values, gather
from pypsa_gtsp.io.tables.table import Column, Table
from pypsa_gtsp.io.tables.terms import days_of_period, term_days

_HEDGES = ("obligation", "option")
_SIDES = {"buy": "buy", "sell": "sell", "self-scheduled": "buy"}


@dataclass(frozen=True)
class AwardLayout:
    market: str
    mark: str
    """The field whose header tells this layout from others."""
    headers: Mapping[str, str]
    """By attribute. `period` stands for a name and dates that the table lacks, and a hedge's name for
    its price per MW over the term."""

    def lacking(self, header: list[str]) -> list[str]:
        keys = {split_note(cell)[0] for cell in header}
        return [known for known in self.headers.values() if key(known) not in keys]


_LAYOUTS = (
    AwardLayout(
        "ercot",
        NAME,
        {
            NAME: "CRR_ID",
            "owner": "AccountHolder",
            "hedge": "HedgeType",
            "side": "BidType",
            "source": "Source",
            "sink": "Sink",
            "start": "StartDate",
            "end": "EndDate",
            "time_of_use": "TimeOfUse",
            "mw": "MW",
            "premium": "ShadowPricePerMWH",
        },
    ),
    AwardLayout(
        "pjm",
        "obligation",
        {
            NAME: "FTRID",
            "owner": "Participant",
            "hedge": "Hedge Type",
            "side": "Trade Type",
            "source": "Source Node",
            "sink": "Sink Node",
            "period": "Period Type",
            "time_of_use": "Class Type",
            "mw": "Cleared MW",
            "obligation": "Obligation MCP",
            "option": "Option MCP",
        },
    ),
    AwardLayout(
        "isone",
        "mw",
        {
            "owner": "Customer Name",
            "side": "Buy/Sell",
            "source": "Source Location Name",
            "sink": "Sink Location Name",
            "period": "Auction Name",
            "time_of_use": "ClassType",
            "mw": "Award FTR MW",
            "obligation": "Award FTR Price",
        },
    ),
    AwardLayout(
        "nyiso",
        "mw",
        {
            "side": "Award Type",
            "source": "POI Name",
            "sink": "POW Name",
            "period": "Period Name",
            "start": "Start Date",
            "end": "End Date",
            "mw": "TCCs Awarded",
            "obligation": "MCP",
        },
    ),
)


def award_layout(header: list[str]) -> AwardLayout | None:
    keys = {split_note(cell)[0] for cell in header}
    return next(
        (each for each in _LAYOUTS if key(each.headers[each.mark]) in keys and NAME not in keys), None
    )


def is_award_footer(cell: str) -> bool:
    """NYISO ends its report with the time at which it was made."""
    return cell.lstrip().lower().startswith("report created:")


def award_records(table: Table, layout: AwardLayout, words: Vocabulary, known: Known) -> Records:
    operator = OPERATORS[layout.market]
    if lacking := layout.lacking(table.header):
        mark = layout.headers[layout.mark]
        raise table.error(f"has {operator.name}'s {mark}, but lacks its columns {', '.join(lacking)}")
    table.note_market(layout.market)
    by_key = {split_note(column.header)[0]: column for column in table.columns}
    columns = {field: by_key[key(header)] for field, header in layout.headers.items()}
    for field, column in columns.items():
        if field not in ("owner", *_HEDGES):
            table.require_filled(column)
    for column in table.columns:
        if column not in columns.values():
            refuse_side(table, column, has_side=True)
    count = len(table.rows)
    values = {field: table.names(columns[field], known(("Bus", "Hub"))) for field in ("source", "sink")}
    values |= {
        "side": table.parse(columns["side"], lambda text: _SIDES[choice(text, tuple(_SIDES))]),
        "time_of_use": np.full(count, "all", dtype=object),
        "timezone": np.full(count, operator.zone, dtype=object),
        "hedge": np.full(count, "obligation", dtype=object),
    }
    if "owner" in columns:
        values["owner"] = table.names(columns["owner"])
    if "time_of_use" in columns:
        values["time_of_use"] = table.parse(columns["time_of_use"], partial(read_class, operator=operator))
    if "hedge" in columns:
        values["hedge"] = table.parse(columns["hedge"], partial(choice, options=_HEDGES))
    units = {field: words.units.get(field, "currency/MW") for field in ("mw", "premium", *_HEDGES)}
    numeric = [field for field in units if field in columns]
    numerals = Numerals(table, [columns[field] for field in numeric])
    numbers = {field: numerals.column(columns[field], units[field], field in _HEDGES) for field in numeric}
    values |= _days(table, columns) | {"mw": numbers["mw"]}
    labels = table.names(columns.get(NAME) or columns["period"])
    table.raise_any()
    values["premium"] = (
        numbers["premium"] if "premium" in numbers else _per_mwh(table, columns, values, numbers)
    )
    # An id may come twice, and a table without ids has only its period to name a right by.
    repeats = pd.Series(labels).groupby(labels).cumcount()
    names = [
        f"{name}#{k + 1}" if k or NAME not in columns else name
        for name, k in zip(labels, repeats, strict=True)
    ]
    return gather(table, words, values | {NAME: np.array(names, dtype=object)})


def _days(table: Table, columns: dict[str, Column]) -> Values:
    if "start" in columns:
        dates = Dates(table, [columns["start"], columns["end"]], WITH_SLASHES)
        return {
            end: table.parse(columns[end], lambda text: str(dates.time(text).date()))
            for end in ("start", "end")
        }
    if table.dialect.term is None:
        raise table.error(
            "these auction results have no dates. Give their whole term, as in term='2024-02' or "
            "term='2024-06-01/2025-05-31' (--term)"
        )
    term, period = term_days(table.dialect.term), columns["period"]
    days = table.parse(period, partial(days_of_period, term=term, is_alone=len(period.cells) == 1))
    table.raise_any()
    return {end: np.array([str(pair[k]) for pair in days], object) for k, end in enumerate(("start", "end"))}


def _per_mwh(table: Table, columns: dict[str, Column], values: Values, numbers: Values) -> np.ndarray:
    """Spread each price per MW over the hours of the right's term and class."""
    prices = np.zeros(len(table.rows))
    if not len(prices):
        return prices
    for hedge in (hedge for hedge in _HEDGES if hedge in numbers):
        rows = values["hedge"] == hedge
        table.fault(rows & np.isnan(numbers[hedge]), columns[hedge], "has no price")
        prices[rows] = numbers[hedge][rows]
    calendars = Calendars.of(pd.DataFrame({field: values[field] for field in TERM}))
    times = pd.date_range(calendars.first.min(), calendars.last.max(), freq="h")
    hours = calendars.cover(times).sum(axis=0)[calendars.of_right]
    table.fault(hours == 0, columns.get("time_of_use"), "has no hour in the term")
    table.raise_any()
    return prices / hours
