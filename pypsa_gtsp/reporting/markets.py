"""What the settlement of both markets shows, in a few sentences and a table by owner."""

from collections.abc import Iterator

import pandas as pd
import xarray as xr

from pypsa_gtsp.reporting.sections import CENT, Opening, Section, amount, amounts, largest_of
from pypsa_gtsp.settlement import expectation
from pypsa_gtsp.settlement.markets.owners import profits_by_owner
from pypsa_gtsp.settlement.summary import horizon_totals, over_horizon

_HEADINGS = {"day_ahead": "Day-ahead", "ftr_net": "FTRs"}


def of_markets(settlement: xr.DataTree, most_rows: int) -> Opening:
    findings = [_congestion(settlement), *_spread(settlement), *_virtual_bids(settlement)]
    return Opening(findings, list(_owners(settlement, most_rows)))


def _congestion(settlement: xr.DataTree) -> str:
    totals = horizon_totals(settlement)
    rent, kept = float(totals.day_ahead_rent), float(totals.balancing_congestion)
    text = f"The day-ahead market collects a congestion rent of {amount(rent)}."
    if abs(kept) < CENT:
        return f"{text} The deviations in real time do not change what the operator collects."
    if kept > 0:
        return f"{text} The deviations in real time add {amount(kept)}."
    return f"{text} The deviations in real time cost the operator {amount(-kept)}."


def _spread(settlement: xr.DataTree) -> Iterator[str]:
    if (spread := over_horizon(settlement["buses"].spread, settlement).to_series().dropna()).empty:
        return
    words = "The mean day-ahead price less the mean real-time price, per MWh,"
    if spread.max() - spread.min() < CENT:
        yield f"{words} is {amount(spread.max())} at every bus."
    else:
        low, high = (f"{amount(spread[bus])} at bus {bus}" for bus in (spread.idxmin(), spread.idxmax()))
        yield f"{words} runs from {low} to {high}."


def _virtual_bids(settlement: xr.DataTree) -> Iterator[str]:
    if settlement["virtual_bids"].sizes["name"]:
        profit = float(expectation(settlement["virtual_bids"].profit).sum())
        yield f"Virtual bids {'lose' if profit < -CENT else 'earn'} {amount(abs(profit))} in all."


def _owners(settlement: xr.DataTree, most_rows: int) -> Iterator[Section]:
    if not (table := profits_by_owner(settlement)).index.any():
        return
    shown = table.loc[table.net.abs().nlargest(most_rows).index].sort_values("net", ascending=False)
    cells = {"Owner": [owner or "(none)" for owner in shown.index]} | {
        _HEADINGS.get(name, name.replace("_", " ").capitalize()): amounts(shown[name])
        for name in table.columns
        if name == "net" or table[name].abs().max() >= CENT
    }
    yield Section("Owners", pd.DataFrame(cells), 1, largest_of(len(shown), len(table)))
