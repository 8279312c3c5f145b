"""Find a network's snapshots and scenarios in a result."""

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.market import System
from pypsa_gtsp.settlement.tree import require_one_clearing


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


def frame_positions(system: System, values: xr.DataArray, argument: str, noun: str) -> dict[str, np.ndarray]:
    """Where the market's snapshots and scenarios are in a variable of the result given as `argument`."""
    n = system.n
    at = {"snapshot": cleared_snapshots(n, values, argument).get_indexer(n.snapshots)}
    if len(missing := n.snapshots[at["snapshot"] < 0]):
        raise InputError(f"The {noun} has no snapshots {listing(missing)}.")
    if n.has_scenarios:
        at["scenario"] = values.indexes["scenario"].get_indexer(n.scenarios)
    return at
