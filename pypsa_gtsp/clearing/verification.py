"""Set a result beside the inputs that it came from."""

from __future__ import annotations

import pandas as pd
import pypsa
import xarray as xr

from pypsa_gtsp.clearing.record import options_from
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.settlement.tree import nodes_of
from pypsa_gtsp.settlement.verify import check_identities
from pypsa_gtsp.settlement.verify.audit import Audit


def verify(n: pypsa.Network, result: xr.DataTree, detail: bool) -> pd.DataFrame:
    return check_identities(audit_of(n, result, "verify"), detail)


def audit_of(n: pypsa.Network, result: xr.DataTree, caller: str) -> Audit:
    if (
        not isinstance(result, xr.DataTree)
        or "buses" not in result.children
        or "ftr_price" not in result.attrs
    ):
        raise InputError(f"{caller} takes the result of a clearing.")
    lmp = result["buses"].lmp
    if others := [dim for dim in lmp.dims if dim not in ("scenario", "snapshot", "name")]:
        raise InputError(f"{caller} takes one clearing. Choose it with result.sel({others[0]}=...).")
    scenarios = list(lmp.scenario.to_numpy()) if "scenario" in lmp.dims else []
    if (
        "snapshot" not in lmp.dims
        or scenarios != list(n.scenarios)
        or ("period" in lmp.coords) != n.has_periods
    ):
        raise InputError("The result's snapshots and scenarios are not those of this network.")
    snapshots = lmp.indexes["snapshot"]
    if n.has_periods:
        snapshots = pd.MultiIndex.from_arrays([lmp.period.to_numpy(), lmp.timestep.to_numpy()])
    options = options_from(
        result.attrs, str(lmp["mode"].item()) if "mode" in lmp.coords else result.attrs["mode"], snapshots
    )
    market = options.market_of(n)
    return Audit(
        market,
        nodes_of(result),
        options.mode,
        options.outages_of(market),
        options.reference_bus,
        options.ftr_price,
    )
