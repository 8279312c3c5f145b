"""The tables by month of a clearing that spans several."""

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_gtsp.plot._grid import is_grid_bus
from pypsa_gtsp.reporting.sections import CENT, Section, amounts, count, largest_of
from pypsa_gtsp.settlement import expectation
from pypsa_gtsp.settlement.summary import over_horizon

_TOTALS = {
    "congestion_rent": "Congestion rent",
    "reserve_payment": "Reserve payment",
    "penalty_cost": "Penalty cost",
    "ftr_payoff": "FTR payoff",
    "ftr_shortfall": "FTR shortfall",
}
_HOURS_IN_A_WEEK = 168


def months_of(result: xr.DataTree) -> dict[pd.Period, np.ndarray]:
    """The positions of each month's snapshots. Snapshots that are no times have no months."""
    snapshots = result["totals"].indexes["snapshot"]
    if not isinstance(snapshots, pd.DatetimeIndex):
        return {}
    months = snapshots.to_period("M")
    return {month: np.flatnonzero(months == month) for month in months.unique().sort_values()}


def is_long(result: xr.DataTree) -> bool:
    return len(months_of(result)) > 1 or result["totals"].sizes["snapshot"] >= _HOURS_IN_A_WEEK


def monthly_tables(result: xr.DataTree, most_rows: int) -> list[Section]:
    if len(months := months_of(result)) < 2:
        return []
    return [
        _totals(result, months),
        *([_rights(result, months, most_rows)] * bool(result["ftrs"].sizes["name"])),
    ]


def _totals(result: xr.DataTree, months: dict[pd.Period, np.ndarray]) -> Section:
    totals, buses = result["totals"].to_dataset(), result["buses"]
    means = (over_horizon(buses.lmp.isel(snapshot=at), result).to_series() for at in months.values())
    prices = pd.DataFrame([mean[is_grid_bus(buses)] for mean in means])
    cells = {
        "Month": [month.strftime("%b %Y") for month in months],
        "Hours": [count(float(totals.hours[at].sum())) for at in months.values()],
        "Cheapest bus (per MWh)": amounts(prices.min(axis=1)),
        "Mean price (per MWh)": amounts(prices.mean(axis=1)),
        "Most expensive bus (per MWh)": amounts(prices.max(axis=1)),
    }
    for name in filter(totals.__contains__, _TOTALS):
        money = [float(expectation(totals[name].isel(snapshot=at))) for at in months.values()]
        if name == "congestion_rent" or np.abs(money).max() >= CENT:
            cells[_TOTALS[name]] = amounts(money)
    return Section("By month", pd.DataFrame(cells), 1, "A bus's price is its mean over the month.")


def _rights(result: xr.DataTree, months: dict[pd.Period, np.ndarray], most_rows: int) -> Section:
    payoff = result["ftrs"].payoff
    table = pd.DataFrame(
        {
            month.strftime("%b %Y"): expectation(payoff.isel(snapshot=at)).to_series()
            for month, at in months.items()
        }
    )
    shown = table.loc[table.abs().sum(axis=1).nlargest(most_rows).index] if len(table) > most_rows else table
    cells = shown.assign(Total=shown.sum(axis=1)).map("{:z,.0f}".format).rename_axis("Name").reset_index()
    note = f"{largest_of(len(shown), len(table))} Payoffs are shown before any proration."
    return Section("FTR payoffs by month", cells, 1, note.strip())
