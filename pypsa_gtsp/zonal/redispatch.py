"""Redispatch a schedule on a copy of its network, and find what that truly costs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pypsa
import xarray as xr

from pypsa_gtsp import _internals
from pypsa_gtsp.arrays import selection, times
from pypsa_gtsp.auctions.relief.redispatch import Pricing, add_redispatch_offers
from pypsa_gtsp.auctions.relief.rules import Rules
from pypsa_gtsp.auctions.relief.run import relieve
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.components.variables import MONEY, POWER
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.market import System
from pypsa_gtsp.settlement import ELEMENT_NODES, as_tree, nodes_of

_AUCTION = Rules(
    separate_markets=True, formulation="net", find_must_run=False, detail="none", free_links=True
)
_STEPS = 10


@dataclass(frozen=True)
class Markups:
    """See `MarketAccessor.add_redispatch_offers`."""

    markup: Any = 0.0
    relative_markup: Any = 0.0
    ignore_coupling: bool = False


def redispatch(n: pypsa.Network, schedule: xr.DataTree, markups: Markups, options: Options) -> xr.DataTree:
    """Let every generator offer its room and every link move. The network is left as it is."""
    with _internals.quiet():
        work = _internals.working_copy(n)
    options = replace(options, mode="gtsp")
    pricing = Pricing(markups.markup, markups.relative_markup, _STEPS, markups.ignore_coupling)
    add_redispatch_offers(
        work, None, pricing, schedule, Options(snapshots=options.snapshots, model=options.model)
    )
    return relieve(work, _AUCTION, schedule, options)


def true_cost(system: System, schedule: xr.DataTree, relief: xr.DataTree) -> xr.DataArray:
    """By frame: what the generators' costs rise by, with the links' costs and other offers as bid."""
    offers, names = relief["offers"], system.names("Generator")
    generator = names.get_indexer(offers["generator"].to_numpy())
    frames = {dim: offers[dim].to_numpy() for dim in system.frames.dims}
    before, capacity = (
        values.sel(name=list(names)).sel(frames).transpose(*system.frames.dims, "name").to_numpy()
        for values in xr.broadcast(schedule["generators"].p, schedule["generators"].capacity)
    )
    sign = system.dense("Generator", "sign")
    after = before + times(offers.p.to_numpy(), selection(generator, len(names))) / np.where(sign, sign, 1.0)
    rise = (_cost(system, after, capacity) - _cost(system, before, capacity)).sum(axis=-1)
    markups = offers.payment.to_numpy() @ (generator >= 0) - rise * system.hours.to_numpy()
    return relief["totals"].cost - markups


def _cost(system: System, p: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """Per hour, up to a constant."""
    linear, quadratic = (system.dense("Generator", f"marginal_cost{end}") for end in ("", "_quadratic"))
    cost, curves = linear * p, system.n.c["Generator"].piecewise["marginal_cost"]
    for name in curves.dropna(how="all", axis=1).columns.unique(0):
        at, curve = system.names("Generator").get_loc(name), curves[name].dropna()
        edges = curve.p_pu.to_numpy() * capacity[..., [at]]
        cost[..., at] = (
            np.clip(p[..., [at]], edges[..., :-1], edges[..., 1:]) @ curve.marginal_cost.to_numpy()[1:]
        )
    return cost + quadratic * p**2


def with_redispatch(result: xr.DataTree, relief: xr.DataTree) -> xr.DataTree:
    """One tree for a zonal market and its redispatch, to print or to report."""
    if result.attrs.get("kind") != "zonal" or relief.attrs.get("kind") != "relief":
        raise InputError("redispatch must be the result of relieve, and goes with that of clear_zonal.")
    nodes = nodes_of(result)
    flows = [(nodes[node].flow, relief[node].preferred_flow) for node in ("lines", "transformers")]
    if not all(a.shape == b.shape and np.allclose(a, b, atol=1e-3) for a, b in flows):
        raise InputError("The redispatch is not that of this zonal result. Use relieve(schedule=result).")

    def taken(node: str, variable: str, units: str, words: str) -> xr.Variable:
        return relief[node][variable].assign_attrs(units=units, long_name=words).variable

    nodes["redispatch"] = relief["offers"].to_dataset().drop_vars("must_run")
    nodes["buses"]["redispatch"] = taken("buses", "adjustment", POWER, "redispatch, up positive")
    for node in ELEMENT_NODES:
        nodes[node]["final_flow"] = taken(node, "flow", POWER, "flow after redispatch")
        nodes[node]["unrelieved"] = relief[node].unrelieved.variable
    if "links" in relief.children:
        nodes["links"]["final_flow"] = taken("links", "flow", POWER, "flow after redispatch")
    nodes["totals"]["redispatch_cost"] = taken("totals", "cost", MONEY, "cost of redispatch")
    nodes["totals"]["unrelieved_cost"] = relief["totals"].penalty_cost.variable
    return as_tree(nodes, result.attrs)
