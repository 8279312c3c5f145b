"""Where rights and links put power into the grid."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pypsa_gtsp.arrays import selection
from pypsa_gtsp.auctions.rights.capacity import Block
from pypsa_gtsp.market import Market
from pypsa_gtsp.market.holdings import on_flowgates

_BALANCED = 1e-9


class Paths:
    """The paths of a table of rights, whatever their MW. Options on one path share one *option path*."""

    def __init__(self, market: Market, rights: pd.DataFrame) -> None:
        system = market.system
        is_option = (rights.hedge == "option").to_numpy()
        ends = market.at_locations(rights.source) - market.at_locations(rights.sink)
        self.obligations: sp.csr_array = sp.diags_array((~is_option).astype(float)) @ ends
        """What a MW of each obligation injects, by (right, location)."""
        self.locations = market.location_weights

        options = np.flatnonzero(is_option & rights.source.notna().to_numpy())
        pairs = np.column_stack([market.locations.get_indexer(rights[end]) for end in ("source", "sink")])
        _, first, path = np.unique(pairs[options], axis=0, return_index=True, return_inverse=True)
        path_of = np.full(len(rights), -1)
        path_of[options] = path
        self.options = selection(path_of, len(first))
        """By (right, option path)."""
        self.option_injection: sp.csr_array = ends[options[first]] @ self.locations
        """By (option path, bus)."""

        no_branches = sp.csr_array((len(rights), len(system.branches)))
        forward = sp.hstack([no_branches, on_flowgates(system, rights)], format="csr")
        self.gates = forward, -sp.diags_array((~is_option).astype(float)) @ forward
        """For each side, the loading per MW of a flowgate right, by (right, element)."""

        self.links = selection(np.flatnonzero(system.is_transmission), len(system.is_transmission))
        """By (transmission link, link)."""
        self.link_injection = self.links @ (system.at_buses("Link", "bus1") - system.at_buses("Link", "bus0"))
        """By (transmission link, bus). Rights have no losses, so links have none here."""

    def injection(self, mw: np.ndarray) -> np.ndarray:
        """What the obligations among some rights inject at each bus."""
        return mw @ self.obligations @ self.locations

    def options_between_islands(self, blocks: Sequence[Block]) -> np.ndarray:
        """Which rights are options whose ends lie in different islands, in a block that they cover."""
        at_fault = np.zeros(self.options.shape[0], dtype=bool)
        for topology in dict.fromkeys(block.topology for block in blocks):
            crosses = (
                self.options @ abs(self.option_injection @ topology.island_sums.T).sum(axis=1) > _BALANCED
            )
            for block in blocks:
                if block.topology is topology:
                    at_fault |= crosses & (np.r_[block.held, block.bidding] != 0)
        return at_fault
