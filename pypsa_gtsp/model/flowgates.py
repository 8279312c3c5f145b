"""Flowgates."""

from __future__ import annotations

import numpy as np

from pypsa_gtsp.components.system import PASSIVE_BRANCHES
from pypsa_gtsp.model.terms import Builder, Terms


def define_flowgates(b: Builder, mode: str) -> Terms:
    """Keep each flowgate's weighted sum of flows within its two limits."""
    if mode == "unconstrained":
        return Terms()
    market, names = b.market, b.system.names("Flowgate")
    passive, links = market.flowgate_members
    effects = b.effect("Link-p", "Link", links.T.tocsr())
    for component in PASSIVE_BRANCHES:
        effects += b.effect(
            f"{component}-s", component, passive[:, b.system.branch_slice(component)].T.tocsr()
        )
    flow, active = b.total(effects, names), market["Flowgate"].active.to_numpy()
    forward, reverse = (
        np.where(active, market.dense("Flowgate", limit), np.inf) for limit in ("mw", "mw_reverse")
    )
    b.m.add_constraints(flow, "<=", b.array(names, forward), name="gtsp-Flowgate-upper")
    b.m.add_constraints(flow, ">=", b.array(names, -reverse), name="gtsp-Flowgate-lower")
    return Terms()
