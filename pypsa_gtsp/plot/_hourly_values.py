"""The chart of values by snapshot."""

from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from pypsa_gtsp.errors import InputError
from pypsa_gtsp.plot import _common as common


@common.chart
def hourly_values(valuation: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the value in each snapshot, from a study with `by_snapshot=True`.

    A valuation gets a line for each size. `substitute` gets one for the generation and one for the transfer.
    """
    if (
        not isinstance(valuation, xr.Dataset)
        or "by_snapshot" not in valuation.attrs
        or "snapshot" not in valuation.dims
    ):
        raise InputError(
            "This chart takes the result of a valuation or of substitute, with by_snapshot=True."
        )
    if "joint_value" in valuation:
        table = valuation[["generation_value", "transfer_value"]].reset_coords(drop=True).to_dataframe()
        table = table.set_axis(["Generation", "Transfer capability"], axis=1)
    else:
        values = valuation["value"] if "mw" in valuation.dims else valuation["value"].expand_dims("mw")
        table = values.transpose("snapshot", "mw").to_pandas().rename(columns=lambda mw: f"{mw:,g} MW")
    shown, means = common.coarser(table)
    ax = common.axes(ax, f"Value by snapshot{means}")
    edges = common.time_axis(ax, shown.index)
    for (label, each), colour in zip(shown.items(), cycle(common.COLOURS)):
        ax.plot(edges, np.r_[each, each.iloc[-1]], drawstyle="steps-post", color=colour, label=label)
    ax.set_ylabel("Money in the snapshot")
    ax.grid(color=common.GREY, linewidth=0.5)
    ax.yaxis.set_major_formatter(FuncFormatter(common.number))
    common.legend_below(ax)
    return ax
