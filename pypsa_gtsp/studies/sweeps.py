"""How a clearing moves with one attribute, and with the volume of bilateral trade."""

import json
from typing import Any

import pypsa
import xarray as xr

from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.components.values import AMOUNT
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.settlement import Groups, as_tree, expectation
from pypsa_gtsp.studies.arguments import numbers
from pypsa_gtsp.studies.batches import clear_at_values
from pypsa_gtsp.studies.compare import clear_in_every_mode
from pypsa_gtsp.studies.critical import critical_factor
from pypsa_gtsp.studies.variations import Volume, attribute_variation


def sweep(
    n: pypsa.Network, kind: str, name: Any, attribute: str, values: Any, options: Options
) -> xr.DataTree:
    market = options.market_of(n)
    variation = attribute_variation(market, kind, name, attribute)
    rows = f"{kind} {listing(map(repr, variation.names))}"
    values = numbers(f"{rows}: {attribute}", values, variation.allowed)
    labels = {"units": variation.unit, "long_name": f"{attribute} of {kind} {listing(variation.names, 3)}"}
    study = xr.Coordinates({"value": ("value", values, labels)})
    groups, attrs = clear_at_values(market, options, variation, values, [options.mode], study)
    swept = {"swept_kind": kind, "swept_names": json.dumps(variation.names), "swept_attribute": attribute}
    return as_tree(groups, attrs | swept)


def sweep_volume(n: pypsa.Network, factors: Any, options: Options) -> xr.DataTree:
    market, factors = options.market_of(n), numbers("factor", factors, AMOUNT)
    if not market.has("Transaction"):
        raise InputError("sweep_volume scales the transactions, but the network has none.")
    labels = {
        "factor": ("factor", factors, {"units": "1", "long_name": "factor on every transaction's request"})
    }
    groups, attrs = clear_in_every_mode(market, options, Volume(), factors, labels)
    critical = critical_factor(market, options, factors, groups["totals"].feasible.sel(mode="tsp").to_numpy())
    share = _bilateral_share(groups)
    groups["totals"] = groups["totals"].assign(
        bilateral_share=(share.dims, share.data, {"units": "1", "long_name": "bilateral share of load"}),
        critical_factor=((), critical, {"units": "1", "long_name": "greatest factor at which TSP clears"}),
    )
    return as_tree(groups, attrs)


def _bilateral_share(groups: Groups) -> xr.DataArray:
    """The transactions' part of all the energy that transactions, bids and fixed loads take."""

    def energy(group: str) -> xr.DataArray:
        return expectation(groups[group].p.clip(min=0).sum("name", skipna=False) * groups["totals"].hours)

    bilateral = energy("transactions")
    load = bilateral + energy("bids") + energy("loads")
    return bilateral / load.where(load != 0, 1.0)
