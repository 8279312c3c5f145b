"""Branches that PyPSA models, but that are out of service."""

import numpy as np

from pypsa_gtsp.market import PASSIVE_BRANCHES
from pypsa_gtsp.model.limits import angle_constraints, rating_constraints
from pypsa_gtsp.model.terms import Builder


def free_of_limits(b: Builder) -> None:
    """A branch that is out has no limit that could take a price, and no loss."""
    for component in PASSIVE_BRANCHES:
        if not (out := b.system.taken_out[..., b.system.branch_slice(component)]).any():
            continue
        for side, no_limit in {"upper": np.inf, "lower": -np.inf}.items():
            for rows in rating_constraints(b.m, component, side) + angle_constraints(b.m, component, side):
                b.set_bounds(rows, component, out, no_limit)
        if f"{component}-loss_upper" in b.m.constraints:
            b.set_bounds(f"{component}-loss_upper", component, out, 0.0)
