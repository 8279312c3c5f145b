"""Offers to shift the phase of a line or transformer."""

import linopy
import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.market import PASSIVE_BRANCHES
from pypsa_gtsp.market.offers import PhaseShifters
from pypsa_gtsp.model.limits import angle_constraints
from pypsa_gtsp.model.offers import OfferBuilder
from pypsa_gtsp.model.terms import Builder, Effect, Terms

SETTING = "gtsp-PhaseShifter-p"
ANGLE = "gtsp-PhaseShifter-angle"
SHIFTER_ROWS = r"gtsp-PhaseShifter-.*"


def define_phase_shifters(b: Builder, mode: str) -> Terms:
    """Shift each branch by the angle that takes `p` MW off it."""
    offers = PhaseShifters(b.market)
    o, mw = OfferBuilder(b, offers), offers["mw"]
    p, size, angle = o.variable("p", -mw, mw), o.variable("size", 0.0, mw), o.variable("angle")
    o.rows("forward", [(1, size), (-1, p)], ">=")
    o.rows("reverse", [(1, size), (1, p)], ">=")
    o.rows("degrees", [(1, angle), (-offers.degrees_per_mw, p)], "=")
    _count_in_angle_limits(b, offers, angle)
    costs = o.hourly((offers["price"], size))
    if offers.is_discrete.any():
        step = mw + np.abs(offers.before(mw, "initial_shift"))
        costs.append(o.changes(p, "initial_shift", o.binary("changed"), step))
    return Terms(shifts=[Effect(angle, offers.at_grid)], costs=costs)


def _count_in_angle_limits(b: Builder, offers: PhaseShifters, angle: linopy.Variable) -> None:
    """PyPSA limits the angle between a branch's buses, of which a shift is part, in MW of flow."""
    impedance = b.system.grid.impedance[offers.site]
    mw_per_degree = sp.diags_array(np.radians(1) / np.where(impedance == 0, np.inf, impedance), format="csr")
    for component in PASSIVE_BRANCHES:
        effect = Effect(angle, mw_per_degree @ offers.at(component))
        for rows in angle_constraints(b.m, component, "upper") + angle_constraints(b.m, component, "lower"):
            b.add_to_rows(rows, [effect], b.system.names(component))
