"""What a test and an auction both start from: the market, its rights and its blocks."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import pandas as pd

from pypsa_gtsp.auctions.rights.bids import Bids
from pypsa_gtsp.auctions.rights.capacity import Block, Capacity
from pypsa_gtsp.auctions.rights.loading import Loader
from pypsa_gtsp.auctions.rights.paths import Paths
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.record import option_attributes
from pypsa_gtsp.errors import InputError, raise_faults
from pypsa_gtsp.market import Market
from pypsa_gtsp.market.holdings import Holdings

_RECORDED = ("outages", "outages_left_out", "outage_rating", "monitored", "min_kv")


@dataclass(frozen=True, eq=False)
class Offering:
    """The loader's rights are the held ones, and then the bids."""

    market: Market
    loader: Loader
    blocks: list[Block]
    attrs: dict[str, Any]

    @classmethod
    def of(
        cls, market: Market, options: Options, share: float, holdings: Holdings, bids: Bids | None = None
    ) -> Offering:
        if isinstance(share, bool) or not (isinstance(share, Real) and 0 < float(share) <= 1):
            raise InputError(f"capacity_share is {share!r}, but must be above 0 and at most 1.")
        capacity = Capacity(market, share)
        tables = {"FTR": holdings.rights} | ({"FTRBid": bids.table} if bids else {})
        rights = pd.concat(tables)
        blocks = capacity.blocks(holdings.at, bids.coverage.at) if bids else capacity.blocks(holdings.at)
        paths = Paths(market, rights)
        raise_faults(
            [
                f"{kind} {', '.join(map(repr, each.index.get_level_values(1)))}: an option between "
                "islands is refused, since no flow of the links suits it both used and unused."
                for kind, each in rights[paths.options_between_islands(blocks)].groupby(level=0)
            ]
        )
        recorded = option_attributes(market, options)
        attrs = {key: recorded[key] for key in _RECORDED} | {"capacity_share": float(share)}
        return cls(market, Loader(paths, capacity), blocks, attrs)
