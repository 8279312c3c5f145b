"""Soft limits: an element may pass its limits at a penalty."""

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pypsa_gtsp.arrays import by_frame, selection
from pypsa_gtsp.market import ELEMENTS, PASSIVE_BRANCHES
from pypsa_gtsp.model.limits import rating_constraints
from pypsa_gtsp.model.terms import Builder, Cost, Effect

OVERLOAD = "gtsp-overload"


def define_overloads(b: Builder, weighted: bool = True) -> list[Cost]:
    """One overload a frame lifts both of an element's limit rows, from which those after outages are made."""
    system, penalty = b.system, b.market.penalty
    if not len(soft := np.flatnonzero(np.isfinite(penalty))):
        return []
    overload = b.variable(OVERLOAD, pd.Index(soft, dtype=object), 0.0)
    at_elements = selection(soft, len(penalty))
    for component in ELEMENTS:
        own, names = at_elements[:, system.slice_of(component, ELEMENTS)], system.names(component)
        for side, sign in {"upper": -1.0, "lower": 1.0}.items():
            for rows in rating_constraints(b.m, component, side):
                b.add_to_rows(rows, [Effect(overload, sign * own)], names)
        if component in PASSIVE_BRANCHES and (cap := f"{component}-loss_upper") in b.m.constraints:
            # PyPSA caps a loss at that of the rating. Beyond it, the loss rises no faster than its tangent.
            rating = system.dense(component, "s_max_pu") * system.largest_capacity(component)
            slope = by_frame(np.nan_to_num(2 * system.dense(component, "r_pu_eff") * rating, posinf=0.0)).max(
                axis=0
            )
            b.add_to_rows(cap, [Effect(overload, own @ sp.diags_array(-slope))], names)
    labels = b.labels(overload)
    return [b.hourly(labels, penalty[soft]) if weighted else Cost(labels, penalty[soft])]
