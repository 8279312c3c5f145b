"""Duration curves: for how many hours a price is at least so high."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.on_disk import piece_length
from pypsa_gtsp.plot import _common as common
from pypsa_gtsp.plot._clearing import cut_off_spikes
from pypsa_gtsp.plot._common import COLOURS, GREY, axes, chart, group
from pypsa_gtsp.plot._grid import is_grid_bus
from pypsa_gtsp.settlement.constraints import Constraints, expected_hours, frames_of

_PERCENTILES = {"Most expensive bus": 100, "Median bus": 50, "Cheapest bus": 0}


@chart
def price_durations(result: xr.DataTree, *, ax: Axes | None = None) -> Axes:
    """Draw the duration curves of each snapshot's highest, median and lowest price at a grid bus."""
    buses, frames = group(result, "buses", "lmp", "clear"), frames_of(result, "This chart")
    lmp, length = buses.lmp.transpose(*frames.dims, "name"), piece_length(buses.lmp.size // frames.shape[-1])
    parts = (
        lmp.isel(snapshot=slice(at, at + length)).to_numpy() for at in range(0, frames.shape[-1], length)
    )
    levels = [np.percentile(part[..., is_grid_bus(buses)], [*_PERCENTILES.values()], -1) for part in parts]
    table = pd.DataFrame(dict(zip(_PERCENTILES, map(np.ravel, np.concatenate(levels, -1)), strict=True)))
    return _curves(axes(ax, "Price duration"), table, _hours(result), "Price per MWh")


@chart
def constraint_durations(result: xr.DataTree, *, most: int = 6, ax: Axes | None = None) -> Axes:
    """Draw a duration curve of the absolute shadow price for each of the `most` largest constraints.

    Constraints are ranked by value: shadow price times flow, summed over the horizon.
    """
    priced = Constraints(result, "This chart")
    prices = abs(priced.shadow_prices(most))
    table = pd.DataFrame(by_frame(prices.to_numpy()), columns=prices.indexes["constraint"])
    count = f" (largest {most} of {len(priced.table):,})" * (len(priced.table) > most)
    ax = axes(ax, f"Duration of constraints{count}")
    return _curves(ax, table.where(table > 0), _hours(result), "Shadow price per MWh", columns=2)


def _hours(result: xr.DataTree) -> np.ndarray:
    return expected_hours(frames_of(result, "This chart"), result["totals"].hours)


def _curves(ax: Axes, table: pd.DataFrame, hours: np.ndarray, unit: str, columns: int = 3) -> Axes:
    for number, (name, column) in enumerate(table.items()):
        values = column.dropna().sort_values(ascending=False)
        colour, label = COLOURS[number % len(COLOURS)], f" {common.shortened(name, 40)}"
        edges = np.r_[0, hours[values.index].cumsum()]
        ax.stairs(values, edges, baseline=None, linewidth=1.5, color=colour, label=label)
    cut_off_spikes(ax, table.to_numpy())
    ax.set(xlabel="Hours at or above the price", ylabel=unit)
    ax.set_xlim(left=0)
    ax.xaxis.set_major_formatter(FuncFormatter(common.number))
    ax.grid(axis="y", color=GREY, linewidth=0.5)
    if table.empty:
        common.say_empty(ax)
    common.legend_below(ax, columns)
    return ax
