"""Offers of a whole branch: a price on its flow, and the choice to take it out of service."""

from __future__ import annotations

import linopy
import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.components.market import Market
from pypsa_gtsp.components.offers import BranchOffers, ever
from pypsa_gtsp.components.parsing import Faults
from pypsa_gtsp.components.system import PASSIVE_BRANCHES, by_frame
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.model.changes import define_changes
from pypsa_gtsp.model.limits import angle_constraints, rating_constraints
from pypsa_gtsp.model.reach import Reach
from pypsa_gtsp.model.terms import Builder, Effect, Terms

IN_SERVICE = "gtsp-BranchOffer-committed"
FLOW_ROWS = "gtsp-BranchOffer-flow"

# A bound that could hold would take a share of some real limit's price.
_MARGIN = 1e-3


def define_branch_offers(b: Builder, mode: str) -> Terms:
    """Charge for each branch's absolute flow and its hours in service, and let it be switched."""
    offers = BranchOffers(b.market)
    names, live, switchable = offers.names, offers.live, offers["switchable"]
    committed = b.variable(IN_SERVICE, names, 1.0 * (live & ~switchable), 1.0 * live)
    size = _define_absolute_flows(b, offers, metered=switchable | (offers["price"] > 0))
    terms = Terms(
        costs=[
            size * b.hourly(names, offers["price"]),
            committed * b.hourly(names, offers["reservation_price"]),
        ]
    )
    if offers.is_discrete.any():
        terms += _define_switching(b, offers, committed, size, mode)
    if offers.remembers.any():
        switched = b.variable("gtsp-BranchOffer-switched", names[offers.remembers], 0.0, 1.0)
        terms.costs.append(define_changes(b, offers, committed, "initially_on", switched, 1.0))
    return terms


def refuse_switching_with_outages(market: Market) -> None:
    """Outage factors hold for one topology. A link is no part of that, so it may be switched."""
    if market.has("BranchOffer"):
        offers = BranchOffers(market)
        if len(names := offers.names[offers.is_discrete & ~offers.on_link]):
            raise InputError(
                f"BranchOffer {listing(map(repr, names))}: a switchable line or transformer cannot be "
                "cleared with outages. Set switchable=False, or clear without outages."
            )


def _define_absolute_flows(b: Builder, offers: BranchOffers, metered: np.ndarray) -> linopy.LinearExpression:
    names, most = offers.names, np.where(metered, np.inf, 0.0)
    forward, reverse = (
        b.variable(f"gtsp-BranchOffer-{way}", names, 0.0, most) for way in ("forward", "reverse")
    )
    flows = _on_offers(b, offers, {"Line": "s", "Transformer": "s", "Link": "p"})
    b.m.add_constraints(
        b.total(flows, names) - forward + reverse == 0, name=FLOW_ROWS, mask=b.array(names, metered)
    )
    return forward + reverse


def _define_switching(
    b: Builder, offers: BranchOffers, committed: linopy.Variable, size: linopy.LinearExpression, mode: str
) -> Terms:
    """An open branch has no flow, and a free shift that frees its ends from the voltage law."""
    which = offers.is_discrete
    names, live = offers.names[which], offers.live[..., which]
    losses = _on_offers(b, offers, dict.fromkeys(PASSIVE_BRANCHES, "loss"))
    reach = Reach(b.market, limited=mode != "unconstrained", lossy=bool(losses))
    most_flow, most_angle = _bounds(offers, reach)

    # Zero means in service, since the search for integers starts from zeros.
    is_open = b.binary("gtsp-BranchOffer-open", names)
    b.m.add_constraints(
        committed.isel(name=which) + is_open == 1, name="gtsp-BranchOffer-state", mask=b.array(names, live)
    )
    if losses:
        size = size + 0.5 * b.total(losses, offers.names)
    most = b.array(names, most_flow[..., which])
    b.m.add_constraints(size.isel(name=which) + is_open * most, "<=", most, name="gtsp-BranchOffer-no_flow")
    _waive_limits(b, offers, is_open, reach)
    if offers.on_link[which].all():
        return Terms()
    most = b.array(names, most_angle[..., which])
    gap = b.variable("gtsp-BranchOffer-angle", names)
    b.m.add_constraints(gap - is_open * most <= 0, name="gtsp-BranchOffer-angle-upper")
    b.m.add_constraints(gap + is_open * most >= 0, name="gtsp-BranchOffer-angle-lower")
    return Terms(shifts=[Effect(gap, offers.at_grid[np.flatnonzero(which)])])


def _bounds(offers: BranchOffers, reach: Reach) -> tuple[np.ndarray, np.ndarray]:
    """More than each switchable branch's flow when closed, and than its free shift in degrees when open."""
    switchable, on_grid = offers["switchable"], offers.is_discrete & ~offers.on_link
    flow, angle = reach.flow[..., offers.site], np.zeros(switchable.shape)
    angle[..., on_grid] = np.degrees(reach.open_angle(offers.site[on_grid]))
    faults = Faults(KINDS[offers.kind])
    faults.add(
        offers.names[ever(switchable & ~np.isfinite(flow + angle))],
        "it cannot be switched, since nothing bounds the flow on its branch or on the paths around it. "
        "Give them a finite rating (s_nom_max or p_nom_max, if extendable)",
    )
    faults.raise_any()
    flow, angle = (np.where(switchable, bound * (1 + _MARGIN) + _MARGIN, 0.0) for bound in (flow, angle))
    return flow, angle


def _waive_limits(b: Builder, offers: BranchOffers, is_open: linopy.Variable, reach: Reach) -> None:
    """Some limits forbid a flow of zero: a link's minimum, and the angle limit of a shifted branch."""
    which = np.flatnonzero(offers.is_discrete)
    needed = np.where(offers.live, reach.forced_flow[..., offers.site], 0.0)
    waived = sp.diags_array(by_frame(needed).max(axis=0) * (1 + _MARGIN), format="csr")[which]
    waived.eliminate_zeros()
    for side, sign in {"upper": -1.0, "lower": 1.0}.items():
        limits = {component: angle_constraints(b.m, component, side) for component in PASSIVE_BRANCHES}
        for component, constraints in (limits | {"Link": rating_constraints(b.m, "Link", side)}).items():
            for rows in constraints:
                effect = Effect(is_open, sign * waived @ offers.at(component))
                b.add_to_rows(rows, [effect], b.system.names(component))


def _on_offers(b: Builder, offers: BranchOffers, variables: dict[str, str]) -> list[Effect]:
    """Bring a variable of each component to the offers on it."""
    return [
        effect
        for component, variable in variables.items()
        for effect in b.effect(f"{component}-{variable}", component, offers.at(component).T.tocsr())
    ]
