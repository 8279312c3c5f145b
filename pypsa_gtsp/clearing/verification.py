"""Set a result beside the inputs that it came from."""

import json
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_gtsp.arrays import ever
from pypsa_gtsp.clearing.coupling import Coupling
from pypsa_gtsp.clearing.record import options_from
from pypsa_gtsp.market import Market, System
from pypsa_gtsp.market.initial_state import recorded_state, set_initial_state
from pypsa_gtsp.market.real_time import in_real_time, real_time_network
from pypsa_gtsp.on_disk import is_on_disk
from pypsa_gtsp.settlement.alignment import cleared_snapshots
from pypsa_gtsp.settlement.schema import GROUPS, with_virtual_bids
from pypsa_gtsp.settlement.tree import is_real_time, require_a_clearing
from pypsa_gtsp.settlement.verify import check_identities, with_skipped_checks
from pypsa_gtsp.settlement.verify.audit import Audit
from pypsa_gtsp.settlement.verify.horizon import Pieces, in_pieces, prepared


def verify(n: pypsa.Network, result: xr.DataTree, detail: bool) -> pd.DataFrame:
    pieces = pieces_of(n, result, "verify")
    if pieces.whole.prices_its_schedule:
        return in_pieces(pieces, lambda audit: check_identities(audit, detail))
    return with_skipped_checks(in_pieces(pieces, lambda audit: check_identities(audit, True)), detail)


def pieces_of(n: pypsa.Network, result: xr.DataTree, caller: str) -> Pieces:
    """A model that binds its whole horizon was solved in memory, and is looked at so too."""
    whole = whole_audit(n, result, caller)
    return Pieces(whole, may_cut=not (is_on_disk(whole.groups) and Coupling.of(whole.market).spanning))


def audit_of(n: pypsa.Network, result: xr.DataTree, caller: str) -> Audit:
    """The whole horizon in memory."""
    return prepared(whole_audit(n, result, caller))


def whole_audit(n: pypsa.Network, result: xr.DataTree, caller: str) -> Audit:
    """It reads no numbers of a store. `Pieces` or `prepared` makes it fit for use."""
    require_a_clearing(result, caller)
    lmp = result["buses"].lmp
    snapshots = cleared_snapshots(n, lmp, caller)
    options = options_from(
        result.attrs, str(lmp["mode"].item()) if "mode" in lmp.coords else result.attrs["mode"], snapshots
    )
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        # The clearing has given these warnings already.
        market = _real_time_market(n, result, options) if is_real_time(result) else options.market_of(n)
    market = with_awards_of(result, market)
    groups = {name: _in_order(group.to_dataset(), n) for name, group in result.children.items()}
    if "loads" in groups:
        groups["loads"] = _with_idle_loads(groups["loads"], market.system)
    groups = with_virtual_bids(groups)
    has_own_rows, model_options = bool(result.attrs["extra_functionality"]), result.attrs.get("model_options")
    return Audit(
        market,
        groups,
        options.mode,
        options.reference_bus,
        options.ftr_price,
        has_own_rows,
        None if has_own_rows or model_options is None else json.loads(model_options),
        result.attrs.get("pricing", "fixed"),
    )


def _real_time_market(n: pypsa.Network, result: xr.DataTree, options: Any) -> Market:
    """The result records what it took from the day-ahead market."""
    market = replace(options, cyclic=None).market_of(real_time_network(n))
    set_initial_state(market.system, recorded_state(result, market.system)[0])
    return in_real_time(market, json.loads(result.attrs["model_options"]).get("window"))


def with_awards_of(result: xr.DataTree, market: Market) -> Market:
    """Release 0.2.0 offered awarded capacity like the rest, so its results hold that in the accepted MW."""
    if market.has("CapacityOffer") and not result.attrs.get("counts_awards"):
        return market.with_values(
            "CapacityOffer", awarded_mw=xr.zeros_like(market["CapacityOffer"].awarded_mw)
        )
    return market


def _with_idle_loads(loads: xr.Dataset, system: System) -> xr.Dataset:
    """Release 0.1.0 read no load for a bus that draws only reactive power, so its results lack those."""
    names = system.names("Load")
    is_known = names.isin(loads.indexes["name"])
    if is_known.all() or is_known.sum() < loads.sizes["name"] or ever(system.loads)[~is_known].any():
        return loads
    loads = loads.reindex(name=names.to_numpy(object), fill_value=dict.fromkeys(loads, 0.0))
    table = system.table("Load")
    labels = GROUPS["loads"].labels
    return loads.assign_coords({key: ("name", np.where(is_known, loads[key], table[key])) for key in labels})


def _in_order(group: xr.Dataset, n: pypsa.Network) -> xr.Dataset:
    """A network's file may hold its scenarios in another order."""
    return group.sel(scenario=list(n.scenarios)) if "scenario" in group.dims else group
