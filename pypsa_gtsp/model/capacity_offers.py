"""Offers to let a flow pass its rating."""

import numpy as np

from pypsa_gtsp.arrays import times
from pypsa_gtsp.market import PASSIVE_BRANCHES
from pypsa_gtsp.market.offers import SITES, CapacityOffers
from pypsa_gtsp.model.limits import rating_constraints
from pypsa_gtsp.model.offers import OfferBuilder, OfferTerm
from pypsa_gtsp.model.terms import Builder, Effect, Terms

EXCESS = "gtsp-CapacityOffer-p"
AWARDED = "gtsp-CapacityOffer-awarded"
RESERVED = "gtsp-CapacityOffer-committed"


def define_capacity_offers(b: Builder, mode: str) -> Terms:
    """Raise limits by the awarded and the accepted amounts. Post-outage limits come from the same rows."""
    offers = CapacityOffers(b.market)
    o, mw = OfferBuilder(b, offers), offers["mw"] * (offers.on_link | (mode != "unconstrained"))
    p = o.variable("p", 0.0, mw)
    amounts = [p]
    if offers.awarded.any():
        # A fixed variable, since `outage_rating` would scale a constant on the right side.
        amounts.append(o.variable("awarded", offers.awarded, offers.awarded))
    for side, sign, lifts in zip(("upper", "lower"), (-1.0, 1.0), offers.lifts, strict=True):
        for component in SITES:
            for rows in rating_constraints(b.m, component, side):
                effects = [Effect(each, sign * offers.at(component), 1.0 * lifts) for each in amounts]
                b.add_to_rows(rows, effects, b.system.names(component))
    _raise_loss_caps(b, offers)
    costs: list[OfferTerm] = [(offers["price"], p)]
    if offers.is_discrete.any():
        committed = o.binary("committed")
        o.rows("reservation", [(1, p), (-mw, committed)], "<=", where=offers.is_discrete)
        costs.append((offers["reservation_price"], committed))
    return Terms(costs=o.hourly(*costs))


def _raise_loss_caps(b: Builder, offers: CapacityOffers) -> None:
    """PyPSA caps each loss at that of the rating, which would cap the flow there too."""
    system = b.system
    for component in PASSIVE_BRANCHES:
        if (name := f"{component}-loss_upper") in b.m.constraints:
            rows, extra = b.m.constraints[name], times(offers.largest_lift, offers.at(component))
            rating = system.dense(component, "s_max_pu") * system.largest_capacity(component)
            rise = system.dense(component, "r_pu_eff") * extra * (2 * np.where(extra > 0, rating, 0) + extra)
            rows.update(rhs=rows.rhs + b.beside(rows, component, rise))
