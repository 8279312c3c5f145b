"""The headline figures of a result."""

from __future__ import annotations

import pandas as pd
import xarray as xr

from pypsa_gtsp.errors import InputError
from pypsa_gtsp.settlement.tree import expectation


def horizon_totals(result: xr.DataTree) -> xr.Dataset:
    """Each variable of `totals`, summed over snapshots and in expectation over scenarios."""
    if not isinstance(result, xr.DataTree) or "totals" not in result.children:
        raise InputError("This is not a result of pypsa-gtsp: it has no node 'totals'.")
    totals = result["totals"].to_dataset()
    return xr.Dataset(
        {name: expectation(v).assign_attrs(v.attrs) if v.dtype != bool else v for name, v in totals.items()}
    )


def summary(result: xr.DataTree) -> pd.DataFrame:
    """Return a short table of a result's totals, over the horizon and in expectation.

    There is one row for each figure. A clearing has the one column "total"; a comparison or a
    sweep has a column for each of its points.
    """
    figures = horizon_totals(result).astype(float)
    if "transactions" in result.children and "curtailed" in result["transactions"]:
        trades, hours = result["transactions"].to_dataset(), result["totals"].hours
        for name, power in {"scheduled_mwh": trades.p, "curtailed_mwh": trades.curtailed}.items():
            figures[name] = expectation(power.sum("name", skipna=False) * hours)
    figures = figures.reset_coords(drop=True)
    if not figures.dims:
        return pd.DataFrame({"total": {name: float(value) for name, value in figures.items()}})
    return figures.to_dataframe().T
