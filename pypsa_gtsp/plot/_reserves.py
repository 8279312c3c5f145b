"""The chart of who holds each reserve."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from pypsa_gtsp.plot import _common as common
from pypsa_gtsp.plot._common import COLOURS, GREY, INK, axes, chart, group
from pypsa_gtsp.settlement.summary import over_horizon

_NOTHING_MW = 1e-6
_STYLES: dict[str, dict[str, Any]] = {
    "Other units": {"color": GREY},
    "From other reserves": {"facecolor": "white", "edgecolor": GREY},
    "Shortage": {"facecolor": "white", "edgecolor": INK, "hatch": "////"},
}


@chart
def reserves(result: xr.DataTree, *, most: int = 20, ax: Axes | None = None) -> Axes:
    """Draw which units hold each of the `most` largest reserves, and its price, as means over the horizon."""
    required, offers = (
        group(result, *each, "clear") for each in (("reserves", "price"), ("reserve_offers", "p"))
    )
    table = pd.DataFrame(
        {key: over_horizon(required[key], result).to_pandas() for key in ("procured", "shortage", "price")}
    )
    table, title = common.largest(table, most, "Who holds each reserve", table.procured + table.shortage)
    held = over_horizon(offers.p, result).to_pandas()
    by_unit = held.groupby([offers[label].to_series() for label in ("reserve", "unit")]).sum().unstack()
    by_unit = by_unit.reindex(table.index).fillna(0.0)
    leading = by_unit.sum().nlargest(len(COLOURS) - 1).index
    rest = by_unit.drop(columns=leading).sum(axis=1), table.procured - by_unit.sum(axis=1), table.shortage
    parts: list[tuple[str, pd.Series, dict[str, Any]]] = [
        *(
            (f" {common.shortened(unit)}", by_unit[unit], {"color": c})
            for unit, c in zip(leading, COLOURS, strict=False)
        ),
        *((label, mw, style) for (label, style), mw in zip(_STYLES.items(), rest, strict=True)),
    ]
    ax = axes(ax, title, common.bar_height(len(table)) + 0.9)
    is_mean = required.price.size > required.sizes["name"]
    rows, left = common.name_rows(ax, table.index, "Mean MW" if is_mean else "MW"), np.zeros(len(table))
    for label, mw, style in parts:
        if (shown := mw.to_numpy() > _NOTHING_MW).any():
            ax.barh(rows[shown], mw[shown], 0.7, left=left[shown], label=label, **style)
            left += mw.to_numpy()
    for row, end, price in zip(rows, left, table.price, strict=True):
        ax.annotate(
            f"{price:z,.2f} per MWh",
            (end, row),
            (5, 0),
            textcoords="offset points",
            va="center",
            size="small",
        )
    ax.set_xlim(0, 1.3 * left.max(initial=1.0))
    common.legend_below(ax)
    return ax
