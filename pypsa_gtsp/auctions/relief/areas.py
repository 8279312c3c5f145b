"""What relief treats apart. An *area* is an island in one frame, or several that free links join."""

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
    free_links: np.ndarray | None = None
    """Which links can move, by (frame, link)."""

    @cached_property
    def of_bus(self) -> np.ndarray:
        """Each bus's area, by (frame, bus)."""
        topologies = self.market.system.grid.topology_of
        first = np.cumsum([0, *(topology.island_count for topology in topologies)])
        island = np.array([topology.island for topology in topologies]) + first[:-1, np.newaxis]
        if self.free_links is None:
            return island
        frame, link = np.nonzero(self.free_links)
        ends = tuple(
            island[frame, self.market.system.bus_of("Link", port)[link]] for port in ("bus0", "bus1")
        )
        graph = sp.csr_array((np.ones(len(link)), ends), shape=(first[-1],) * 2)
        return connected_components(graph, directed=False)[1][island]

    @cached_property
    def bus_of_flow(self) -> np.ndarray:
        """A bus of each flow that relief can change: of the branches, and with free links of the links."""
        system = self.market.system
        return np.r_[
            system.grid.bus0, system.bus_of("Link", "bus0")[: 0 if self.free_links is None else None]
        ]

    @property
    def count(self) -> int:
        return int(self.of_bus.max()) + 1

    def touched_by(self, limits: Limits) -> sp.csr_array:
        """By (limit, area): where the branches of each limit's element are."""
        members = abs(self.market.members[limits.element][:, : len(self.bus_of_flow)]).tocoo()
        areas = self.of_bus[limits.frame[members.row], self.bus_of_flow[members.col]]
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
