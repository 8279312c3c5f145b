"""Charts of one clearing."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, MaxNLocator

from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.plot import _common as common
from pypsa_gtsp.plot._common import (
    BLUE,
    COLOURS,
    GREY,
    ORANGE,
    axes,
    bar_height,
    chart,
    largest,
    name_rows,
    node,
)
from pypsa_gtsp.settlement import expectation
from pypsa_gtsp.settlement.summary import expected, over_horizon

_PRICE_BANDS = (((0, 100), "All buses", 0.12), ((10, 90), "Middle 80%", 0.2), ((25, 75), "Middle half", 0.3))


@chart
def prices(
    result: xr.DataTree, locations: str | Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw prices over time: a line for each bus or hub in `locations`.

    By default a small grid gets a line for each bus, and a large one the spread of its buses.
    """
    buses = node(result, "buses", "lmp", "clear")
    table = expected(buses.lmp).to_pandas()
    if locations is not None:
        wanted = [locations] if isinstance(locations, str) else list(locations)
        table = pd.concat([table, expected(result["hubs"].lmp).to_pandas()], axis=1)
        if unknown := [name for name in wanted if name not in table]:
            raise InputError(f"The result has no bus or hub {listing(map(repr, unknown))}.")
        table = table[wanted]
    ax = axes(ax, "Prices over time")
    time = _time_axis(ax, table.index)
    # A price holds for its whole snapshot, so the last one is drawn to its end.
    values = np.vstack([table.to_numpy(), table.to_numpy()[-1:]])
    if locations is None and table.shape[1] > len(COLOURS):
        for ends, label, alpha in _PRICE_BANDS:
            low, high = np.percentile(values, ends, axis=1)
            ax.fill_between(time, low, high, step="post", color=BLUE, alpha=alpha, linewidth=0, label=label)
        ax.step(time, np.median(values, axis=1), where="post", color=BLUE, label="Median")
    else:
        for name, column, colour in zip(table.columns, values.T, cycle(COLOURS)):
            ax.step(time, column, where="post", color=colour, label=f" {common.shortened(name)}")
    ax.set_ylabel("Price per MWh")
    ax.grid(axis="y", color=GREY, linewidth=0.5)
    ax.margins(x=0)
    common.legend_below(ax)
    return ax


def _time_axis(ax: Axes, snapshots: pd.Index) -> np.ndarray:
    """Return the start of each snapshot and the end of the last."""
    if isinstance(snapshots, pd.DatetimeIndex) and snapshots.is_monotonic_increasing:
        step = snapshots[-1] - snapshots[-2] if len(snapshots) > 1 else pd.Timedelta(hours=1)
        ax.xaxis.set_major_locator(locator := AutoDateLocator())
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        return np.append(snapshots.to_numpy(), (snapshots[-1] + step).to_numpy())
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    ax.xaxis.set_major_formatter(
        FuncFormatter(lambda k, _: str(snapshots[int(k)]) if 0 <= k < len(snapshots) else "")
    )
    ax.set_xlabel("Snapshot")
    return np.arange(len(snapshots) + 1)


@chart
def schedules(result: xr.DataTree, *, most: int = 20, ax: Axes | None = None) -> Axes:
    """Draw what each transaction requested against what was scheduled, for the `most` largest."""
    trades = node(result, "transactions", "curtailed", "clear")
    power = {"Requested": trades.p + trades.curtailed, "Scheduled": trades.p}
    table = pd.DataFrame({label: over_horizon(mw, result).to_pandas() for label, mw in power.items()})
    table, title = largest(table, most, "Transactions")
    return common.overlaid_bars(ax, title, table, "Mean MW" if trades.sizes.get("snapshot", 1) > 1 else "MW")


@chart
def rents(result: xr.DataTree, *, most: int = 20, ax: Axes | None = None) -> Axes:
    """Draw the congestion rent of the `most` branches that earn or lose the most, over the horizon."""
    names = {"lines": "", "transformers": "Transformer ", "links": "Link "}
    parts = [
        expectation(node(result, n, "rent", "clear").rent).to_pandas().add_prefix(p) for n, p in names.items()
    ]
    rent = pd.concat(parts)
    table, title = largest(rent[rent.abs() > 1e-6].to_frame("rent"), most, "Congestion rent by branch")
    rent = table.rent.sort_values(ascending=False)
    ax = axes(ax, title, bar_height(len(rent)))
    ax.barh(
        name_rows(ax, rent.index, "Rent over the horizon"), rent, 0.7, color=np.where(rent < 0, ORANGE, BLUE)
    )
    return ax


@chart
def ftr_payoffs(result: xr.DataTree, *, most: int = 20, ax: Axes | None = None) -> Axes:
    """Draw what the `most` largest rights are owed, against what the rent can pay them."""
    rights = node(result, "ftrs", "paid", "clear")
    table = pd.DataFrame(
        {"Payoff": expectation(rights.payoff).to_pandas(), "Paid": expectation(rights.paid).to_pandas()}
    )
    owed = float(expectation(rights.payoff.clip(min=0)).sum())
    funded = 1 - (table.Payoff - table.Paid).sum() / owed if owed > 0 else 1.0
    table, title = largest(table, most, f"FTR payoffs, {np.floor(1000 * funded + 1e-6) / 10:g}% funded")
    return common.overlaid_bars(ax, title, table, "Money over the horizon")
