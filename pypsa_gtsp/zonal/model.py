"""What a zonal market adds to the clearing's model, in which no line has a limit of its own."""

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pypsa_gtsp.auctions import fixed_grid
from pypsa_gtsp.market import PASSIVE_BRANCHES, Market, System
from pypsa_gtsp.market.rules import SecurityRules
from pypsa_gtsp.model.limits import remove_limits
from pypsa_gtsp.model.terms import Builder, Effect
from pypsa_gtsp.model.voltage_law import PYPSA_SHIFT
from pypsa_gtsp.zonal.base_case import BaseCase
from pypsa_gtsp.zonal.zones import Zones

EXPORT = "gtsp-Zone-export"
BORDER_FLOW = "gtsp-Border-flow"
BORDER_BALANCE = "gtsp-Border-balance"
BORDER_LIMITS = ("gtsp-Border-upper", "gtsp-Border-lower")
DOMAIN_OVERLOAD = "gtsp-domain_overload"


def without_limits(market: Market) -> Market:
    return market.with_rules(SecurityRules(unmonitored=tuple(range(len(market.elements)))))


def define_zones(b: Builder, zones: Zones, base: BaseCase | None) -> None:
    """Only what crosses a zone's edge can have a price, so all its buses have the same."""
    remove_limits(b.m)
    effects = [Effect(b.variable(EXPORT, zones.names), -sp.eye_array(len(zones.names), format="csr"))]
    for component in PASSIVE_BRANCHES:
        effects += b.effect(f"{component}-s", component, zones.outflow[b.system.branch_slice(component)])
    b.m.add_constraints(b.total(effects, zones.names), "=", 0.0, name=f"{EXPORT}-sum")
    _hold_inner_links(b, zones, base)
    if PYPSA_SHIFT in b.m.variables:
        held = b.beside(b.m[PYPSA_SHIFT], "Transformer", held_shift(b.system, base))
        b.m[PYPSA_SHIFT].update(lower=held, upper=held)


def define_borders(b: Builder, zones: Zones) -> None:
    """Zones of one island trade over borders alone, within their capacities."""
    shape = (*b.system.frames.shape, -1)
    effects = [Effect(b.m[EXPORT], -sp.eye_array(len(zones.names), format="csr"))]
    if len(names := b.system.names("Border")):
        flow = b.variable(BORDER_FLOW, names)
        effects.append(Effect(flow, zones.border_outflow))
        forward, reverse = (each.reshape(shape) for each in zones.capacity)
        for rows, sign, bound in zip(BORDER_LIMITS, ("<=", ">="), (forward, -reverse), strict=True):
            b.rows(rows, names, [(1.0, b.labels(flow))], sign, bound)
    # An island's exports add up to zero, so the row of its first zone follows from the others.
    island = zones.island
    is_later = np.tril(island[:, :, np.newaxis] == island[:, np.newaxis], -1).any(axis=-1) & (island >= 0)
    if is_later.any():
        mask = b.array(zones.names, is_later.reshape(shape))
        b.m.add_constraints(b.total(effects, zones.names), "=", 0.0, name=BORDER_BALANCE, mask=mask)


def define_domain_overloads(b: Builder, penalty: np.ndarray) -> None:
    """One overload a frame lifts all of an element's limits in the domain."""
    if len(soft := np.flatnonzero(np.isfinite(penalty))):
        overload = b.variable(DOMAIN_OVERLOAD, pd.Index(soft, dtype=object), 0.0)
        b.add_costs([b.hourly(b.labels(overload), penalty[soft])])


def held_shift(system: System, base: BaseCase | None) -> np.ndarray:
    """The degrees of each transformer. A zonal market cannot see what an optimised shift would do."""
    given = system.dense("Transformer", "phase_shift")
    return fixed_grid.held_shift(system, base.get("transformers", "phase_shift") if base else given, given)


def _hold_inner_links(b: Builder, zones: Zones, base: BaseCase | None) -> None:
    """Hold them at the base case's flow, or as near to zero as they can be. A set point stands."""
    system = b.system
    is_held = zones.is_inner_link & system.active("Link") & np.isnan(system.dense("Link", "p_set"))
    if not is_held.any():
        return
    lowest, highest = system.dispatch_range("Link", system.largest_capacity("Link"))
    may_idle = system.is_committable("Link") | system.is_extendable("Link")
    lowest = np.where(may_idle, lowest.clip(max=0), lowest)
    highest = np.where(may_idle, highest.clip(0), highest)
    flow, wanted = b.m["Link-p"], base.get("links", "flow") if base else 0.0
    held, is_free = (b.beside(flow, "Link", each) for each in (np.clip(wanted, lowest, highest), ~is_held))
    flow.update(lower=flow.lower.where(is_free, held), upper=flow.upper.where(is_free, held))
