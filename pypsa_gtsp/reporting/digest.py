"""A result boiled down to text: a few notes, its headline figures and its main tables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_gtsp.components.variables import MONEY
from pypsa_gtsp.on_disk import in_chunks
from pypsa_gtsp.plot._common import MODE_NAMES
from pypsa_gtsp.reporting.contents import Listing, Result, contents_of, group_of
from pypsa_gtsp.reporting.explanations import explained_totals
from pypsa_gtsp.reporting.headline import headline_totals
from pypsa_gtsp.reporting.notes import notes_on
from pypsa_gtsp.reporting.sections import (
    NOTHING,
    Opening,
    Section,
    amount,
    amounts,
    is_ever_nonzero,
    label,
    largest_of,
)
from pypsa_gtsp.settlement.constraints import CONSTRAINT
from pypsa_gtsp.settlement.owners import ftrs_by_owner
from pypsa_gtsp.settlement.summary import horizon_totals, over_horizon
from pypsa_gtsp.settlement.words import branch_words, outage_words

_HEADINGS = {
    "p": "Power",
    "lmp": "LMP",
    "mw": "Size",
    "ftr_flow": "FTR flow",
    "trade_value": "Value of bids and transactions",
    "day_ahead": "Day-ahead",
    "day_ahead_lmp": "Day-ahead LMP",
    "real_time_lmp": "Real-time LMP",
    "day_ahead_rent": "Day-ahead rent",
    "deficit": "Deficit (or surplus, if negative)",
    "ram": "RAM",
    "redispatch_mwh": "Redispatch",
}
_SETTLEMENT_TOTALS = {"total_payoff": "payoff", "total_premium": "premium", "total_net": "net"}
_OWNERS = Listing("Owners", "", "payoff premium net")
# Most markets have none of these.
_HIDDEN_IF_ZERO = (
    *("other_cost", "capital_cost", "unallocated_cost", "other_deficit", "loss", "premium"),
    *("penalty_cost", "overload", "unrelieved", "unrelieved_cost", "by_contract", "uplift", "other"),
    *(
        "shortage",
        "shortage_cost",
        "uplift_charge",
        "reserve_charge",
        "contingency_charges",
        "transmission_payment",
    ),
)


@dataclass(frozen=True)
class Digest:
    title: str
    notes: list[str]
    headline: Section
    tables: list[Section]
    opening: Opening

    @classmethod
    def of(cls, result: Result, most_rows: int) -> Digest:
        contents = contents_of(result)
        tables = [_table(result, listing, most_rows) for listing in contents.listings]
        if result.attrs.get("kind") == "ftr_settlement" and (result["owner"] != "").any():
            tables.insert(0, _table(ftrs_by_owner(result), _OWNERS, most_rows))
        opening = contents.opening(result, most_rows) if contents.opening else Opening()
        tables = [table for table in tables if len(table.cells)]
        return cls(
            opening.title or contents.title, list(notes_on(result)), _headline(result), tables, opening
        )


def totals_of(result: Result) -> xr.Dataset:
    """The figures that stand for the whole result."""
    if isinstance(result, xr.DataTree):
        return horizon_totals(result)
    if result.attrs.get("kind") == "ftr_settlement":
        totals = {
            new: result[old].sum().assign_attrs(units=MONEY, long_name=new)
            for old, new in _SETTLEMENT_TOTALS.items()
        }
        return xr.Dataset(totals)
    return explained_totals(result) if CONSTRAINT in result.dims else result


def _headline(result: Result) -> Section:
    totals = headline_totals(result) if isinstance(result, xr.DataTree) else totals_of(result)
    if isinstance(result, xr.Dataset):
        totals = totals[[name for name, values in totals.items() if not values.ndim]]
    shown = [
        name for name, values in totals.items() if name not in _HIDDEN_IF_ZERO or is_ever_nonzero(values)
    ]
    totals = totals[[name for name in shown if name != "critical_factor"]].reset_coords(drop=True)
    headings = {name: _heading(str(name), values) for name, values in totals.items()}
    if not totals.dims:
        money = [name for name, values in totals.items() if values.attrs.get("units") == MONEY]
        sums = dict(zip(money, amounts(totals[name].item() for name in money), strict=True))
        cells = [(headings[name], sums.get(name) or _texts(values)[0]) for name, values in totals.items()]
        return Section("Totals", pd.DataFrame(cells, columns=["", "Total"]))
    frame = totals.to_dataframe()
    texts = pd.DataFrame(
        {
            headings[name]: _texts(totals[name].broadcast_like(totals).transpose(*frame.index.names))
            for name in frame
        },
        frame.index,
    )
    if list(totals.dims) == ["mode"]:
        return Section(
            "Totals", texts.T.rename(columns=MODE_NAMES).rename_axis(index="", columns=None).reset_index()
        )
    labels = frame.index.to_frame(index=False).map(label).rename(columns=str.capitalize)
    return Section("Totals", pd.concat([labels, texts.reset_index(drop=True)], axis=1), labels.shape[1])


def _table(result: Result, listing: Listing, most_rows: int) -> Section:
    data = in_chunks(group_of(result, listing.group))
    # A result of an earlier release lacks some variables.
    leading, *others = listing.variables.split()
    if leading not in data:
        return Section(listing.title, pd.DataFrame())
    names = [leading] + [
        n for n in others if n in data and (n not in _HIDDEN_IF_ZERO or is_ever_nonzero(data[n]))
    ]
    if not result.attrs.get("find_must_run"):
        names = [name for name in names if name != "must_run"]
    first = data[names[0]] if data[names[0]].ndim else data[names[0]].expand_dims("mw")
    dim = next(dim for dim in first.dims if dim not in ("mode", "scenario", "snapshot"))
    sizes = over_horizon(abs(first).fillna(0).assign_attrs(first.attrs), result)
    size = (sizes.max("mode") if "mode" in sizes.dims else sizes).to_numpy()
    rows = np.flatnonzero(size > NOTHING) if listing.only_nonzero else np.arange(len(size))
    notes = []
    if len(rows) > most_rows:
        notes.append(largest_of(most_rows, len(rows)))
        rows = rows[np.argsort(-size[rows], kind="stable")[:most_rows]]
    data = (data if dim in data.dims else data.expand_dims(dim)).isel({dim: rows})

    labels = [
        name for name in [dim, *listing.labels.split()] if name in data.coords and data[name].dims == (dim,)
    ]
    columns = {_heading(str(name), data[name]): _labels(result, data[name]) for name in labels}
    columns = {heading: texts for heading, texts in columns.items() if any(texts)}
    label_count = len(columns)
    for name in names:
        values = data[name]
        if listing.unsigned and values.attrs["units"] != MONEY and _changes_sign(values, dim):
            values = abs(values).assign_attrs(values.attrs)
            notes.append(
                f"{_heading(name, values).split(' (')[0]} changes sign, so it is a mean of absolute values."
            )
        values = over_horizon(values, result)
        if "mode" in values.dims:
            by_mode = {MODE_NAMES[str(mode)]: values.sel(mode=mode) for mode in values["mode"].to_numpy()}
            columns |= {heading: _texts(part) for heading, part in by_mode.items()}
        else:
            columns[_heading(name, values)] = _texts(values)
    title = f"{listing.title}{_unit(first)}" if "mode" in first.dims else listing.title
    return Section(title, pd.DataFrame(columns), label_count, " ".join(notes))


def _changes_sign(values: xr.DataArray, dim: Any) -> bool:
    frames = [other for other in values.dims if other != dim]
    return bool(((values > NOTHING).any(frames) & (values < -NOTHING).any(frames)).any())


def _heading(name: str, values: xr.DataArray) -> str:
    words = name.removesuffix("_mw").replace("_", " ").capitalize().replace("Ftr", "FTR")
    return _HEADINGS.get(name, words) + _unit(values)


def _unit(values: xr.DataArray) -> str:
    units = values.attrs.get("units", "1")
    return "" if units in ("1", MONEY) else f" ({units.replace('currency/', 'per ')})"


def _texts(values: xr.DataArray) -> list[str]:
    numbers = values.to_numpy().ravel()
    if values.dtype == bool:
        return ["yes" if value else "no" for value in numbers]
    if values.attrs.get("units") == "1":
        return [f"{value:z,.4g}" if abs(value) < 1e4 else amount(value) for value in numbers]
    return amounts(numbers)


def _labels(result: Result, values: xr.DataArray) -> list[str]:
    """An outage is named with the types of its branches. So is a branch, unless its row gives the type."""
    texts = list(map(label, values.to_numpy()))
    if not isinstance(result, xr.DataTree):
        return texts
    if values.name == "outage":
        in_words = outage_words(result, counted="outages" in result.attrs)
        return [text and in_words(text) for text in texts]
    if values.name == "branch" and "component" not in values.coords:
        return list(map(branch_words(result), texts))
    return texts
