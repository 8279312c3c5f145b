"""Dates and times as people write them."""

import datetime as dt
import re

from pypsa_gtsp.io.tables.table import Column, Table

WITH_SLASHES = r"\d\d?/\d\d?/\d\d"

_MONTHS = "january february march april may june july august september october november december"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DATES = [
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{date}(?:(?:t|,? +)(?P<clock>\d.*))?")
    for date in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?|[a-z]{3,})[-/.](?P<day>\d\d?)",
        r"(?P<year>(?:19|2\d)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?{_YEAR}",
        rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<month>[a-z]{{3,}})\.?,?[-/ ]?{_YEAR}",
        rf"(?P<month>[a-z]{{3,}})\.?[-/ ](?P<day>\d\d?)(?:st|nd|rd|th)?,?[-/ ]{_YEAR}",
    )
]
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))?)?\s*(?P<half>[ap]m)?"
    r"\s*(?P<utc>z|utc|gmt)?(?:(?P<sign>[-+])(?P<hours>[01]\d)(?::?(?P<minutes>[0-5]\d))?)?"
)


class Dates:
    """Reads the dates of one table. Day and month stand in the order that its dates prove."""

    def __init__(self, table: Table, columns: list[Column], published: str | None = None) -> None:
        """`published` matches the month-first dates of a market's own files, which no option changes."""
        self._day_first = table.dialect.day_first
        texts = (text for column in columns for text in column.texts() if text)
        if published and all(re.match(published, text) for text in texts):
            self._day_first = bool(_proven_order(table, columns))
        elif self._day_first is None:
            self._day_first = _proven_order(table, columns)

    def moment(self, text: str) -> dt.datetime | dt.date:
        """Return a date, or a time if the text has one."""
        parts = _parts(text)
        if not parts:
            if re.fullmatch(r"\d{5}([.,]\d+)?", text):
                raise ValueError("looks like a spreadsheet's serial number. Format the cell as a date")
            raise ValueError("is not a date such as 2024-01-31, with or without a time such as 13:00")
        year, order = int(parts["year"]), ""
        if len(parts["year"]) == 2:
            year += 2000 if year < 69 else 1900
        if "first" in parts:
            day, month = int(parts["first"]), int(parts["second"])
            if self._day_first is None and day != month:
                raise ValueError(
                    "may have the day or the month first. "
                    "Say which with day_first=True or False (--day-first or --month-first)"
                )
            day, month = (day, month) if self._day_first else (month, day)
            order = f" with the {'day' if self._day_first else 'month'} first"
        else:
            day, month = int(parts["day"]), _month(parts["month"])
        try:
            date = dt.date(year, month, day)
            if not 1700 < year < 2250:
                raise ValueError
        except ValueError:
            raise ValueError(f"is not a valid date{order}") from None
        if not parts["clock"]:
            return date
        since_midnight, zone = clock(parts["clock"])
        return dt.datetime.combine(date, dt.time(), zone) + since_midnight

    def time(self, text: str) -> dt.datetime:
        moment = self.moment(text)
        return moment if isinstance(moment, dt.datetime) else dt.datetime.combine(moment, dt.time())


def clock(text: str) -> tuple[dt.timedelta, dt.timezone | None]:
    """Return the time since midnight, up to 24:00, and the offset if one is written."""
    parts = _CLOCK.fullmatch(text.lower())
    if not parts or (parts["half"] and not 1 <= int(parts["hour"]) <= 12):
        raise ValueError("has no time of day such as 13:00, 1:00 PM or 13:00-05:00")
    hour = int(parts["hour"]) % 12 + 12 * (parts["half"] == "pm") if parts["half"] else int(parts["hour"])
    time = dt.timedelta(hours=hour, minutes=int(parts["minute"] or 0), seconds=float(parts["second"] or 0))
    if time > dt.timedelta(days=1):
        raise ValueError("is past 24:00")
    offset = dt.timedelta(hours=int(parts["hours"] or 0), minutes=int(parts["minutes"] or 0))
    zone = dt.timezone(-offset if parts["sign"] == "-" else offset) if parts["utc"] or parts["sign"] else None
    return time, zone


def _parts(text: str) -> dict[str, str] | None:
    plain = " ".join(text.lower().split())
    return next((found.groupdict() for date in _DATES if (found := date.fullmatch(plain))), None)


def _month(text: str) -> int:
    named = (number for number, name in enumerate(_MONTHS.split(), 1) if name.startswith(text))
    return int(text) if text.isdigit() else next(named, 0)


def _proven_order(table: Table, columns: list[Column]) -> bool | None:
    proofs: dict[bool, str] = {}
    for column in columns:
        for code, text in enumerate(column.texts()):
            parts = _parts(text) or {}
            first, second = int(parts.get("first", 0)) > 12, int(parts.get("second", 0)) > 12
            if first != second and first not in proofs:
                proofs[first] = f"{text!r} in row {table.rows[column.codes == code][0]}, {column.label}"
    if len(proofs) > 1:
        raise table.error(f"has the day first ({proofs[True]}) and the month first ({proofs[False]})")
    return next(iter(proofs), None)
