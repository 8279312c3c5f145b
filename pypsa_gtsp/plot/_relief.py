"""The chart of an adjustment auction."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from pypsa_gtsp.errors import InputError
from pypsa_gtsp.plot import _common as common
from pypsa_gtsp.plot._common import COLOURS, GREY, axes, bar_height, chart, group, largest, name_rows
from pypsa_gtsp.settlement import ELEMENT_GROUPS
from pypsa_gtsp.settlement.summary import over_horizon
from pypsa_gtsp.settlement.words import in_words, named


@chart
def overloads(relief: xr.DataTree, *, most: int = 20, ax: Axes | None = None) -> Axes:
    """Draw the `most` largest overloads of an adjustment auction, by the transactions that cause them."""
    if "allocation" not in group(relief, "lines", "usage_price", "relieve"):
        raise InputError("This result holds no allocations. Call relieve with a detail other than 'none'.")
    parts = [
        over_horizon(relief[name].allocation, relief)
        .transpose(..., "transaction")
        .to_pandas()
        .rename(partial(named, component))
        for name, component in ELEMENT_GROUPS.items()
    ]
    table = pd.concat([*parts, _after_outages(relief)])
    table = table[table.sum(axis=1) > 1e-9]
    table, title = largest(table, most, "Overloads by transaction", table.sum(axis=1))
    table = table.iloc[np.argsort(-table.sum(axis=1).to_numpy(), kind="stable")]
    causes = table.sum().nlargest(len(COLOURS) - 1)
    largest_causes = causes.index[causes > 0]
    shares = [*zip(largest_causes, table[largest_causes].T.to_numpy(), COLOURS, strict=False)]
    if (others := table.drop(columns=largest_causes).sum(axis=1)).any():
        shares.append(("Others", others.to_numpy(), GREY))

    ax = axes(ax, title, bar_height(len(table)))
    rows = name_rows(ax, table.index, "Mean MW" if relief["totals"].sizes["snapshot"] > 1 else "MW")
    left = np.zeros(len(table))
    for name, mw, colour in shares:
        ax.barh(rows, mw, 0.7, left, color=colour, label=f" {common.shortened(name)}")
        left = left + mw
    ax.set_xlim(0, 1.04 * left.max(initial=1e-9))
    common.legend_below(ax)
    return ax


def _after_outages(relief: xr.DataTree) -> pd.DataFrame:
    """The mean allocation for each branch's worst outage."""
    rows = relief["contingencies"].to_dataset()
    share = hours_of_rows(relief) / float(relief["totals"].hours.sum())
    table = rows.allocation.transpose(..., "transaction").to_pandas().mul(share, axis=0)
    table = table.groupby([rows[label].to_numpy() for label in ("component", "branch", "outage")]).sum()
    worst = table.loc[table.sum(axis=1).groupby(level=[0, 1]).idxmax()] if len(table) else table
    return worst.set_axis(in_words(relief, worst.index))


def hours_of_rows(relief: xr.DataTree) -> np.ndarray:
    """The expected hours that each row of `contingencies` stands for."""
    rows, hours = relief["contingencies"], relief["totals"].hours.to_pandas()
    return hours.loc[rows["snapshot"].to_numpy()].to_numpy() * np.asarray(rows.coords.get("probability", 1.0))
