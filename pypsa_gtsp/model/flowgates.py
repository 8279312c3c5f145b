"""Flowgates."""

from pypsa_gtsp.model.limits import FLOWS
from pypsa_gtsp.model.terms import Builder, Terms
from pypsa_gtsp.security import Ratings


def define_flowgates(b: Builder, mode: str) -> Terms:
    """Keep each flowgate's weighted sum of flows within its two limits."""
    if mode == "unconstrained":
        return Terms()
    market, names = b.market, b.system.names("Flowgate")
    gates = market.members[len(b.system.branches) :]
    effects = [
        effect
        for component, variable in FLOWS.items()
        for effect in b.effect(variable, component, gates[:, b.system.branch_slice(component)].T.tocsr())
    ]
    flow, limits = b.total(effects, names), Ratings.of(market).intact[..., len(b.system.branches) :]
    forward, reverse = limits.reshape(2, *b.system.frames.shape, -1)
    b.m.add_constraints(flow, "<=", b.array(names, forward), name="gtsp-Flowgate-upper")
    b.m.add_constraints(flow, ">=", b.array(names, -reverse), name="gtsp-Flowgate-lower")
    return Terms()
