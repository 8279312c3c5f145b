"""The change of an offer's state from one snapshot to the next."""

from __future__ import annotations

import linopy
import numpy as np

from pypsa_gtsp.components.offers import Offers, event_weight
from pypsa_gtsp.model.terms import Builder


def define_changes(
    b: Builder,
    offers: Offers,
    state: linopy.Variable,
    initial: str,
    changed: linopy.Variable,
    step: np.ndarray | float,
) -> linopy.LinearExpression:
    """Let `state` move by at most `step` times `changed`, and return the cost of that.

    `changed` has the names of only the offers that charge for a change. All else has every name.
    """
    names = changed.indexes["name"]
    at = offers.names.get_indexer(names)
    now = state.isel(name=at)
    move = now - now.roll(snapshot=1).where(b.array(names, offers.follows[..., at]))
    start = offers.before(np.zeros(offers.live.shape), initial)[..., at]
    allowed = changed * b.array(names, np.broadcast_to(step, offers.live.shape)[..., at])
    for side, sign in {"rise": 1.0, "fall": -1.0}.items():
        b.m.add_constraints(
            sign * move - allowed, "<=", b.array(names, sign * start), name=f"gtsp-{offers.kind}-{side}"
        )
    weight = event_weight(b.system) * b.system.probability.to_numpy()[..., np.newaxis]
    return changed * b.array(names, weight * offers.change_cost[..., at])
