"""The headline figures of a result."""

import pandas as pd
import xarray as xr

from pypsa_gtsp.components.variables import MONEY
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.on_disk import in_chunks
from pypsa_gtsp.settlement.tree import by_probability, expectation


def expected(values: xr.DataArray) -> xr.DataArray:
    """Weigh scenarios by their probabilities, and keep the snapshots."""
    return by_probability(values).sum("scenario", skipna=False) if "scenario" in values.dims else values


def over_horizon(values: xr.DataArray, result: xr.DataTree | xr.Dataset) -> xr.DataArray:
    """One figure for all frames: the sum of money, whether a flag is ever set, or else the mean by hours.

    A flag with the attribute `holds="always"` must be set in every frame.
    """
    values = in_chunks(values)
    if values.dtype == bool:
        holds = values.all if values.attrs.get("holds") == "always" else values.any
        return holds([dim for dim in ("scenario", "snapshot") if dim in values.dims], keep_attrs=True)
    if values.attrs.get("units") == MONEY or "snapshot" not in values.dims:
        return expectation(values).assign_attrs(values.attrs)
    hours = xr.ones_like(values["snapshot"], dtype=float)
    if isinstance(result, xr.DataTree) and "hours" in result["totals"].coords:
        hours = hours * result["totals"].hours
    elif "hours" in values.coords:
        hours = hours * values.hours
    return (expectation(values.where(hours > 0, 0.0) * hours) / hours.sum()).assign_attrs(values.attrs)


def horizon_totals(result: xr.DataTree) -> xr.Dataset:
    """Each variable of `totals`, summed over snapshots and in expectation over scenarios."""
    if not isinstance(result, xr.DataTree) or "totals" not in result.children:
        raise InputError("summary takes a result tree with a group 'totals'. A valuation is a table already.")
    totals = result["totals"].to_dataset()
    return xr.Dataset({name: over_horizon(values, result) for name, values in totals.items()})


def summary(result: xr.DataTree) -> pd.DataFrame:
    """Return a short table of a result's totals, summed over snapshots and weighted over scenarios.

    There is one row for each figure. A clearing has the one column "total"; a comparison or a
    sweep has a column for each of its points.
    """
    figures = horizon_totals(result).astype(float)
    if "transactions" in result.children and "curtailed" in result["transactions"]:
        trades, hours = in_chunks(result["transactions"].to_dataset()), result["totals"].hours
        for name, power in {"scheduled_mwh": trades.p, "curtailed_mwh": trades.curtailed}.items():
            figures[name] = expectation(power.sum("name", skipna=False) * hours)
    figures = figures.reset_coords(drop=True)
    if not figures.dims:
        return pd.DataFrame({"total": {name: float(value) for name, value in figures.items()}})
    return figures.to_dataframe().T
