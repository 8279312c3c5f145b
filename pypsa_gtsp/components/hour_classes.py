"""Time-of-use classes: which hours of the week a name, or a text such as "Mon-Sat HE7-22", stands for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from pypsa_gtsp.components.values import Choice
from pypsa_gtsp.errors import suggestion

NAMED = {
    "all": "HE1-24",
    "on_peak": "Mon-Fri HE8-23",
    "off_peak": "not Mon-Fri HE8-23",
    "peak_weekday": "Mon-Fri HE7-22",
    "peak_weekend": "Sat-Sun HE7-22",
    "night": "not HE7-22",
}

_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_HOURS = tuple(str(hour) for hour in range(1, 25))
_DAY = f"(?:{'|'.join(_DAYS)})"
_WRITTEN = re.compile(
    rf"(?P<negated>not )?(?=\w)(?P<days>{_DAY}(?:[-,]{_DAY})*)? ?(?:HE ?(?P<hours>\d+(?:[-,]\d+)*))?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class TimeOfUse(Choice):
    """A named class, or days and hours ending, kept in one spelling so that equal texts compare equal."""

    options: tuple[str, ...] = tuple(NAMED)

    def parse(self, value: Any) -> str:
        if isinstance(value, str) and value in NAMED:
            return str(value)
        negated, days, hours = _parts(value)
        if negated and days.all() and hours.all():
            raise ValueError("leaves no hour")
        words = ["not"] if negated else []
        words += [] if days.all() else [_spans(days, _DAYS)]
        words += [] if hours.all() and not days.all() else [f"HE{_spans(hours, _HOURS)}"]
        return " ".join(words)


@cache
def week_of(time_of_use: str) -> np.ndarray:
    """Whether a class covers each hour, by (day from Monday, hour beginning)."""
    negated, days, hours = _parts(NAMED.get(time_of_use, time_of_use))
    return np.outer(days, hours) != negated


def _parts(value: Any) -> tuple[bool, np.ndarray, np.ndarray]:
    text = re.sub(r" ?([-,]) ?", r"\1", " ".join(str(value).replace("\u2013", "-").split()))
    if not (parts := _WRITTEN.fullmatch(text)):
        hint = suggestion(value, NAMED)
        raise ValueError(
            f"is not one of {', '.join(NAMED)}, nor days and hours ending such as 'Mon-Sat HE7-22'"
            + (f".{hint}" if hint else "")
        )
    return bool(parts["negated"]), _chosen(parts["days"], _DAYS), _chosen(parts["hours"], _HOURS)


def _chosen(spans: str | None, labels: Sequence[str]) -> np.ndarray:
    """A span may run over the end, as "Sun-Thu" and "23-6" do."""
    chosen = np.full(len(labels), spans is None)
    for span in spans.split(",") if spans else ():
        ends = [end.lstrip("0").title() for end in span.split("-")]
        if len(ends) > 2 or not set(ends) <= set(labels):
            raise ValueError(f"has {span!r}, which is not a range within {labels[0]}-{labels[-1]}")
        first, last = labels.index(ends[0]), labels.index(ends[-1])
        chosen[(first + np.arange((last - first) % len(labels) + 1)) % len(labels)] = True
    return chosen


def _spans(chosen: np.ndarray, labels: Sequence[str]) -> str:
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    return ",".join("-".join(dict.fromkeys((labels[first], labels[after - 1]))) for first, after in edges)
