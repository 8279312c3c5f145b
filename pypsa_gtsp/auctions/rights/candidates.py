"""The branches that an entry auction may put in service or leave out, and the market of each choice."""

import warnings
from itertools import product

import numpy as np

from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.market import Market
from pypsa_gtsp.market.offers import BranchOffers

MOST_CANDIDATES = 12


class Candidates:
    """A *choice* is a mask of the branch offers that are in service."""

    def __init__(self, market: Market, options: Options) -> None:
        self._market, self._options = market, options
        self.offers = offers = BranchOffers(market)
        self.live = by_frame(offers.live).any(axis=0)
        self.cost = market.system.weight.to_numpy().ravel() @ by_frame(offers["reservation_price"])
        """Of each offer's service over the horizon."""
        if (count := offers.is_discrete.sum()) > MOST_CANDIDATES:
            raise InputError(
                f"The auction has {count} candidates, but its limit is {MOST_CANDIDATES}, since it tries "
                "every combination of them. Give some BranchOffers switchable=False, "
                "or deactivate their branches."
            )

    def choices(self) -> np.ndarray:
        """All of them, by (choice, offer): the cheapest first, and of those the one with fewest branches."""
        choices = np.tile(self.live, (2 ** self.offers.is_discrete.sum(), 1))
        choices[:, self.offers.is_discrete] = list(
            product([False, True], repeat=self.offers.is_discrete.sum())
        )
        return choices[np.lexsort((choices.sum(axis=1), choices @ self.cost))]

    def market_with(self, choice: np.ndarray) -> Market:
        """The market without the rejected branches, and with the outages that its own grid has."""
        if not len(rejected := np.flatnonzero(self.live & ~choice)):
            return self._market
        market = self._market.without([self.offers.branches[offer] for offer in rejected])
        try:
            # The grid with every candidate has given the warnings already.
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                return self._options.secured(market)
        except InputError as error:
            names = listing(map(repr, self.offers.names[rejected]))
            raise InputError(f"If BranchOffer {names} is rejected: {error}") from None
