"""The pieces of text that the terminal and the report both show."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

CENT = 0.005
"""Money or a price below this shows as zero."""
NOTHING = 1e-9
_TOO_LARGE_FOR_CENTS = 100_000


@dataclass(frozen=True)
class Section:
    title: str
    cells: pd.DataFrame
    """Texts. The first `labels` columns name a row, and the others hold its numbers."""
    labels: int = 1
    note: str = ""

    @property
    def width(self) -> int:
        """About how many characters a row needs, if its headings may wrap."""
        columns = ([*heading.split(), *cells] for heading, cells in self.cells.items())
        return sum(3 + max(map(len, texts), default=0) for texts in columns)


@dataclass(frozen=True)
class Opening:
    """What a reader should see first."""

    findings: Sequence[str] = ()
    tables: Sequence[Section] = ()
    mapped: xr.DataTree | None = None
    """The clearing to show on a map."""
    title: str = ""


def amount(value: float) -> str:
    return amounts([value])[0]


def amounts(values: Iterable[float]) -> list[str]:
    """Figures that stand together have the same decimals: none, if any of them is large."""
    values = list(values)
    decimals = 0 if any(_TOO_LARGE_FOR_CENTS <= abs(value) < math.inf for value in values) else 2
    return ["n/a" if math.isnan(value) else f"{value:z,.{decimals}f}" for value in values]


def count(value: float) -> str:
    """Hours are whole unless snapshots or scenarios are weighted."""
    return f"{value:,.2f}".rstrip("0").rstrip(".")


def frame_labels(like: xr.DataArray) -> np.ndarray:
    """Words for each snapshot of each scenario, in the order of an array's values."""
    keys = ["period", "timestep"] if "period" in like.coords else ["snapshot"]
    columns = (
        like[key].broadcast_like(like).to_series() for key in ["scenario"] * ("scenario" in like.dims) + keys
    )
    texts = (
        each.dt.strftime("%Y-%m-%d %H:%M") if each.dtype.kind == "M" else each.astype(str) for each in columns
    )
    return np.array([", ".join(parts) for parts in zip(*texts, strict=True)], dtype=object)


def largest_of(shown: int, of: int) -> str:
    return f"Only the {shown} largest of {of:,} are listed." if of > shown else ""


def label(value: Any) -> str:
    if isinstance(value, np.datetime64):
        return f"{pd.Timestamp(value):%Y-%m-%d %H:%M}"
    return f"{value:,.6g}" if isinstance(value, float) else str(value)


def is_ever_nonzero(values: xr.DataArray) -> bool:
    return bool((abs(values) > NOTHING).any())
