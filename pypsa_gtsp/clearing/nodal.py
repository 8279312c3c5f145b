"""Clear a network's nodal market from end to end."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import pypsa
import xarray as xr

from pypsa_gtsp import _internals
from pypsa_gtsp.clearing.coupling import looks_back
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.outputs import write_outputs
from pypsa_gtsp.clearing.pipeline import Pipeline
from pypsa_gtsp.clearing.real_time.formulation import RealTimeFormulation
from pypsa_gtsp.clearing.real_time.market import real_time_market
from pypsa_gtsp.clearing.record import option_attributes
from pypsa_gtsp.clearing.result import Cleared
from pypsa_gtsp.clearing.seams import warn_of_gained_energy
from pypsa_gtsp.clearing.store.checksum import checksums
from pypsa_gtsp.clearing.store.folder import Store
from pypsa_gtsp.clearing.store.horizon import StoredHorizon
from pypsa_gtsp.clearing.uniqueness import uniqueness_check, warn_of_ambiguous_prices
from pypsa_gtsp.clearing.windows import Plan
from pypsa_gtsp.errors import warn
from pypsa_gtsp.io.stores import open_result
from pypsa_gtsp.market import DISPATCHABLE, Market
from pypsa_gtsp.market.initial_state import initial_state_attribute
from pypsa_gtsp.settlement import as_tree
from pypsa_gtsp.settlement.markets.pairing import DAY_AHEAD, signature
from pypsa_gtsp.settlement.markets.participants import participants_attribute


@_internals.warning_filters_kept()
def clear(n: pypsa.Network, options: Options, store: Any = None, day_ahead: Any = None) -> xr.DataTree:
    design, pipeline = {"kind": "nodal"}, Pipeline()
    if day_ahead is None:
        warn_of_a_forgotten_past(n, market := options.market_of(n))
    else:
        day_ahead = open_result(day_ahead) if isinstance(day_ahead, str | PathLike) else day_ahead
        market = real_time_market(n, options, day_ahead)
        pipeline = Pipeline(partial(RealTimeFormulation, day_ahead.attrs.get("pricing", "fixed")))
        design[DAY_AHEAD] = signature(day_ahead)
    design |= initial_state_attribute(market.system) | participants_attribute(market)
    pipeline = replace(pipeline, price_check=uniqueness_check(market, options))
    return deliver(n, pipeline, market, options, store, design)


def deliver(
    n: pypsa.Network,
    pipeline: Pipeline,
    market: Market,
    options: Options,
    path: Any,
    design: dict[str, Any],
    prepare: Callable[[Market, Store | None], Market] = lambda market, store: market,
) -> xr.DataTree:
    """Clear into a store at `path`, or else fill the outputs of `n`, which a failure leaves as they were.

    `design` has the attributes that name the market's design. `prepare` makes any clearing that comes first.
    """
    if path is None:
        cleared = pipeline.clear(market := prepare(market, None), options)
        result, record = (
            as_tree(cleared.groups, _attributes(market, options, cleared) | design),
            cleared.record,
        )
        write_outputs(n, market.system, cleared.groups, cleared.outputs, record.objective, record.constant)
        return result
    plan = Plan.of(market, options)
    with Store.claimed(path, checksums(market, options, design)) as store:
        if not store.is_complete:
            horizon = StoredHorizon(store, market := prepare(market, store), plan)
            horizon.close(
                _attributes(market, options, pipeline.clear_into(horizon, market, options)) | design
            )
    return open_result(store.path)


def _attributes(market: Market, options: Options, cleared: Cleared) -> dict[str, Any]:
    """Describe a clearing, and give its warnings."""
    warn_of_ambiguous_prices(cleared.findings)
    if "seams" in cleared.groups:
        warn_of_gained_energy(cleared.groups["seams"])
    exact = {"pricing_gap": 0.0} if options.pricing == "convex_hull" else {}
    return exact | cleared.record.attributes() | option_attributes(market, options)


def warn_of_a_forgotten_past(n: pypsa.Network, market: Market) -> None:
    """PyPSA's own loop over snapshots starts each solve from the outputs of the one before."""
    before = market.system.positions[0] - 1
    past = (n.c[component].dynamic["p"] for component in DISPATCHABLE)
    if before >= 0 and looks_back(market.system) and any(p.size and p.iloc[before].any() for p in past):
        warn(
            "Commitment and ramps start from the network's inputs, not from the outputs of the snapshots "
            "before. For a rolling horizon, clear all snapshots in one call with window=."
        )
