"""Results by owner: the totals of rights, and how well they hedge transactions."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_gtsp.arrays import name_coordinate, selection, times
from pypsa_gtsp.components.variables import MONEY
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.on_disk import in_chunks
from pypsa_gtsp.settlement.schema import GROUPS
from pypsa_gtsp.settlement.tree import expectation


def ftrs_by_owner(result: xr.DataTree | xr.Dataset, *, by_scenario: bool = False) -> xr.Dataset:
    """Sum the money of each owner's rights over the horizon, in expectation over scenarios.

    Parameters
    ----------
    result
        The result of `clear` or a study of it, of `settle_ftrs`, or of `auction_ftrs`.
    by_scenario
        Keep the `scenario` dimension of a clearing that has one, with its `probability`.

    Returns
    -------
    xarray.Dataset
        The sums by `owner`. Rights without an owner are summed under "". A clearing gives `payoff`,
        `premium`, `paid` and `net`. A settlement gives `payoff`, `premium` and `net`. An auction gives
        `value` and `payment`.
    """
    kind = getattr(result, "attrs", {}).get("kind")
    if kind == "ftr_settlement":
        money = {name: result[f"total_{name}"] for name in ("payoff", "premium", "net")}
    elif kind == "ftr_auction":
        money = {name: result["bids"][name] for name in ("value", "payment")}
    else:
        rights = _group(
            result, "ftrs", "ftrs_by_owner takes the result of clear, settle_ftrs or auction_ftrs."
        )
        total = (
            (lambda money: in_chunks(money).sum("snapshot", skipna=False).load())
            if by_scenario
            else expectation
        )
        money = {
            name: total(rights[name]).assign_attrs(rights[name].attrs) for name in GROUPS["ftrs"].variables
        }
    owners = _owners(*money.values())
    return xr.Dataset({name: _by_owner(values, owners) for name, values in money.items()})


def hedge_view(result: xr.DataTree) -> xr.Dataset:
    """Set each owner's transaction charges against what the owner's rights pay.

    Parameters
    ----------
    result
        The result of `clear`, or of a study of it.

    Returns
    -------
    xarray.Dataset
        The transactions' `charge` and the rights' `payoff`, `paid` and `premium`, by snapshot and `owner`.
        `unhedged` is `charge` less `payoff`. `net_cost` is `charge` plus `premium`, less `paid`.
    """
    refusal = "hedge_view takes the result of a clearing."
    rights, trades = (_group(result, name, refusal) for name in ("ftrs", "transactions"))
    if "charge" not in trades:
        raise InputError(refusal)
    money = {"charge": trades["charge"], **{name: rights[name] for name in ("payoff", "paid", "premium")}}
    owners = _owners(*money.values())
    view = xr.Dataset({name: _by_owner(values, owners) for name, values in money.items()})
    derived = {
        "unhedged": (view.charge - view.payoff, "transmission charge less payoff"),
        "net_cost": (
            view.charge + view.premium - view.paid,
            "charge and premium, less payoff after proration",
        ),
    }
    return view.assign(
        {name: values.assign_attrs(units=MONEY, long_name=text) for name, (values, text) in derived.items()}
    )


def _group(result: Any, name: str, refusal: str) -> xr.Dataset:
    if not isinstance(result, xr.DataTree) or not {"ftrs", "transactions"} <= set(result.children):
        raise InputError(refusal)
    return result[name].to_dataset()


def _owners(*arrays: Any) -> pd.Index:
    return pd.Index(
        sorted({str(owner) for values in arrays for owner in values.owner.to_numpy()}), dtype=object
    )


def _by_owner(values: Any, owners: pd.Index) -> xr.DataArray:
    values = values.transpose(..., "name")
    owned = selection(owners.get_indexer(np.asarray(values.owner, dtype=object)), len(owners))
    coords = {name: coord.variable for name, coord in values.coords.items() if "name" not in coord.dims}
    return xr.DataArray(
        times(values.to_numpy(), owned),
        coords | {"owner": name_coordinate(owners)},
        (*values.dims[:-1], "owner"),
        attrs=values.attrs,
    )
