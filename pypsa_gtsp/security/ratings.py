"""How large each limit is."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pypsa_gtsp.arrays import by_frame, compact, per_unit
from pypsa_gtsp.grid import Outage
from pypsa_gtsp.market import Market
from pypsa_gtsp.market.rules import SecurityRules
from pypsa_gtsp.security.limits import SIGNS, Limits


@dataclass(frozen=True, eq=False)
class Ratings:
    """MW by (side, frame, element), positive in the direction of the side, and infinite for no limit."""

    intact: np.ndarray
    emergency: np.ndarray
    """After an outage."""
    margin: np.ndarray
    """What offers and overloads add to both, less what losses use up."""
    outages: tuple[Outage, ...] = ()

    @classmethod
    def of(cls, market: Market, capacity: np.ndarray | None = None) -> Ratings:
        """`capacity`, by (*study, *frames, branch), stands in for `s_nom`. A study's points become frames."""
        system = market.system
        size = per_unit(
            system.over_branches("s_max_pu"), system.over_branches("s_nom") if capacity is None else capacity
        )
        size = np.where(system.grid.in_service.reshape(*system.frames.shape, -1), size, np.inf)
        active, sides = market.dense("Flowgate", "active"), []
        for limit in ("mw", "mw_reverse"):
            gates = np.where(active, market.dense("Flowgate", limit), np.inf)
            sides.append(
                by_frame(
                    np.concatenate([size, np.broadcast_to(gates, (*size.shape[:-1], gates.shape[-1]))], -1)
                )
            )
        intact, stated = np.where(market.is_monitored, sides, np.inf), emergency_mw(market)
        return cls.stated(intact, np.tile(stated, (intact.shape[1] // len(stated), 1)), market.rules)

    @classmethod
    def stated(
        cls, intact: np.ndarray, emergency_mw: np.ndarray, rules: SecurityRules, margin: Any = 0.0
    ) -> Ratings:
        """After an outage, a limit is its `emergency_mw`, or where that is NaN a factor on the normal one."""
        emergency = intact if rules.outage_rating == 1 else rules.outage_rating * intact
        is_stated = ~np.isnan(compact(emergency_mw))
        if is_stated.any():
            emergency = np.where(is_stated, emergency_mw, emergency)
        return cls(intact, emergency, np.broadcast_to(margin, intact.shape), rules.outages)

    def __getitem__(self, frames: np.ndarray | slice | int) -> Ratings:
        return Ratings(
            self.intact[:, frames], self.emergency[:, frames], self.margin[:, frames], self.outages
        )

    def scaled(self, share: float) -> Ratings:
        return Ratings(share * self.intact, share * self.emergency, share * self.margin, self.outages)

    def within_angle_limits(self, market: Market, shift: np.ndarray) -> Ratings:
        """Tighten the intact grid's limits to what its angle limits allow, at shifts in radians."""
        by_angle = np.full(self.intact.shape, np.inf)
        by_angle[..., : shift.shape[-1]] = (
            market.system.flows_within_angle_limits(shift) * SIGNS[:, None, None]
        )
        return replace(self, intact=np.where(market.is_monitored, np.minimum(self.intact, by_angle), np.inf))

    def size(self, limits: Limits) -> np.ndarray:
        at = limits.side, limits.frame, limits.element
        return (
            np.where(limits.is_intact, self.intact[at], self.share_kept(limits) * self.emergency[at])
            + self.margin[at]
        )

    def share_kept(self, limits: Limits) -> np.ndarray:
        """A line that loses one of its circuits loses that share of its rating."""
        kept = np.ones(len(limits))
        for number in np.unique(limits.outage[~limits.is_intact]):
            if (outage := self.outages[number]).share < 1:
                kept[(limits.outage == number) & (limits.element == outage.branches[0])] = 1 - outage.share
        return kept


def emergency_mw(market: Market) -> np.ndarray:
    """By (frame, element): what a `Rating` states, for the elements that have limits then. Otherwise NaN."""
    system, stated = market.system, by_frame(market.rated("emergency_mw"))
    if not market.has("Rating"):
        return stated
    in_service = np.hstack([system.grid.in_service, by_frame(market.dense("Flowgate", "active"))])
    return np.where(in_service & market.is_monitored, stated, np.nan)
