"""Place on the grid a schedule that was cleared on another model of it, such as one with a bus a zone."""

import numpy as np
import xarray as xr

from pypsa_gtsp.arrays import ever, times
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.market import Market, System
from pypsa_gtsp.settlement import GROUPS, Groups
from pypsa_gtsp.settlement.schema import TRADE_GROUPS

_AT_ONE_BUS = ("generators", "storage_units", "stores")


def is_from_a_copy(system: System, groups: Groups) -> bool:
    return any(
        len(system.names(GROUPS[group].component).symmetric_difference(groups[group].indexes["name"]))
        for group in ("buses", "links")
    )


def with_own_links(system: System, links: xr.Dataset) -> xr.Dataset:
    """Leave out the links that only the copy has: its borders. A transmission link that it lacks is idle."""
    names = system.names("Link")
    absent = ~names.isin(links.indexes["name"]) & ever(system.active("Link"))
    lowest, highest = system.dispatch_range("Link", system.dense("Link", "p_nom"))
    must_flow = ((lowest > 0) | (highest < 0)) & ~system.is_committable("Link")
    must_flow |= np.nan_to_num(system.dense("Link", "p_set")) != 0
    if len(needed := names[absent & (~system.is_transmission | ever(must_flow))]):
        raise InputError(
            f"The schedule has no Link {listing(map(repr, needed))}, which cannot be taken as idle."
        )
    return links.reset_coords(drop=True).reindex(name=list(names), fill_value=0.0)


def pool_injection(market: Market, groups: Groups) -> np.ndarray:
    """By (*frames, bus): the schedule's participants at this network's buses, and this network's loads."""
    system = market.system
    injection = -system.demand
    for group in _AT_ONE_BUS:
        component = GROUPS[group].component
        p = groups[group].p.to_numpy() * system.dense(component, "sign")
        injection = injection + times(p, system.at_buses(component))
    for group in ("links", "processes"):
        component = GROUPS[group].component
        for port in (port for port in system.ports(component) if f"p{port}" in groups[group]):
            injection -= times(groups[group][f"p{port}"].to_numpy(), system.at_buses(component, f"bus{port}"))
    for group, trade in TRADE_GROUPS.items():
        if not trade.is_bilateral:
            injection -= times(groups[group].p.to_numpy(), market.withdrawal(GROUPS[group].component))
    return injection
