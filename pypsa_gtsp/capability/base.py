"""The flows on which a transfer is added, and the ratings that they have to keep."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pypsa_gtsp.arrays import by_frame, ever
from pypsa_gtsp.clearing.verification import with_awards_of
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.market import PASSIVE_BRANCHES, Market
from pypsa_gtsp.market.offers import CapacityOffers
from pypsa_gtsp.security import Ratings
from pypsa_gtsp.settlement import PASSIVE_GROUPS, groups_of
from pypsa_gtsp.settlement.schema import OFFER_GROUPS
from pypsa_gtsp.settlement.verify.audit import Audit
from pypsa_gtsp.zonal.base_case import aligned_groups, require_own_flows

_GROUPS = ("buses", "generators", "links", *PASSIVE_GROUPS, *OFFER_GROUPS)


@dataclass(frozen=True, eq=False)
class BaseFlows:
    flows: np.ndarray
    """By (frame, flow)."""
    ratings: Ratings
    is_open: np.ndarray | None = None
    """By (frame, branch): what the base has switched off."""

    @classmethod
    def none(cls, market: Market) -> BaseFlows:
        system = market.system
        for component in PASSIVE_BRANCHES:
            if len(
                names := system.names(component)[
                    ever(system.is_extendable(component) & system.active(component))
                ]
            ):
                raise InputError(
                    f"{component} {listing(map(repr, names))}: s_nom is extendable, so it has no limit yet. "
                    "Pass a base result in which its capacity has been optimised."
                )
        lift = CapacityOffers(market).lift(np.zeros(1))
        flows = np.broadcast_to(0.0, (system.frames.size, market.members.shape[1]))
        return cls(flows, _lifted(market, Ratings.of(market), lift, system.fixed_shift))

    @classmethod
    def of(cls, market: Market, result: xr.DataTree) -> BaseFlows:
        """With the capacity that the result has built or bought, its losses and its shifts."""
        system = market.system
        groups = aligned_groups(system, groups_of(result), _GROUPS)
        base = _GridOfResult(with_awards_of(result, market), groups, "gtsp", (), "congestion", False)
        if np.isnan(base.flows).any():
            raise InputError("The base case has no flows: its market did not clear.")
        require_own_flows(system, base.passive("flow"), base.shift)
        if market.rules.outages and len(branches := np.flatnonzero(ever(base.is_open))):
            raise InputError(
                f"The base case switches off {listing(system.grid.labels[k] for k in branches)}, and outages "
                "can be studied for only one topology. Make that a PlannedOutage, and clear again."
            )
        return cls(base.flows, _lifted(market, base.ratings, base.lift, base.shift), by_frame(base.is_open))


class _GridOfResult(Audit):
    def __post_init__(self) -> None:
        """Only the grid must be the result's. A hub, say, may have been added since, to be the sink."""


def _lifted(market: Market, ratings: Ratings, lift: np.ndarray, shift: np.ndarray) -> Ratings:
    """Add what capacity offers supply. Neither that nor a loss moves an angle limit."""
    margin = ratings.margin + lift.reshape(2, market.system.frames.size, -1)[..., : len(market.elements)]
    intact = (
        replace(ratings, intact=ratings.intact + margin).within_angle_limits(market, by_frame(shift)).intact
    )
    return replace(ratings, intact=intact - margin, margin=margin)
