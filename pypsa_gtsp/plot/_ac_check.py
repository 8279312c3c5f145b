"""The chart of an AC check."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.plot import _common as common
from pypsa_gtsp.settlement import ELEMENT_GROUPS


@common.chart
def ac_loadings(check: xr.DataTree, *, most: int = 20, ax: Axes | None = None) -> Axes:
    """Draw each element's highest AC loading, and inside it the linear model's in the same snapshot."""
    parts = []
    for name in ELEMENT_GROUPS:
        group = common.group(check, name, "linear_loading", "check_ac")
        ac, linear = (100 * by_frame(each.to_numpy()) for each in (group.loading, group.linear_loading))
        worst = np.nan_to_num(ac, nan=-1.0).argmax(axis=0), np.arange(ac.shape[1])
        parts.append(pd.DataFrame({"AC": ac[worst], "Linear": linear[worst]}, group["name"].to_numpy()))
    table = pd.concat(parts).replace(np.inf, np.nan).dropna().sort_values("AC", ascending=False)
    table, title = common.largest(table, most, "Highest loading", table["AC"])
    ax = common.overlaid_bars(ax, title, table, "% of the limit")
    ax.axvline(100, color=common.RED, linestyle=":")
    return ax
