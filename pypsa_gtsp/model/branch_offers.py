"""Offers of a whole branch: a price on its flow, and the choice to take it out of service."""

import linopy
import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import by_frame, ever
from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.components.parsing import Faults
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.market import PASSIVE_BRANCHES
from pypsa_gtsp.market.offers import BranchOffers
from pypsa_gtsp.model.limits import angle_constraints, rating_constraints
from pypsa_gtsp.model.offers import OfferBuilder, OfferTerm
from pypsa_gtsp.model.switching_bounds import SwitchingBounds
from pypsa_gtsp.model.terms import Builder, Effect, Terms

IN_SERVICE = "gtsp-BranchOffer-committed"
OPEN = "gtsp-BranchOffer-open"
FLOW_ROWS = "gtsp-BranchOffer-flow"

# A bound that could hold would take a share of some real limit's price.
_MARGIN = 1e-3


def define_branch_offers(b: Builder, mode: str) -> Terms:
    """Charge for each branch's absolute flow and its hours in service, and let it be switched."""
    offers = BranchOffers(b.market)
    _refuse_switching_with_outages(offers)
    o, live, switchable, price = OfferBuilder(b, offers), offers.live, offers["switchable"], offers["price"]
    committed = o.variable("committed", 1.0 * (live & ~switchable), 1.0 * live)
    # Where nothing holds the two parts of a flow down, they could grow together for ever.
    metered = switchable | (price > 0)
    forward, reverse = (
        o.variable(way, 0.0, np.where(metered, np.inf, 0.0)) for way in ("forward", "reverse")
    )
    flow = o.of_site({"Line": "s", "Transformer": "s", "Link": "p"})
    o.rows("flow", [(1, flow), (-1, forward), (1, reverse)], "=", where=metered)
    terms = Terms(
        costs=o.hourly((price, forward), (price, reverse), (offers["reservation_price"], committed))
    )
    if offers.is_discrete.any():
        terms.shifts += _define_switching(b, offers, committed, [(1, forward), (1, reverse)], mode)
    if offers.remembers.any():
        switched = o.variable("switched", 0.0, 1.0 * offers.remembers)
        terms.costs.append(o.changes(committed, "initially_on", switched, 1.0))
    return terms


def _refuse_switching_with_outages(offers: BranchOffers) -> None:
    """An LODF holds for one topology. A link is no part of that, so it may be switched."""
    if offers.market.rules.outages and len(names := offers.names[offers.is_discrete & ~offers.on_link]):
        raise InputError(
            f"BranchOffer {listing(map(repr, names))}: a switchable line or transformer cannot be "
            "cleared with outages. Set switchable=False, or clear without outages."
        )


def _define_switching(
    b: Builder, offers: BranchOffers, committed: linopy.Variable, size: list[OfferTerm], mode: str
) -> list[Effect]:
    """An open branch has no flow and no loss, and a free shift that frees its ends from the voltage law."""
    o, switchable = OfferBuilder(b, offers), offers["switchable"]
    lossy = any(f"{component}-loss" in b.m.variables for component in PASSIVE_BRANCHES)
    bounds = SwitchingBounds(b.market, limited=mode != "unconstrained", lossy=lossy)
    most_flow, most_angle = _with_margin(offers, bounds)
    is_open, loss = o.binary("open"), o.of_site(dict.fromkeys(PASSIVE_BRANCHES, "loss"))
    o.rows("state", [(1, committed), (1, is_open)], "=", 1.0, where=switchable)
    o.rows("no_flow", [*size, (0.5, loss), (most_flow, is_open)], "<=", most_flow, where=switchable)
    _waive_limits(b, offers, is_open, bounds)
    if not (on_grid := offers.is_discrete & ~offers.on_link).any():
        return []
    angle = o.variable("angle", *(np.where(on_grid, bound, 0.0) for bound in (-np.inf, np.inf)))
    o.rows("angle-upper", [(1, angle), (-most_angle, is_open)], "<=", where=on_grid)
    o.rows("angle-lower", [(1, angle), (most_angle, is_open)], ">=", where=on_grid)
    return [Effect(angle, offers.at_grid)]


def _with_margin(offers: BranchOffers, bounds: SwitchingBounds) -> tuple[np.ndarray, np.ndarray]:
    """More than each switchable branch's flow when closed, and than its free shift in degrees when open."""
    switchable, on_grid = offers["switchable"], offers.is_discrete & ~offers.on_link
    flow, angle = bounds.flow[..., offers.site], np.zeros(switchable.shape)
    angle[..., on_grid] = np.degrees(bounds.open_angle(offers.site[on_grid]))
    faults = Faults(KINDS[offers.kind])
    faults.add(
        offers.names[ever(switchable & ~np.isfinite(flow + angle))],
        "it cannot be switched, since nothing bounds the flow on its branch or on the paths around it. "
        "Give them a finite rating (s_nom_max or p_nom_max, if extendable)",
    )
    faults.raise_any()
    flow, angle = (np.where(switchable, bound * (1 + _MARGIN) + _MARGIN, 0.0) for bound in (flow, angle))
    return flow, angle


def _waive_limits(
    b: Builder, offers: BranchOffers, is_open: linopy.Variable, bounds: SwitchingBounds
) -> None:
    """Some limits forbid a flow of zero: a link's minimum, and the angle limit of a shifted branch."""
    which = np.flatnonzero(offers.is_discrete)
    needed = np.where(offers.live, bounds.forced_flow[..., offers.site], 0.0)
    waived = sp.diags_array(by_frame(needed).max(axis=0) * (1 + _MARGIN), format="csr")[which]
    waived.eliminate_zeros()
    for side, sign in {"upper": -1.0, "lower": 1.0}.items():
        limits = {component: angle_constraints(b.m, component, side) for component in PASSIVE_BRANCHES}
        for component, constraints in (limits | {"Link": rating_constraints(b.m, "Link", side)}).items():
            for rows in constraints:
                effect = Effect(is_open, sign * waived @ offers.at(component))
                b.add_to_rows(rows, [effect], b.system.names(component))
