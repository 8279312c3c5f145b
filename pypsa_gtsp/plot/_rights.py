"""Charts of financial transmission rights."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from pypsa_gtsp.errors import InputError, require_choice
from pypsa_gtsp.on_disk import in_chunks
from pypsa_gtsp.plot import _common as common
from pypsa_gtsp.plot._common import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    ORANGE,
    axes,
    bar_height,
    chart,
    group,
    largest,
    name_rows,
)
from pypsa_gtsp.settlement import expectation
from pypsa_gtsp.settlement.owners import ftrs_by_owner


@chart
def ftr_payoffs(result: xr.DataTree, *, most: int = 20, ax: Axes | None = None) -> Axes:
    """Draw what the `most` largest rights are owed, against what the rent can pay them."""
    rights = group(result, "ftrs", "paid", "clear")
    table = pd.DataFrame(
        {"Payoff": expectation(rights.payoff).to_pandas(), "Paid": expectation(rights.paid).to_pandas()}
    )
    owed = float(expectation(in_chunks(rights.payoff).clip(min=0)).sum())
    funded = 1 - (table.Payoff - table.Paid).sum() / owed if owed > 0 else 1.0
    table, title = largest(table, most, f"FTR payoffs, {np.floor(1000 * funded + 1e-6) / 10:g}% funded")
    return common.overlaid_bars(ax, title, table, "Money over the horizon")


@chart
def ftr_scenarios(
    result: xr.DataTree, variable: str = "net", *, by: str = "name", most: int = 20, ax: Axes | None = None
) -> Axes:
    """Draw how each right's money varies over the scenarios, or each owner's with `by="owner"`.

    `variable` is "payoff", "paid", "premium" or "net". A dot's area is its scenario's probability.
    """
    rights = group(result, "ftrs", "paid", "clear")
    require_choice("variable", variable, map(str, rights.data_vars))
    require_choice("by", by, ("name", "owner"))
    if "scenario" not in rights.dims:
        raise InputError("This chart takes the result of a network with scenarios.")
    money = (
        in_chunks(rights[variable]).sum("snapshot").load()
        if by == "name"
        else ftrs_by_owner(result, by_scenario=True)[variable]
    )
    # A scenario of probability 0 has no prices.
    money = money.isel(scenario=money.probability.to_numpy() > 0).transpose(by, "scenario")
    words = {"net": "payoffs less premiums", "paid": "payments"}.get(variable, f"{variable}s")
    table, title = largest(money.to_pandas().rename({"": "No owner"}), most, f"FTR {words} by scenario")
    ax, probability = axes(ax, title, bar_height(len(table))), money.probability.to_numpy()
    rows = name_rows(ax, table.index, "Money over the horizon")
    ax.hlines(rows, table.min(axis=1), table.max(axis=1), color=GREY, linewidth=3)
    is_named = table.shape[1] < len(COLOURS)
    for number, ((scenario, values), share) in enumerate(zip(table.items(), probability, strict=True)):
        label = f" {common.shortened(scenario)} ({share:.0%})" if is_named else None if number else "Scenario"
        size = 90 * share / probability.max()
        ax.scatter(
            values,
            rows,
            size,
            COLOURS[number] if is_named else BLUE,
            alpha=0.8,
            linewidths=0,
            label=label,
            zorder=2,
        )
    ax.scatter(
        table @ probability, rows, 160, INK if is_named else ORANGE, marker="|", label="Expectation", zorder=3
    )
    common.legend_below(ax)
    return ax


@chart
def awards(auction: xr.DataTree, *, most: int = 20, ax: Axes | None = None) -> Axes:
    """Draw what each bid of an FTR auction asked for against what it won, for the `most` largest awards."""
    bids = group(auction, "bids", "awarded", "auction_ftrs")
    table = pd.DataFrame({"Bid": bids.mw.to_pandas(), "Awarded": bids.awarded.to_pandas()})
    table, title = largest(table, most, "Awards", table.Awarded)
    return common.overlaid_bars(ax, title, table, "MW")
