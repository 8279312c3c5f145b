"""The chart of an AC check."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.plot import _common as common
from pypsa_gtsp.settlement import ELEMENT_GROUPS
from pypsa_gtsp.settlement.words import named


@common.chart
def ac_loadings(check: xr.DataTree, *, most: int = 20, ax: Axes | None = None) -> Axes:
    """Draw the highest AC loading of each branch, with the linear loading of the same snapshot inside it."""
    parts = []
    for name, component in ELEMENT_GROUPS.items():
        group = common.group(check, name, "linear_loading", "check_ac")
        ac, linear = (100 * by_frame(each.to_numpy()) for each in (group.loading, group.linear_loading))
        worst = np.nan_to_num(ac, nan=-1.0).argmax(axis=0), np.arange(ac.shape[1])
        labels = [named(component, str(each)) for each in group["name"].to_numpy()]
        parts.append(pd.DataFrame({"AC": ac[worst], "Linear": linear[worst]}, labels))
    table = pd.concat(parts).replace(np.inf, np.nan).dropna().sort_values("AC", ascending=False)
    table, title = common.largest(table, most, "Highest loading", table["AC"])
    ax = common.overlaid_bars(ax, title, table, "% of the limit")
    ax.axvline(100, color=common.RED, linestyle=":")
    return ax
