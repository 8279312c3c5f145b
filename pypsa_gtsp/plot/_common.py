"""What all charts share: colours, axes, and the choice of what to draw from a result."""

import textwrap
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, MaxNLocator

from pypsa_gtsp.errors import InputError, listing

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PINK, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
GREY, INK = "#C4C9CF", "#333B44"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED, "#8C6D31", INK)
HEAT = LinearSegmentedColormap.from_list("heat", ["#FDE3A7", ORANGE, RED, "#5C1500"])
MODE_NAMES = {"gtsp": "GTSP", "tsp": "TSP", "unconstrained": "Unconstrained"}

_LONGEST_LABEL = 28
# Beyond this many snapshots, one would be thinner than a dot.
_MOST_STEPS = 750
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "legend.frameon": False,
    "legend.fontsize": "small",
    "axes.titlelocation": "left",
}

P = ParamSpec("P")


def chart(draw: Callable[P, Axes]) -> Callable[P, Axes]:
    """Draw in the package's style, in which a "$" in a name is no formula."""

    @wraps(draw)
    def styled(*args: P.args, **kwargs: P.kwargs) -> Axes:
        with mpl.rc_context(_STYLE):
            return draw(*args, **kwargs)

    return styled


def axes(ax: Axes | None, title: str, height: float = 4.2) -> Axes:
    if ax is None:
        # Importing pyplot chooses a backend, which a caller with its own axes may not want.
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=(7, height), layout="constrained").add_subplot()
    ax.set_title(title)
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    return ax


def group(result: xr.DataTree, name: str, needs: str, source: str, keep: Iterable[str] = ()) -> xr.Dataset:
    """Return a group that has the variable `needs`, and no dimension of a study but those in `keep`."""
    if (
        not isinstance(result, xr.DataTree)
        or name not in result.children
        or needs not in result[name].data_vars
    ):
        raise InputError(f"This chart takes the result of {source}.")
    data = result[name].to_dataset()
    if missing := [dim for dim in keep if dim not in data.dims]:
        raise InputError(f"This chart takes the result of {source}: there is no dimension {missing[0]!r}.")
    for dim in {"mode", "value", "factor"}.intersection(map(str, data.dims)).difference(keep):
        raise InputError(
            f"Choose one {dim} first, with result.sel({dim}=...): there are {listing(data[dim].values)}."
        )
    return data


def largest(
    table: pd.DataFrame, most: int, title: str, size: pd.Series | None = None
) -> tuple[pd.DataFrame, str]:
    """Keep the rows that matter most, and say so in the title."""
    if len(table) <= most:
        return table, title
    size = table.abs().max(axis=1) if size is None else size
    order = np.argsort(-size.fillna(0).to_numpy(), kind="stable")[:most]
    return table.iloc[order], f"{title} (largest {most} of {len(table):,})"


def name_rows(ax: Axes, names: Iterable[Any], unit: str) -> np.ndarray:
    """Set up horizontal bars, one a name from the top down, and return their positions."""
    labels = [shortened(name) for name in names]
    ax.set_yticks(range(len(labels)), [literal(label) for label in labels], parse_math=True)
    ax.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.set_xlabel(unit)
    ax.grid(axis="x", color=GREY, linewidth=0.5)
    ax.xaxis.set_major_formatter(FuncFormatter(number))
    ax.locator_params(axis="x", nbins=6)
    if labels:
        ax.axvline(0, color=INK, linewidth=0.8)
    else:
        say_empty(ax)
    return np.arange(len(labels))


def overlaid_bars(ax: Axes | None, title: str, table: pd.DataFrame, unit: str) -> Axes:
    """Draw the second column inside the first."""
    ax = axes(ax, title, bar_height(len(table)))
    rows = name_rows(ax, table.index, unit)
    for (label, values), colour, height in zip(table.items(), (GREY, BLUE), (0.75, 0.45), strict=True):
        ax.barh(rows, values, height, color=colour, label=label if len(rows) else None)
    legend_below(ax)
    return ax


def bar_height(rows: int) -> float:
    return 1.5 + 0.26 * max(rows, 3)


def legend_below(ax: Axes, columns: int = 4) -> None:
    """Put the legend under the axis label, where it covers no data whatever the chart's height."""
    if ax.get_legend_handles_labels()[0]:
        assert ax.figure is not None
        below = ax.transAxes + mpl.transforms.ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below, ncols=columns)


def coarser(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Take means over a long horizon, and return the words that say so. A day without snapshots is NaN."""
    return coarser_in_pieces(table.index, [table])


def coarser_in_pieces(index: pd.Index, parts: Iterable[pd.DataFrame]) -> tuple[pd.DataFrame, str]:
    """The same for a table that comes as runs of the rows in `index`."""
    if len(index) <= _MOST_STEPS:
        return pd.concat(parts), ""
    step = -(-len(index) // _MOST_STEPS)
    labels, bins, words = index[::step], np.arange(len(index)) // step, f", mean of {step} snapshots"
    if isinstance(index, pd.DatetimeIndex):
        days = pd.date_range(index.min().normalize(), index.max(), freq="D", unit=index.unit)
        if len(days) <= _MOST_STEPS:
            labels, bins, words = days, days.get_indexer(index.normalize()), ", daily mean"
    sums, counts, start = [], [], 0
    for part in parts:
        by_bin, start = part.groupby(bins[start : start + len(part)]), start + len(part)
        sums.append(by_bin.sum())
        counts.append(by_bin.count())
    means = pd.concat(sums).groupby(level=0).sum() / pd.concat(counts).groupby(level=0).sum()
    return means.reindex(range(len(labels))).set_axis(labels), words


def time_axis(ax: Axes, snapshots: pd.Index) -> np.ndarray:
    """Return the start of each snapshot and the end of the last."""
    if isinstance(snapshots, pd.DatetimeIndex) and snapshots.is_monotonic_increasing:
        step = snapshots[-1] - snapshots[-2] if len(snapshots) > 1 else pd.Timedelta(hours=1)
        ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=8))
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        return np.append(snapshots.to_numpy(), (snapshots[-1] + step).to_numpy())
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    ax.xaxis.set_major_formatter(
        FuncFormatter(lambda k, _: str(snapshots[int(k)]) if 0 <= k < len(snapshots) else "")
    )
    ax.set_xlabel("Snapshot")
    return np.arange(len(snapshots) + 1)


def say_empty(ax: Axes) -> None:
    ax.text(0.5, 0.5, "None", transform=ax.transAxes, ha="center", va="center", color=INK)
    ax.set_xticks([])
    ax.set_xlabel("")


def shortened(name: Any, longest: int = _LONGEST_LABEL) -> str:
    text = str(name) if len(str(name)) <= longest else str(name).replace(" after the loss of ", " without ")
    return text if len(text) <= longest else f"{text[: longest - 9]}…{text[-8:]}"


def wrapped(text: str, width: int) -> str:
    return textwrap.fill(text, width, max_lines=2, placeholder="…")


def literal(text: str) -> str:
    """Escape a tick label, which matplotlib may make anew outside the package's style."""
    return text.replace("$", r"\$")


def number(value: float, _: Any = None) -> str:
    return f"{value:z,.10g}"
