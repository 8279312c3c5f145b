"""Set a result beside the inputs that it came from."""

import warnings

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_gtsp.arrays import ever
from pypsa_gtsp.clearing.record import options_from
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.market import System
from pypsa_gtsp.settlement import NODES, nodes_of
from pypsa_gtsp.settlement.nodes import with_weightless_prices
from pypsa_gtsp.settlement.tree import require_a_clearing, require_one_clearing
from pypsa_gtsp.settlement.verify import check_identities
from pypsa_gtsp.settlement.verify.audit import Audit


def verify(n: pypsa.Network, result: xr.DataTree, detail: bool) -> pd.DataFrame:
    return check_identities(audit_of(n, result, "verify"), detail)


def audit_of(n: pypsa.Network, result: xr.DataTree, caller: str) -> Audit:
    require_a_clearing(result, caller)
    lmp = result["buses"].lmp
    snapshots = cleared_snapshots(n, lmp, caller)
    options = options_from(
        result.attrs, str(lmp["mode"].item()) if "mode" in lmp.coords else result.attrs["mode"], snapshots
    )
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        # The clearing has given these warnings already.
        market = options.market_of(n)
    nodes = {name: _in_order(node, n) for name, node in nodes_of(result).items()}
    if "loads" in nodes:
        nodes["loads"] = _with_idle_loads(nodes["loads"], market.system)
    return Audit(
        market,
        with_weightless_prices(nodes, market.system, 0.0),
        options.mode,
        options.reference_bus,
        options.ftr_price,
        bool(result.attrs["extra_functionality"]),
    )


def _with_idle_loads(loads: xr.Dataset, system: System) -> xr.Dataset:
    """Release 0.1.0 read no load for a bus that draws only reactive power, so its results lack those."""
    names = system.names("Load")
    is_known = names.isin(loads.indexes["name"])
    if is_known.all() or is_known.sum() < loads.sizes["name"] or ever(system.loads)[~is_known].any():
        return loads
    loads, table = (
        loads.reindex(name=names.to_numpy(object), fill_value=dict.fromkeys(loads, 0.0)),
        system.table("Load"),
    )
    labels = NODES["loads"].labels
    return loads.assign_coords({key: ("name", np.where(is_known, loads[key], table[key])) for key in labels})


def _in_order(node: xr.Dataset, n: pypsa.Network) -> xr.Dataset:
    """A network's file may hold its scenarios in another order."""
    return node.sel(scenario=list(n.scenarios)) if "scenario" in node.dims else node


def cleared_snapshots(n: pypsa.Network, values: xr.DataArray, caller: str) -> pd.Index:
    """Return the snapshots of a variable of one clearing of `n`, labelled as the network labels them."""
    require_one_clearing(values, caller)
    scenarios = set(values.scenario.to_numpy()) if "scenario" in values.dims else set()
    if (
        "snapshot" not in values.dims
        or scenarios != set(n.scenarios)
        or ("period" in values.coords) != n.has_periods
    ):
        raise InputError("The result's snapshots and scenarios are not those of this network.")
    if n.has_periods:
        return pd.MultiIndex.from_arrays([values.period.to_numpy(), values.timestep.to_numpy()])
    return values.indexes["snapshot"]
