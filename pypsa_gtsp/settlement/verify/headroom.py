"""The room that reserve takes on its unit, and what the reserve prices say that this room is worth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pypsa_gtsp.arrays import times
from pypsa_gtsp.market.reserves import ReserveOffers
from pypsa_gtsp.settlement.schema import GROUPS
from pypsa_gtsp.settlement.verify.audit import AT_BOUND, Audit

Band = tuple[np.ndarray, np.ndarray]
"""The least and the most that a price may be."""


@dataclass(frozen=True, eq=False)
class HeldReserve:
    """The reserve on the units of one group, in their own MW. A `side` is 1 for a rise and -1 for a fall."""

    audit: Audit
    group: str

    @cached_property
    def offers(self) -> ReserveOffers:
        return ReserveOffers(self.audit.market)

    @cached_property
    def unit(self) -> np.ndarray:
        """The position of each offer's unit, or -1 for that of another group."""
        component = GROUPS[self.group].component
        if not self.audit.market.has("ReserveOffer") or component not in self.offers.unit_positions:
            return np.full(len(self.audit.system.names("ReserveOffer")), -1)
        return self.offers.unit_positions[component]

    @property
    def exists(self) -> bool:
        return bool((self.unit >= 0).any())

    @cached_property
    def held(self) -> np.ndarray:
        return self.audit.get("reserve_offers", "p")

    @cached_property
    def gain(self) -> np.ndarray:
        """What one more MW of each offer earns per hour."""
        return self.audit.get("reserves", "price")[..., self.offers.reserve] - self.offers.price

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        return times(values, self.offers.at_units(GROUPS[self.group].component))

    def total(self, variable: str) -> np.ndarray | float:
        """A variable of the offers, summed for each unit."""
        return self.by_unit(self.audit.get("reserve_offers", variable)) if self.exists else 0.0

    def use(self, side: int, offline: bool = False) -> np.ndarray:
        """The room on one side that one MW of each offer takes."""
        return (side * self.offers.move).clip(0) * (self.unit >= 0) * (self.offers["offline"] == offline)

    def taken(self, side: int, offline: bool = False) -> np.ndarray | float:
        return self.by_unit(self.use(side, offline) * self.held) if self.exists else 0.0

    def worth(self, side: int, room: np.ndarray, offline: bool = False) -> Band:
        """The price of one MW of each unit's `room`, at which its offers are held just as they are.

        It is no less than an offer would gain by growing, and no more than one gains that is held.
        """
        least = np.zeros(room.shape)
        most = np.where(room - self.taken(side, offline) > AT_BOUND, 0.0, np.inf)
        if self.exists:
            use = self.use(side, offline)
            gain, at = self.gain / np.where(use > 0, use, np.inf), self.unit.clip(0)
            np.maximum.at(least.T, at, np.where(self.held < self.offers.mw - AT_BOUND, gain, 0.0).T)
            np.minimum.at(most.T, at, np.where((self.held > AT_BOUND) & (use > 0), gain, np.inf).T)
        return least, most

    def margins(self, room_above: np.ndarray, room_below: np.ndarray) -> Band:
        """What one more MW of dispatch may earn, if no move from the schedule is to pay."""
        above, below = self.worth(1, room_above), self.worth(-1, room_below)
        return above[0] - below[1], above[1] - below[0]
