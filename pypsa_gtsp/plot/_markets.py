"""Charts of the settlement between the day-ahead and the real-time market."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from pypsa_gtsp.errors import InputError, suggestion
from pypsa_gtsp.plot import _common as common
from pypsa_gtsp.plot._clearing import cut_off_spikes
from pypsa_gtsp.plot._common import BLUE, GREY, INK, ORANGE, axes, chart, group
from pypsa_gtsp.settlement.summary import expected, over_horizon

# A week of five-minute prices still shows its spikes.
_MOST_STEPS = 2500


@chart
def spread(settlement: xr.DataTree, location: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the day-ahead and the real-time price at a bus or hub, and their spread, over time.

    By default it takes the bus at which the two prices differ most.
    """
    buses, hubs = (group(settlement, name, "spread", "settle_markets") for name in ("buses", "hubs"))
    if location is None:
        size = over_horizon(abs(buses.spread).assign_attrs(buses.spread.attrs), settlement)
        location = str(size.to_series().fillna(0).idxmax())
    if not (found := [each for each in (buses, hubs) if location in each.indexes["name"]]):
        known = [*buses.indexes["name"], *hubs.indexes["name"]]
        raise InputError(f"The settlement has no bus or hub {location!r}.{suggestion(location, known)}")
    table = pd.DataFrame(
        {name: expected(each).to_pandas() for name, each in found[0].sel(name=location).items()}
    )
    table, period = common.coarser(table) if len(table) > _MOST_STEPS else (table, "")
    ax = axes(ax, f"Both prices at {common.shortened(location)}")
    time = common.time_axis(ax, table.index)
    # A price holds for its whole snapshot, so the last one is drawn to its end.
    table = pd.concat([table, table.iloc[-1:]])
    ax.fill_between(
        time, table.spread, step="post", color=GREY, linewidth=0, label="Day-ahead less real-time"
    )
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.step(time, table.real_time_lmp, where="post", color=ORANGE, linewidth=1, label="Real-time")
    ax.step(time, table.day_ahead_lmp, where="post", color=BLUE, linewidth=1.4, label="Day-ahead")
    cut_off_spikes(ax, np.ravel(table))
    ax.set_ylabel(f"Price per MWh{period}")
    ax.grid(axis="y", color=GREY, linewidth=0.5)
    ax.margins(x=0)
    common.legend_below(ax)
    return ax
