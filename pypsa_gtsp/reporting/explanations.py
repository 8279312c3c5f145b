"""The findings and tables of what `explain` returns."""

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_gtsp.components.variables import PRICE
from pypsa_gtsp.reporting.findings import constraint_table
from pypsa_gtsp.reporting.sections import CENT, NOTHING, Opening, Section, amount, amounts, count, largest_of
from pypsa_gtsp.settlement.constraints import CONSTRAINT
from pypsa_gtsp.settlement.summary import over_horizon

_MONEY = {
    "FTR": "The rights' payoffs come to {}.",
    "Transaction": "The transactions' charges come to {}.",
    "Load": "The loads pay {} beyond the energy component.",
    "VirtualBid": "The virtual bids pay {} beyond the energy component.",
    "Bid": "The bids pay {} beyond the energy component.",
}


def explained_totals(data: xr.Dataset) -> xr.Dataset:
    """A path's means or a portfolio's sums, and those by constraint."""
    if data.attrs["kind"] == "constraints":
        return data[["hours", "mean_shadow_price", "value", "overload"]]
    if data.attrs["kind"] == "path_explanation":
        parts = {
            name: over_horizon(data[name], data)
            for name in ("price_difference", "loss", "other", "contribution")
        }
    else:
        names = [name for name in ("total", "loss", "other", "energy", "contribution") if name in data]
        parts = {name: data[name].sum("name", keep_attrs=True) for name in names}
    return xr.Dataset(parts)


def of_constraints(data: xr.Dataset, most_rows: int) -> Opening:
    table = (
        data.drop_dims(set(data.dims) - {CONSTRAINT})
        .to_dataframe()
        .rename(columns={"mean_absolute_price": "price"})
    )
    findings, tables = _ranges(data, most_rows)
    return Opening(
        ["No limit has a price."] * table.empty + findings, [constraint_table(table, most_rows), *tables]
    )


def of_path(data: xr.Dataset, most_rows: int) -> Opening:
    totals, path = explained_totals(data), "from {source} to {sink}".format(**data.attrs)
    binds = (abs(data.shadow_price) > NOTHING).astype(float).assign_attrs(units="1")
    share = over_horizon(binds, data).to_series()
    size = over_horizon(abs(data.contribution).assign_attrs(units=PRICE), data).to_series()
    rows = size[size > NOTHING].sort_values(ascending=False, kind="stable").index
    shown = rows[:most_rows]

    def while_binding(name: str) -> pd.Series:
        return (over_horizon((data[name] * binds).assign_attrs(units="1"), data).to_series() / share)[shown]

    contribution = totals.contribution.to_series()
    cells = {
        "Constraint": list(shown),
        "Hours": list(map(count, share[shown] * float(data.hours.sum()))),
        "Shadow price (per MWh)": amounts(while_binding("shadow_price")),
        "Shift factor": [f"{factor:z.4f}" for factor in while_binding("shift_factor")],
        "Contribution (per MWh)": amounts(contribution[shown]),
    }
    is_mean = data.price_difference.size > 1
    note = (
        " A contribution is a mean over all hours. "
        "Shadow prices and shift factors are means over the hours in which the constraint binds." * is_mean
    )
    table = Section(
        "By constraint", pd.DataFrame(cells), 1, (largest_of(len(shown), len(rows)) + note).strip()
    )
    finding = (
        f"The {'mean ' * is_mean}price difference {path} is {amount(float(totals.price_difference))} per MWh."
    )
    findings, tables = _ranges(data, most_rows)
    return Opening(
        [finding + _main_cause(contribution), *findings], [table, *tables], title=f"Price difference {path}"
    )


def of_portfolio(data: xr.Dataset, most_rows: int) -> Opening:
    kind, money = data.attrs["explained"], data.contribution.transpose("name", CONSTRAINT).to_pandas()
    net, size = money.sum(), money.abs().sum()
    rows = net[size > NOTHING].abs().sort_values(ascending=False, kind="stable").index
    shown = money[rows[:most_rows]]
    cells = {
        "Constraint": list(shown.columns),
        "Positive": amounts(shown.clip(lower=0).sum()),
        "Negative": amounts(shown.clip(upper=0).sum()),
        "Net": amounts(shown.sum()),
    }
    by_constraint = Section("By constraint", pd.DataFrame(cells), 1, largest_of(shown.shape[1], len(rows)))
    own = data.total.to_series()
    own = own[own.abs().sort_values(ascending=False, kind="stable").index[:most_rows]]
    causes = [_largest(money.loc[name]) for name in own.index]
    cells = {
        "Name": list(own.index),
        "Driver": [name for name, _ in causes],
        "Contribution": amounts(part for _, part in causes),
        "Total": amounts(own),
    }
    by_name = Section("By name", pd.DataFrame(cells), 2, largest_of(len(own), len(money)))
    finding = _MONEY.get(kind, "They earn {} beyond the energy component.").format(
        amount(float(data.total.sum()))
    )
    findings, tables = _ranges(data, most_rows)
    return Opening(
        [finding + _main_cause(net), *findings],
        [by_constraint, by_name, *tables],
        title=f"{kind} money by constraint",
    )


def _largest(parts: pd.Series) -> tuple[str, float]:
    if not (parts.abs() > NOTHING).any():
        return "", 0.0
    return parts.abs().idxmax(), parts[parts.abs().idxmax()]


def _main_cause(parts: pd.Series) -> str:
    name, part = _largest(parts)
    return (
        f" The largest part, {amount(part)}, comes from {name}."
        if name
        else " No constraint contributes to it."
    )


def _ranges(data: xr.Dataset, most_rows: int) -> tuple[list[str], list[Section]]:
    """Where the command has added the ranges: the prices that are one of many, the widest first."""
    if "low" not in data:
        return [], []
    width = (data.high - data.low).to_numpy()
    if not len(wide := np.flatnonzero(width > CENT)):
        return ["Every one of these prices is unique."], []
    shown = wide[np.argsort(-width.ravel()[wide], kind="stable")[:most_rows]]
    places = zip(map(str, data.low.dims), np.unravel_index(shown, width.shape), strict=True)
    cells = {dim.capitalize(): list(map(str, data.indexes[dim][at])) for dim, at in places}
    ends = {
        f"{end.capitalize()} (per MWh)": amounts(data[end].to_numpy().ravel()[shown])
        for end in ("low", "high")
    }
    table = Section(
        "Prices that are not unique",
        pd.DataFrame(cells | ends),
        len(cells),
        largest_of(len(shown), len(wide)),
    )
    return [f"Not unique: {len(wide):,} of these {width.size:,} prices."], [table]
