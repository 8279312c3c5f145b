"""The parts of the grid that relief treats apart. An *area* is an island in one frame."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pypsa_gtsp.market import Market
from pypsa_gtsp.security import Limits


@dataclass(frozen=True, eq=False)
class Areas:
    market: Market

    @cached_property
    def of_bus(self) -> np.ndarray:
        """Each bus's area, by (frame, bus)."""
        topologies = self.market.system.grid.topology_of
        first = np.cumsum([0, *(topology.island_count for topology in topologies)])
        return np.array([topology.island for topology in topologies]) + first[:-1, np.newaxis]

    @property
    def count(self) -> int:
        return int(self.of_bus.max()) + 1

    def touched_by(self, limits: Limits) -> sp.csr_array:
        """By (limit, area): where the branches of each limit's element are."""
        members = abs(self.market.members[limits.element][:, : len(self.market.system.branches)]).tocoo()
        areas = self.of_bus[limits.frame[members.row], self.market.system.grid.bus0[members.col]]
        return sp.csr_array((members.data, (members.row, areas)), shape=(len(limits), self.count))

    def congested(self, limits: Limits) -> np.ndarray:
        """Which buses lie in an area of these limits, by (frame, bus)."""
        return (self.touched_by(limits).sum(axis=0) > 0)[self.of_bus]

    def cost_pools(self, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
        """Join the areas that one of these limits spans. Return each limit's pool, and that of each bus."""
        touched = self.touched_by(limits)
        graph = sp.block_array([[None, touched], [touched.T, None]])
        pool = connected_components(graph, directed=False)[1]
        return pool[: len(limits)], pool[len(limits) :][self.of_bus]
