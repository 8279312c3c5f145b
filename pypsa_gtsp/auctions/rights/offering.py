"""What a test and an auction both start from: the market, its rights and its blocks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pypsa_gtsp.auctions.rights.bids import Bids
from pypsa_gtsp.auctions.rights.capacity import Block, Capacity
from pypsa_gtsp.auctions.rights.loading import Loader
from pypsa_gtsp.auctions.rights.paths import Paths
from pypsa_gtsp.auctions.rights.supply import Supply
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.record import SECURITY_ATTRIBUTES, option_attributes
from pypsa_gtsp.errors import InputError, raise_faults
from pypsa_gtsp.market import Market
from pypsa_gtsp.market.holdings import Holdings


@dataclass(frozen=True, eq=False)
class OfferTerms:
    """What stays the same whichever branches are in service."""

    options: Options
    share: float
    holdings: Holdings
    bids: Bids | None = None
    takes_offers: bool = False


@dataclass(frozen=True, eq=False)
class Offering:
    """The loader's rights are the held ones, and then the bids."""

    market: Market
    terms: OfferTerms
    loader: Loader
    blocks: list[Block]
    supply: Supply

    @classmethod
    def of(cls, market: Market, terms: OfferTerms) -> Offering:
        share, bids = terms.share, terms.bids
        if isinstance(share, bool) or not (isinstance(share, Real) and 0 < float(share) <= 1):
            raise InputError(f"capacity_share is {share!r}, but must be above 0 and at most 1.")
        rights = pd.concat({"FTR": terms.holdings.rights} | ({"FTRBid": bids.table} if bids else {}))
        offering = cls._with_paths(market, terms, Paths(market, rights))
        raise_faults(
            [
                f"{kind} {', '.join(map(repr, each.index.get_level_values(1)))}: an option between "
                "islands is refused, "
                "since the links would need one flow if it is exercised and another if it is not."
                for kind, each in rights[offering.options_between_islands].groupby(level=0)
            ]
        )
        return offering

    @classmethod
    def _with_paths(cls, market: Market, terms: OfferTerms, paths: Paths) -> Offering:
        capacity = Capacity(market, terms.share, for_sale=terms.takes_offers)
        blocks = capacity.blocks(terms.holdings.at, *([terms.bids.coverage.at] if terms.bids else []))
        return cls(market, terms, Loader(paths, capacity), blocks, capacity.supply)

    def on(self, market: Market) -> Offering:
        """The same rights, on a market that differs only in the branches that are in service."""
        return self if market is self.market else self._with_paths(market, self.terms, self.loader.paths)

    def lifted(self, block: Block, mw: np.ndarray) -> Block:
        """A block with some more MW of each capacity offer."""
        return replace(block, lift=block.lift + self.supply.lift(block.frame, mw)) if mw.any() else block

    @cached_property
    def options_between_islands(self) -> np.ndarray:
        return self.loader.paths.options_between_islands(self.blocks)

    @property
    def attrs(self) -> dict[str, Any]:
        recorded = option_attributes(self.market, self.terms.options)
        return {key: recorded[key] for key in SECURITY_ATTRIBUTES} | {
            "capacity_share": float(self.terms.share)
        }
