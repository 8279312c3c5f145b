"""The three modes side by side."""

from __future__ import annotations

from dataclasses import replace

import linopy
import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.record import Record, option_attributes
from pypsa_gtsp.clearing.run import clear_market
from pypsa_gtsp.components.market import Market
from pypsa_gtsp.errors import InfeasibleError, InputError
from pypsa_gtsp.model.formulation import MODES
from pypsa_gtsp.model.matrices import Matrices
from pypsa_gtsp.model.program import Solution, Status
from pypsa_gtsp.model.readout import Readout, Values
from pypsa_gtsp.model.wiring import wire
from pypsa_gtsp.settlement.nodes import Nodes
from pypsa_gtsp.settlement.schema import MONEY
from pypsa_gtsp.settlement.settle import settle_frames, settle_horizon
from pypsa_gtsp.settlement.tree import as_tree, blanked, nodes_of, stack


def compare(n: pypsa.Network, options: Options) -> xr.DataTree:
    market = options.market_of(n)
    outages = options.outages_of(market)
    results, records = [], []
    for mode in MODES:
        try:
            cleared = clear_market(
                market, replace(options, mode=mode), outages if mode != "unconstrained" else None, False
            )
        except InfeasibleError:
            results.append(infeasible_result(market))
        else:
            results.append(cleared.nodes)
            records.append(cleared.record)
    nodes = stack(results, pd.Index(MODES, name="mode", dtype=object))
    attrs = option_attributes(market.system, options, outages)
    del attrs["mode"]
    if records:
        attrs |= max(records, key=_looseness).attributes()
    return as_tree(nodes | {"totals": with_efficiency_loss(nodes["totals"])}, attrs)


def with_efficiency_loss(totals: xr.Dataset) -> xr.Dataset:
    """Add `efficiency_loss` and `feasible` to totals by mode.

    The loss is by snapshot, so that it sums as money does. Capital cost is shared out by the hours.
    """
    net = totals.welfare - totals.capital_cost * totals.hours / totals.hours.sum()
    loss = (net.sel(mode="unconstrained", drop=True) - net).transpose(*net.dims)
    feasible = totals.capital_cost.notnull()
    return totals.assign(
        efficiency_loss=loss.drop_attrs().assign_attrs(units=MONEY, long_name="efficiency loss"),
        feasible=feasible.drop_attrs().assign_attrs(units="1", long_name="whether the market clears"),
    )


def infeasible_result(market: Market) -> Nodes:
    """Every node of a result, with NaN for every number."""
    matrices = Matrices(linopy.Model(), market.system)
    values = Values.of(matrices.program, Solution(Status.INFEASIBLE))
    readout = Readout(market, matrices, wire(matrices, market, None), values)
    return blanked(settle_horizon(market, settle_frames(readout, ()), "congestion"))


def relative_error(comparison: xr.DataTree) -> xr.DataTree:
    """Return abs((tsp - gtsp) / gtsp) of every floating-point variable of a comparison.

    It is 0 where the two agree, even on zero, and infinite where only GTSP's value is zero.
    """
    if not isinstance(comparison, xr.DataTree) or not all("mode" in node.dims for node in comparison.leaves):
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
            {key: error(v) for key, v in node.items() if v.dtype.kind == "f" and "mode" in v.dims}
        )
        for name, node in nodes_of(comparison).items()
    }
    return as_tree(errors, {})


def _looseness(record: Record) -> tuple[bool, float]:
    return record.stopped, record.gap / max(abs(record.objective), 1.0)
