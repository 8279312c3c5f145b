"""The three modes side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pypsa
import xarray as xr

from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.components.variables import MONEY
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.market import Market
from pypsa_gtsp.model.formulation import MODES
from pypsa_gtsp.settlement import Groups, as_tree, groups_of
from pypsa_gtsp.studies.batches import clear_at_values
from pypsa_gtsp.studies.variations import Variation


def compare(n: pypsa.Network, options: Options) -> xr.DataTree:
    return as_tree(*clear_in_every_mode(options.market_of(n), options, Variation(), np.ones(1), {}))


def options_for_every_mode(study: str, given: Mapping[str, Any]) -> Options:
    if "mode" in given:
        raise InputError(f"{study} clears in every mode, so it takes no mode.")
    return Options.parse(**given)


def clear_in_every_mode(
    market: Market, options: Options, variation: Variation, values: np.ndarray, labels: dict[str, Any]
) -> tuple[Groups, dict[str, Any]]:
    """Return the groups and attributes of a comparison. `labels` holds the coordinate of the values."""
    study = xr.Coordinates(labels | {"mode": np.array(MODES, dtype=object)})
    groups, attrs = clear_at_values(market, options, variation, values, MODES, study)
    del attrs["mode"]
    return groups | {"totals": _with_efficiency_loss(groups["totals"])}, attrs


def _with_efficiency_loss(totals: xr.Dataset) -> xr.Dataset:
    """The loss is by snapshot, so that it sums as money does. Capital cost is shared out by the hours."""
    net = totals.welfare - totals.capital_cost * totals.hours / totals.hours.sum()
    loss = (net.sel(mode="unconstrained", drop=True) - net).transpose(*net.dims)
    return totals.assign(
        efficiency_loss=(loss.dims, loss.data, {"units": MONEY, "long_name": "efficiency loss"})
    )


def relative_error(comparison: xr.DataTree) -> xr.DataTree:
    """Return abs((tsp - gtsp) / gtsp) for every floating-point variable of a comparison.

    It is 0 where the two agree, even on zero, and infinite where only GTSP's value is zero.
    """
    if not isinstance(comparison, xr.DataTree) or not all(
        "mode" in group.dims for group in comparison.leaves
    ):
        raise InputError("relative_error takes the result of n.gtsp.compare or n.gtsp.sweep_volume.")

    def error(values: xr.DataArray) -> xr.DataArray:
        gtsp, tsp = (values.sel(mode=mode, drop=True) for mode in ("gtsp", "tsp"))
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = abs((tsp - gtsp) / gtsp).where(tsp != gtsp, 0.0)
        return ratio.drop_attrs(deep=False).assign_attrs(
            units="1", long_name=f"relative error of {values.long_name}"
        )

    errors = {
        name: xr.Dataset(
            {key: error(v) for key, v in group.items() if v.dtype.kind == "f" and "mode" in v.dims}
        )
        for name, group in groups_of(comparison).items()
    }
    return as_tree(errors, {})
