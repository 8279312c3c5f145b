"""Branches that PyPSA models, but that are out of service or not monitored."""

import numpy as np

from pypsa_gtsp.market import PASSIVE_BRANCHES
from pypsa_gtsp.model.limits import angle_constraints, rating_constraints
from pypsa_gtsp.model.terms import Builder


def lift_idle_limits(b: Builder) -> None:
    """Such a branch has no limit that could take a price. The voltage law stops one that is out."""
    system = b.system
    for component in PASSIVE_BRANCHES:
        own = system.branch_slice(component)
        out = system.taken_out[..., own]
        _lift_limits(b, component, free := out | ~b.market.is_monitored[own])
        if free.any() and (cap := f"{component}-loss_upper") in b.m.constraints:
            # A cap on the loss would cap the flow too.
            b.set_bounds(cap, component, free, np.inf)
            b.set_bounds(cap, component, out, 0.0)


def stop_links_that_are_out(b: Builder) -> None:
    if (out := b.system.modelled("Link") & ~b.system.active("Link")).any():
        _lift_limits(b, "Link", out)
        flow = b.m["Link-p"]
        is_in = ~b.beside(flow, "Link", out)
        flow.update(lower=flow.lower.where(is_in, 0.0), upper=flow.upper.where(is_in, 0.0))
        if "Link-p_set" in b.m.constraints:
            b.set_bounds("Link-p_set", "Link", out, 0.0)


def _lift_limits(b: Builder, component: str, where: np.ndarray) -> None:
    for side, no_limit in {"upper": np.inf, "lower": -np.inf}.items() if where.any() else ():
        for rows in rating_constraints(b.m, component, side) + angle_constraints(b.m, component, side):
            b.set_bounds(rows, component, where, no_limit)
