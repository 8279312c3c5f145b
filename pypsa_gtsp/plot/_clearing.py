"""Charts of one clearing."""

from collections.abc import Sequence
from functools import partial
from itertools import cycle

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from pypsa_gtsp.components.values import as_list
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.on_disk import in_chunks, piece_length
from pypsa_gtsp.plot import _common as common
from pypsa_gtsp.plot._common import (
    BLUE,
    COLOURS,
    GREY,
    ORANGE,
    axes,
    bar_height,
    chart,
    group,
    largest,
    name_rows,
)
from pypsa_gtsp.plot._grid import BRANCH_GROUPS
from pypsa_gtsp.settlement import expectation
from pypsa_gtsp.settlement.summary import expected, over_horizon
from pypsa_gtsp.settlement.words import named

_PRICE_BANDS = (((0, 100), "All buses", 0.12), ((10, 90), "Middle 80%", 0.2), ((25, 75), "Middle half", 0.3))
_FEWEST_TO_CUT = 50


@chart
def prices(
    result: xr.DataTree, locations: str | Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw prices over time: a line for each bus or hub in `locations`.

    By default, a small grid gets a line for each bus, and a large grid gets bands that show the range of
    its prices. A long horizon is then drawn as daily means. A zonal market shows zones in place of buses.
    Rare spikes run off the scale, and a note says how far.
    """
    lmp = group(result, "buses", "lmp", "clear").lmp
    if locations is not None:
        table, period = _at_locations(result, as_list(locations)), ""
    elif "zones" in result.children:
        table, period = common.coarser(expected(result["zones"].price).dropna("name", how="all").to_pandas())
    else:
        length = piece_length(lmp.size // lmp.sizes["snapshot"])
        spans = (slice(start, start + length) for start in range(0, lmp.sizes["snapshot"], length))
        parts = (expected(lmp.isel(snapshot=span)).to_pandas() for span in spans)
        table, period = common.coarser_in_pieces(lmp.indexes["snapshot"], parts)
    ax = axes(ax, "Prices over time")
    time = common.time_axis(ax, table.index)
    # A price holds for its whole snapshot, so the last one is drawn to its end.
    values = np.vstack([table.to_numpy(), table.to_numpy()[-1:]])
    if locations is None and table.shape[1] > len(COLOURS):
        for ends, label, alpha in _PRICE_BANDS:
            low, high = np.percentile(values, ends, axis=1)
            label = label.replace("buses", "zones") if "zones" in result.children else label
            ax.fill_between(time, low, high, step="post", color=BLUE, alpha=alpha, linewidth=0, label=label)
        ax.step(time, np.median(values, axis=1), where="post", color=BLUE, label="Median")
    else:
        for name, column, colour in zip(table.columns, values.T, cycle(COLOURS)):
            ax.step(time, column, where="post", color=colour, label=f" {common.shortened(name)}")
    cut_off_spikes(ax, values)
    ax.set_ylabel(f"Price per MWh{period}")
    ax.grid(axis="y", color=GREY, linewidth=0.5)
    ax.margins(x=0)
    common.legend_below(ax)
    return ax


def _at_locations(result: xr.DataTree, wanted: list[str]) -> pd.DataFrame:
    prices = (result[name].lmp for name in ("buses", "hubs"))
    chosen = (each.isel(name=each.indexes["name"].isin(wanted)) for each in prices)
    table = pd.concat([expected(each).to_pandas() for each in chosen], axis=1)
    if unknown := [name for name in wanted if name not in table]:
        raise InputError(f"The result has no bus or hub {listing(map(repr, unknown))}.")
    return table[wanted]


def cut_off_spikes(ax: Axes, values: np.ndarray) -> None:
    """Keep a few extreme prices from flattening all the others, and say what is cut off."""
    if len(values := values[np.isfinite(values)]) < _FEWEST_TO_CUT:
        return
    low, high = np.percentile(values, (2, 98))
    reach = max(high - low, 0.1 * abs(high), 1.0)
    is_low, is_high = values.min() < low - 2 * reach, values.max() > high + 2 * reach
    if is_low or is_high:
        ax.set_ylim(
            low - reach / 2 if is_low else values.min() - reach / 20,
            high + reach / 2 if is_high else values.max() + reach / 20,
        )
        cut = [f"down to {values.min():,.0f}"] * int(is_low) + [f"up to {values.max():,.0f}"] * int(is_high)
        ax.set_title(f"Off the scale: {', '.join(cut)}", loc="right", size="small")


@chart
def schedules(result: xr.DataTree, *, most: int = 20, ax: Axes | None = None) -> Axes:
    """Draw what each transaction requested against what was scheduled, for the `most` largest."""
    trades = in_chunks(group(result, "transactions", "curtailed", "clear"))
    power = {"Requested": trades.p + trades.curtailed, "Scheduled": trades.p}
    table = pd.DataFrame({label: over_horizon(mw, result).to_pandas() for label, mw in power.items()})
    table, title = largest(table, most, "Transactions")
    return common.overlaid_bars(ax, title, table, "Mean MW" if trades.sizes.get("snapshot", 1) > 1 else "MW")


@chart
def rents(result: xr.DataTree, *, most: int = 20, ax: Axes | None = None) -> Axes:
    """Draw the congestion rent of branches over the horizon. `most` is how many of the largest to show."""
    parts = [
        expectation(group(result, name, "rent", "clear").rent).to_pandas().rename(partial(named, component))
        for name, component in BRANCH_GROUPS.items()
    ]
    rent = pd.concat(parts)
    table, title = largest(rent[rent.abs() > 1e-6].to_frame("rent"), most, "Congestion rent by branch")
    rent = table.rent.sort_values(ascending=False)
    ax = axes(ax, title, bar_height(len(rent)))
    ax.barh(
        name_rows(ax, rent.index, "Rent over the horizon"), rent, 0.7, color=np.where(rent < 0, ORANGE, BLUE)
    )
    return ax
