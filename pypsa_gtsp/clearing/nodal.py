"""Clear a network's nodal market from end to end."""

from typing import Any

import pypsa
import xarray as xr

from pypsa_gtsp import _internals
from pypsa_gtsp.clearing.coupling import looks_back
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.outputs import write_outputs
from pypsa_gtsp.clearing.pipeline import Pipeline
from pypsa_gtsp.clearing.record import option_attributes
from pypsa_gtsp.clearing.result import Cleared
from pypsa_gtsp.clearing.uniqueness import uniqueness_check, warn_of_ambiguous_prices
from pypsa_gtsp.errors import warn
from pypsa_gtsp.market import DISPATCHABLE, Market
from pypsa_gtsp.settlement import as_tree


@_internals.warning_filters_kept()
def clear(n: pypsa.Network, options: Options) -> xr.DataTree:
    market = options.market_of(n)
    warn_of_a_forgotten_past(n, market)
    cleared = Pipeline(price_check=uniqueness_check(market, options)).clear(market, options)
    warn_of_ambiguous_prices(cleared.findings)
    return deliver(n, market, options, cleared, kind="nodal")


def deliver(
    n: pypsa.Network, market: Market, options: Options, cleared: Cleared, **attrs: Any
) -> xr.DataTree:
    """Return the result and fill the outputs of `n`, which stay as they were if anything has failed."""
    record = cleared.record
    result = as_tree(cleared.groups, record.attributes() | option_attributes(market, options) | attrs)
    write_outputs(n, market.system, cleared.groups, cleared.outputs, record.objective, record.constant)
    return result


def warn_of_a_forgotten_past(n: pypsa.Network, market: Market) -> None:
    """PyPSA's own loop over snapshots starts each solve from the outputs of the one before."""
    before = market.system.positions[0] - 1
    past = (n.c[component].dynamic["p"] for component in DISPATCHABLE)
    if before >= 0 and looks_back(market.system) and any(p.size and p.iloc[before].any() for p in past):
        warn(
            "Commitment and ramps start from the network's inputs, not from the outputs of the snapshots "
            "before. For a rolling horizon, clear all snapshots in one call with window=."
        )
