"""Clear a zonal market from end to end."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pypsa
import xarray as xr
from scipy.sparse.csgraph import connected_components

from pypsa_gtsp import _internals
from pypsa_gtsp.auctions.fixed_grid import changes_to_the_grid
from pypsa_gtsp.clearing.nodal import deliver, warn_of_a_forgotten_past
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.pipeline import Pipeline
from pypsa_gtsp.clearing.store.folder import Store
from pypsa_gtsp.components.variables import POWER
from pypsa_gtsp.errors import InputError, listing, raise_faults, warn
from pypsa_gtsp.market import Market
from pypsa_gtsp.security import ROW
from pypsa_gtsp.settlement import GROUPS, Groups
from pypsa_gtsp.zonal.base_case import FLOW_GROUPS, BaseCase, with_given_base, with_nodal_base
from pypsa_gtsp.zonal.formulation import FlowBasedFormulation, NtcFormulation, zonal_prices
from pypsa_gtsp.zonal.results import LIMIT
from pypsa_gtsp.zonal.rules import ZonalRules
from pypsa_gtsp.zonal.shift_keys import shift_keys
from pypsa_gtsp.zonal.zones import Zones


@_internals.warning_filters_kept()
def clear_zonal(
    n: pypsa.Network, rules: ZonalRules, base: Any, options: Options, store: Any = None
) -> xr.DataTree:
    market = options.market_of(n)
    raise_faults(list(_unsupported(market, options)))
    zones = Zones.checked(market)
    rules.warn_of_idle_options()
    warn_of_a_forgotten_past(n, market)
    if not rules.is_flow_based:
        _warn_of_missing_borders(zones)
    if base is None and rules.is_flow_based and rules.gsk == "base":
        raise InputError("gsk='base' weights buses by a base case, but base is None.")
    is_nodal = isinstance(base, str) and base == "nodal"
    if base is not None and not is_nodal:
        market = with_given_base(market, base)
    needs_base = is_nodal and rules.is_flow_based
    case = "nodal" if needs_base else "given" if BaseCase.of(market) else "none"

    def with_base(market: Market, own: Store | None) -> Market:
        return with_nodal_base(market, options, own) if needs_base else market

    formulation = partial(FlowBasedFormulation if rules.is_flow_based else NtcFormulation, rules)
    pipeline = Pipeline(formulation, zonal_prices, further_results=partial(_with_inputs, rules))
    design = {"kind": "zonal"} | rules.attributes() | {"base": case}
    return deliver(n, pipeline, market, options, store, design, with_base)


def _unsupported(market: Market, options: Options) -> Iterator[str]:
    """A zonal market puts no price on a line, so nothing that lives on such a price can take part."""
    if options.mode == "unconstrained":
        yield "A zonal market has the modes 'gtsp' and 'tsp'. For no limits, use clear(mode='unconstrained')."
    if options.model.get("transmission_losses"):
        yield "A zonal market is lossless, so it cannot take transmission_losses."
    yield from changes_to_the_grid(market, "a zonal market", "a zonal market cannot extend the grid")


def _warn_of_missing_borders(zones: Zones) -> None:
    borders = abs(zones.border_outflow[np.flatnonzero(zones.is_open.any(axis=0))])
    lines = abs(zones.outflow[np.flatnonzero(zones.market.system.grid.in_service.any(axis=0))])
    group = connected_components(borders.T @ borders, directed=False)[1]
    start, end = (lines.T @ lines).nonzero()
    apart = (start < end) & (group[start] != group[end])
    if pairs := [
        f"{zones.names[a]!r} and {zones.names[b]!r}" for a, b in zip(start[apart], end[apart], strict=True)
    ]:
        warn(f"No Border lets these zones trade over the lines between them: {listing(pairs)}.")


def _with_inputs(rules: ZonalRules, market: Market, groups: Groups) -> Groups:
    """Add what it takes to draw the domain again from the network and the result alone."""
    system, zones, base = market.system, Zones(market), BaseCase.of(market)
    groups = groups | {
        "buses": groups["buses"].assign_coords(zone=("name", zones.bus_labels)),
        "domain": groups["domain"].rename({ROW: LIMIT}),
    }
    if rules.is_flow_based:
        gsk = system.array("Bus", shift_keys(zones, rules.gsk, base).reshape(groups["buses"].lmp.shape))
        groups["buses"]["gsk"] = gsk.assign_attrs(
            units="1", long_name="share in its zone's shift key"
        ).variable
    if base:
        for group in FLOW_GROUPS:
            flow = system.array(GROUPS[group].component, base.get(group, "flow") + 0.0)
            described = flow.assign_attrs(units=POWER, long_name="flow in the base case")
            groups[group] = groups[group].assign(base_flow=described.variable)
        if len(base.market.rules.lost_generators):
            dispatch = system.array("Generator", base.get("generators", "p") + 0.0)
            described = dispatch.assign_attrs(units=POWER, long_name="dispatch in the base case")
            groups["generators"] = groups["generators"].assign(base_p=described.variable)
    return groups
