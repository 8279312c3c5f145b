"""The term of rights whose table has no dates."""

import calendar
import datetime as dt
import re
from collections.abc import Sequence

import pandas as pd

from pypsa_gtsp.errors import InputError

Term = str | Sequence[str | dt.date]
"""A month or a year, or the first and the last day, month or year: as a pair, or with / between."""
Days = tuple[dt.date, dt.date]

_MONTHS = {
    word.lower(): number
    for number in range(1, 13)
    for word in (pd.Timestamp(2000, number, 1).month_name(), pd.Timestamp(2000, number, 1).month_name()[:3])
}


def term_days(term: Term) -> Days:
    """Return the first and the last day."""
    try:
        ends = term.split("/") if isinstance(term, str) else list(term)
        texts = [str(end).strip().removesuffix(" 00:00:00") for end in ends]
        if len(texts) not in (1, 2) or not all(re.fullmatch(r"\d{4}(-\d\d){0,2}", text) for text in texts):
            raise ValueError
        first, last = pd.Period(texts[0]).start_time.date(), pd.Period(texts[-1]).end_time.date()
    except (ValueError, TypeError):
        raise InputError(
            f"term is {term!r}, but must be like '2024-02' or '2024-06-01/2025-05-31'."
        ) from None
    if last < first:
        raise InputError(f"term is {term!r}, which ends before it starts.")
    return first, last


def month_named(period: str) -> int | None:
    """Return the one month that a text such as "FEB" or "2024 FEB" names."""
    months = [_MONTHS[word] for word in re.findall("[a-z]+", period.lower()) if word in _MONTHS]
    return months[0] if len(months) == 1 else None


def is_period(text: str) -> bool:
    """Whether a cell looks like a month, a quarter or a calendar year."""
    return bool(
        month_named(text) or re.search(r"(?i)^20\d\d-\d\d$|^\d\d?/20\d\d$|\bq[1-4]\b|^cal\W?\d", text)
    )


def days_of_period(period: str, term: Days, is_alone: bool) -> Days:
    """Return the days of an auction's period: its month within the term, or else the whole term."""
    span, years = f"the term {term[0]}/{term[1]}", set(map(int, re.findall(r"(?<!\d)20\d\d(?!\d)", period)))
    spanned = range(term[0].year, term[1].year + 1)
    if (month := month_named(period)) is None:
        if not is_alone:
            raise ValueError("is not a month, and the table has other periods. Give it a table of its own")
        if years and years.isdisjoint(spanned):
            raise ValueError(f"is not in {span}")
        return term
    months = [
        (dt.date(year, month, 1), dt.date(year, month, calendar.monthrange(year, month)[1]))
        for year in years or spanned
    ]
    within = [days for days in months if term[0] <= days[0] and days[1] <= term[1]]
    if len(within) != 1:
        raise ValueError(f"must match exactly one whole month of {span}")
    return within[0]
