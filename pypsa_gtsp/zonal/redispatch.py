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
from pypsa_gtsp.market import System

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
    frames = {dim: offers[str(dim)].to_numpy() for dim in system.frames.dims}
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
    """Per hour."""
    linear, quadratic = (system.dense("Generator", f"marginal_cost{end}") for end in ("", "_quadratic"))
    curved = system.piecewise_cost("Generator", p, capacity)
    return np.where(system.has_piecewise_cost("Generator"), curved, linear * p) + quadratic * p**2
