"""What capacity offers supply to rights: one amount for all hours, some of it perhaps sold before."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.market import Market
from pypsa_gtsp.market.offers import CapacityOffers


@dataclass(frozen=True, eq=False)
class Supply:
    """Arrays are by offer, and money is for the horizon. A *site* is an element or a transmission link."""

    site: np.ndarray
    site_count: int
    lifts: np.ndarray
    """By (frame, side, offer): whether the offer lifts that limit of its site."""
    sold: np.ndarray
    """The MW of earlier auctions."""
    mw: np.ndarray
    """What is left to sell."""
    cost_per_mw: np.ndarray
    reservation_cost: np.ndarray

    @classmethod
    def of(cls, market: Market, for_sale: bool) -> Supply:
        system, elements = market.system, len(market.elements)
        sites = elements + int(system.is_transmission.sum())
        if not market.has(CapacityOffers.kind):
            return cls(np.zeros(0, int), sites, np.zeros((system.frames.size, 2, 0), bool), *np.zeros((4, 0)))
        offers, weight = CapacityOffers(market), system.weight.to_numpy().ravel()
        site = np.r_[np.arange(elements), elements + np.cumsum(system.is_transmission) - 1][offers.site]
        live = by_frame(offers.live)
        sold = np.nan_to_num(market[offers.kind].awarded_mw.to_numpy())
        least = by_frame(offers["mw"]).min(axis=0, initial=np.inf, where=live)
        return cls(
            site,
            sites,
            np.stack([by_frame(side) for side in offers.lifts], axis=1),
            sold,
            np.where(live.any(axis=0) & for_sale, least, 0.0),
            weight @ by_frame(offers["price"]),
            weight @ by_frame(offers["reservation_price"]),
        )

    def lift(self, frame: int, mw: np.ndarray) -> np.ndarray:
        """What some MW of each offer add to the limits, by (side, site)."""
        lift = np.zeros((2, self.site_count))
        for side, lifts in enumerate(self.lifts[frame]):
            np.add.at(lift[side], self.site[lifts], mw[lifts])
        return lift

    def cost(self, mw: np.ndarray) -> np.ndarray:
        return self.cost_per_mw * mw + self.reservation_cost * (mw > 0)
