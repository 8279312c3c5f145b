"""Charts of what drives prices and money."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from pypsa_gtsp.errors import InputError
from pypsa_gtsp.plot import _common as common
from pypsa_gtsp.plot._common import (
    COLOURS,
    GREY,
    INK,
    axes,
    bar_height,
    chart,
    largest,
    name_rows,
)
from pypsa_gtsp.settlement.constraints import CONSTRAINT, Constraints
from pypsa_gtsp.settlement.summary import expected

_NOTHING = 1e-6
_OF_CONSTRAINTS = COLOURS[:6]
_OF_THE_REST = {"Other constraints": GREY, "Losses": COLOURS[6], "Other": "#7A8591"}


@chart
def constraints(result: xr.DataTree, *, most: int = 12, ax: Axes | None = None) -> Axes:
    """Draw the absolute shadow prices of the `most` largest constraints over time.

    Constraints are ranked by value: shadow price times flow, summed over the horizon.
    """
    priced = Constraints(result, "This chart")
    table, period = common.coarser(expected(abs(priced.shadow_prices(most))).to_pandas())
    count = f" (largest {most} of {len(priced.table):,})" * (len(priced.table) > most)
    ax = axes(ax, f"When constraints bind{count}", bar_height(table.shape[1]) + 0.5)
    rows = np.arange(table.shape[1])
    labels = [common.literal(common.shortened(name, 46)) for name in table.columns]
    ax.set_yticks(rows, labels, parse_math=True, size="small")
    ax.tick_params(axis="y", length=0)
    if table.empty:
        common.say_empty(ax)
        return ax
    values = np.ma.masked_less_equal(table.fillna(0.0).to_numpy().T, 0.0)
    low, high = np.percentile(values.compressed(), 5), values.max()
    # Shadow prices span orders of magnitude wherever load is shed or a penalty paid.
    norm = LogNorm(max(low, high / 1e4), high) if high > 30 * low else Normalize(0, high)
    edges = common.time_axis(ax, table.index), np.r_[rows, len(rows)] - 0.5
    cells = ax.pcolormesh(*edges, values, norm=norm, cmap=common.HEAT)
    ax.hlines(edges[1], edges[0][0], edges[0][-1], color="white", linewidth=2)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.set_facecolor("#F3F5F7")
    bar = ax.figure.colorbar(
        cells, ax=ax, label=f"Shadow price per MWh{period}", format=FuncFormatter(common.number)
    )
    if isinstance(norm, LogNorm):
        bar.ax.yaxis.set(major_locator=LogLocator(subs=(1, 3)), minor_formatter=NullFormatter())
    return ax


@chart
def contributions(explanation: xr.Dataset, *, most: int = 20, ax: Axes | None = None) -> Axes:
    """Draw the result of `explain`, with the contributions of the constraints stacked.

    A path's price difference is drawn over time. A portfolio gets a bar for each of its `most` largest
    positions.
    """
    kind = explanation.attrs.get("kind") if isinstance(explanation, xr.Dataset) else None
    if kind not in ("path_explanation", "portfolio_explanation"):
        raise InputError("This chart takes the result of explain.")
    is_path = kind == "path_explanation"
    dim = "snapshot" if is_path else "name"
    data = explanation if dim in explanation.dims else explanation.expand_dims(dim)
    table = expected(data.contribution).transpose(dim, CONSTRAINT).to_pandas()
    rest = {"Losses": expected(data["loss"]).to_numpy(), "Other": expected(data["other"]).to_numpy()}
    total = expected(data["price_difference" if is_path else "total"]).to_pandas()
    if is_path:
        title = "Price difference from {source} to {sink}".format(**data.attrs)
        return _over_time(axes(ax, common.wrapped(title, 60), 5), _main_parts(table, rest), total)
    shown, title = largest(table, most, f"{data.attrs['explained']} money by constraint", total.abs())
    at = table.index.get_indexer(shown.index)
    parts = _main_parts(shown, {name: values[at] for name, values in rest.items()})
    ax = axes(ax, title, bar_height(len(shown)) + 1)
    rows = name_rows(ax, shown.index, "Money over the horizon")
    for label, colour, start, size in _stacked(parts):
        ax.barh(rows, size, 0.7, start, color=colour, label=label)
    ax.use_sticky_edges = False
    ax.plot(total.iloc[at], rows, "D", color=INK, markersize=4, label="Total" if len(rows) else None)
    common.legend_below(ax, 2)
    return ax


def _over_time(ax: Axes, parts: pd.DataFrame, total: pd.Series) -> Axes:
    (parts, period), (totals, _) = common.coarser(parts), common.coarser(total.to_frame())
    time = common.time_axis(ax, parts.index)
    for label, colour, start, size in _stacked(parts.fillna(0.0)):
        ax.stairs(start + size, time, baseline=start, fill=True, color=colour, linewidth=0, label=label)
    width = 1.6 if len(parts) < 100 else 0.6
    ax.stairs(totals.iloc[:, 0], time, baseline=None, color=INK, linewidth=width, label="Price difference")
    ax.axhline(0, color=INK, linewidth=0.5)
    ax.set_ylabel(f"Price per MWh{period}")
    ax.grid(axis="y", color=GREY, linewidth=0.5)
    ax.use_sticky_edges = False
    ax.margins(x=0)
    common.legend_below(ax, 2)
    return ax


def _main_parts(table: pd.DataFrame, rest: dict[str, np.ndarray]) -> pd.DataFrame:
    """The constraints that contribute most, the sum of the others, and what no constraint explains."""
    main = table.abs().sum().nlargest(len(_OF_CONSTRAINTS)).index
    parts = table[main].assign(**{"Other constraints": table.drop(columns=main).sum(axis=1)}, **rest)
    return parts.loc[:, parts.abs().max() > _NOTHING].fillna(0.0)


def _stacked(parts: pd.DataFrame) -> list[tuple[str, str, np.ndarray, np.ndarray]]:
    """The label, colour, start and size of each part. Positive parts pile up, and negative ones down."""
    values, colours = parts.to_numpy().T, iter(_OF_CONSTRAINTS)
    ends = np.where(values < 0, values.clip(max=0).cumsum(axis=0), values.clip(min=0).cumsum(axis=0))
    return [
        (f" {common.shortened(name, 46)}", _OF_THE_REST.get(name) or next(colours), end - size, size)
        for name, end, size in zip(parts.columns, ends, values, strict=True)
    ]
