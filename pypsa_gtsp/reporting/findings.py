"""What a clearing or a comparison shows, in a few sentences and a table of its constraints."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd
import xarray as xr

from pypsa_gtsp.plot._grid import BRANCH_GROUPS, is_grid_bus
from pypsa_gtsp.reporting.reserves import of_reserves
from pypsa_gtsp.reporting.sections import CENT, Opening, Section, amount, amounts, count, largest_of
from pypsa_gtsp.reporting.uplift import of_uplift
from pypsa_gtsp.settlement import expectation
from pypsa_gtsp.settlement.constraints import KEYS, Constraints
from pypsa_gtsp.settlement.summary import horizon_totals, over_horizon, summary
from pypsa_gtsp.settlement.tree import is_real_time
from pypsa_gtsp.settlement.words import in_words

REMARK = "remark"
"""The attribute of a result that holds a finding which takes the network to make."""


def is_congested(result: xr.DataTree) -> bool:
    return not Constraints(result).table.empty


def of_clearing(result: xr.DataTree, most_rows: int) -> Opening:
    priced = Constraints(result, "report")
    findings = [_main_constraint(result, priced), *_prices(result), *of_reserves(result)]
    findings += [*of_uplift(result), *_funding(result)]
    table = constraint_table(described(result, priced), most_rows)
    return Opening(findings, [table], result, "Real-time market" * is_real_time(result))


def of_comparison(comparison: xr.DataTree, most_rows: int) -> Opening:
    feasible = [str(mode) for mode, ok in comparison["totals"].feasible.to_series().items() if ok]
    if not feasible:
        return Opening(["The market cannot clear in any mode."])
    shown = of_clearing(comparison.sel(mode=feasible[0]), most_rows)
    where = {"gtsp": "Under GTSP", "tsp": "Under TSP"}.get(feasible[0], "Without limits")
    main, *others = shown.findings
    main = f"{where}, {main[0].lower() if main.startswith(('No ', 'Only ')) else main[0]}{main[1:]}"
    findings = [*_gain_from_bidding(comparison, feasible), main, *others]
    tables = [replace(table, title=f"{table.title} {where[0].lower()}{where[1:]}") for table in shown.tables]
    return Opening(findings, tables, shown.mapped)


def described(result: xr.DataTree, priced: Constraints) -> pd.DataFrame:
    """By the constraints' words: their figures, the mean size of their prices, and which way they bind."""
    table, forward, reverse = priced.table, priced.extremes.highest > 0, priced.extremes.lowest < 0
    ends = {
        (component, name): buses
        for group, component in BRANCH_GROUPS.items()
        for name, *buses in zip(*(result[group][key].data for key in ("name", "bus0", "bus1")), strict=True)
    }

    def direction(element: tuple[str, str], is_forward: bool, is_reverse: bool) -> str:
        if is_forward and is_reverse:
            return "both ways"
        if element not in ends:
            return "forward" if is_forward else "reverse"
        return " to ".join(ends[element][:: 1 if is_forward else -1])

    return table.assign(
        direction=list(map(direction, table.index.droplevel("outage"), forward, reverse)),
        price=priced.extremes.mean_size,
    ).set_axis(priced.in_words())


def constraint_table(table: pd.DataFrame, most_rows: int) -> Section:
    shown, whole = table.head(most_rows), table.value.sum()
    cells = {
        "No.": [str(rank + 1) for rank in range(len(shown))],
        "Constraint": list(shown.index),
        "Direction": list(shown.direction),
        "Hours": list(map(count, shown.hours)),
        "Shadow price (per MWh)": amounts(shown.price),
        "Value": amounts(shown.value),
    }
    if len(table) > 1 and whole > CENT:
        cells["Share"] = [f"{value / whole:z.1%}" for value in shown.value]
    if shown.overload.any():
        cells["Most overload (MW)"] = amounts(shown.overload)
    note = f"{largest_of(len(shown), len(table))} Value is shadow price times flow, summed over the hours."
    return Section("Constraints", pd.DataFrame(cells), 3, note.strip())


def why_underfunded(result: xr.DataTree, funding: xr.DataTree) -> str:
    """From the result of `ftr_funding`: the limit that the rights oversell most."""
    rows = funding["constraints"].to_dataset()
    if not rows.deficit.size or rows.deficit.max() < CENT:
        return ""
    worst = rows.isel(constraint=int(rows.deficit.to_numpy().argmax()))
    (words,) = in_words(result, [tuple(worst[key].item() for key in KEYS)])
    rights, grid, price = (abs(worst[key].item()) for key in ("ftr_flow", "flow", "shadow_price"))
    return (
        f"That is because they were oversold: together they would put {amount(rights)} MW on {words}, "
        f"which carries {amount(grid)} MW. Each excess MW is owed {amount(price)} per hour, "
        "but collects no rent."
    )


def _main_constraint(result: xr.DataTree, priced: Constraints) -> str:
    if priced.table.empty:
        return "No limit has a price."
    table, words, hours = priced.table, priced.in_words(), float(result["totals"].hours.sum())
    first, whole = table.iloc[0], table.value.sum()
    when = f" in {count(first.hours)} of {count(hours)} hours" if priced.frames.size > 1 else ""
    if len(table) == 1:
        price = described(result, priced).price.iloc[0]
        return f"Only {words[0]} binds{when}, at a shadow price of {amount(price)} per MWh."
    share = (
        f", or {first.value / whole:.0%} of the value of all {len(table):,} binding constraints"
        if whole > CENT
        else ""
    )
    text = f"{words[0]} matters most: it binds{when} and is worth {amount(first.value)}{share}."
    return text if len(table) < 3 else f"{text} Next come {words[1]} and {words[2]}."


def _prices(result: xr.DataTree) -> Iterator[str]:
    buses = result["buses"]
    price = over_horizon(buses.lmp, result).to_series()
    if (price := price[is_grid_bus(buses)].dropna()).empty:
        return
    yield price_range(price, buses.lmp.size > buses.sizes["name"], "at every bus", "at bus")


def price_range(price: pd.Series, is_mean: bool, everywhere: str, at: str) -> str:
    if price.max() - price.min() < CENT:
        return f"The {'mean ' * is_mean}price is {amount(price.max())} per MWh {everywhere}."
    low, high = (f"{amount(price[name])} {at} {name}" for name in (price.idxmin(), price.idxmax()))
    return f"{'Mean prices' if is_mean else 'Prices'} per MWh run from {low} to {high}."


def _funding(result: xr.DataTree) -> Iterator[str]:
    if not result["ftrs"].sizes["name"]:
        return
    totals = horizon_totals(result)
    payoff, short = float(totals.ftr_payoff), float(totals.ftr_shortfall)
    if short < CENT:
        yield f"The rights' payoffs come to {amount(payoff)}, and the rent pays them in full."
    else:
        text = f"The rights are owed {amount(payoff)}, but the rent falls {amount(short)} short of that."
        yield f"{text} {result.attrs.get(REMARK, '')}".strip()


def _gain_from_bidding(comparison: xr.DataTree, feasible: list[str]) -> Iterator[str]:
    if "gtsp" not in feasible or not comparison["transactions"].sizes["name"]:
        return
    figures = summary(comparison.sel(mode="gtsp")).total
    requested = figures.curtailed_mwh + figures.scheduled_mwh
    cut = f"curtails {amount(figures.curtailed_mwh)} of the {amount(requested)} MWh requested"
    if "tsp" not in feasible:
        yield f"The grid cannot run every transaction in full (TSP). Letting them bid (GTSP) {cut}."
        return
    loss = expectation(comparison["totals"].efficiency_loss)
    if (gain := float(loss.sel(mode="tsp") - loss.sel(mode="gtsp"))) < CENT:
        yield "Letting transactions bid for transmission (GTSP) gains nothing over running all in full (TSP)."
    else:
        yield (
            f"Letting transactions bid for transmission (GTSP) gives {amount(gain)} more welfare than "
            f"running all in full (TSP). GTSP {cut}, "
            "where transactions are worth less than they cost to carry."
        )
