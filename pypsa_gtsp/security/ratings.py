"""How large each limit is."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pypsa_gtsp.arrays import by_frame, per_unit
from pypsa_gtsp.market import Market
from pypsa_gtsp.security.limits import SIGNS, Limits


@dataclass(frozen=True, eq=False)
class Ratings:
    """MW by (side, frame, element), positive in the direction of the side, and infinite for no limit."""

    intact: np.ndarray
    emergency: np.ndarray
    """After an outage."""
    margin: np.ndarray
    """What offers add to both, less what losses use up."""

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
        intact = np.stack(sides)
        return cls(intact, market.rules.outage_rating * intact, np.broadcast_to(0.0, intact.shape))

    def __getitem__(self, frames: np.ndarray | int) -> Ratings:
        return Ratings(self.intact[:, frames], self.emergency[:, frames], self.margin[:, frames])

    def scaled(self, share: float) -> Ratings:
        return Ratings(share * self.intact, share * self.emergency, share * self.margin)

    def within_angle_limits(self, market: Market, shift: np.ndarray) -> Ratings:
        """Tighten the intact grid's limits to what its angle limits allow, at shifts in radians."""
        by_angle = np.full(self.intact.shape, np.inf)
        by_angle[..., : shift.shape[-1]] = (
            market.system.flows_within_angle_limits(shift) * SIGNS[:, None, None]
        )
        return replace(self, intact=np.minimum(self.intact, by_angle))

    def size(self, limits: Limits) -> np.ndarray:
        at = limits.side, limits.frame, limits.element
        return np.where(limits.is_intact, self.intact[at], self.emergency[at]) + self.margin[at]
