"""Who causes the preferred flow on a limit, and so shares in its overload."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.auctions.relief.preferred import Preferred
from pypsa_gtsp.auctions.relief.schedule import TOLERANCE, has_pool
from pypsa_gtsp.security import SIGNS, Limits

# A flow this small is the rounding noise of a branch that the transaction does not reach.
_NOISE = 1e-9


@dataclass(frozen=True, eq=False)
class Usage:
    """The preferred flows on some limits, on either side. Arrays are by limit, or by (limit, party)."""

    preferred: Preferred
    limits: Limits

    @cached_property
    def _weights(self) -> sp.csr_array:
        return self.preferred.grid.monitor.weights(self.limits)

    def carried(self, flows: np.ndarray) -> np.ndarray:
        """What flows in the intact grid put on each limit."""
        return self.preferred.grid.monitor.over_frames(self.limits, self._weights) @ flows.ravel()

    def _per_mw(self, injections: sp.csr_array) -> np.ndarray:
        """The flow on each limit of each injection by (k, bus), as (limit, k)."""
        system = self.preferred.system
        references = system.buses.isin(self.preferred.reference_buses).astype(float)
        factors = np.zeros((len(self.limits), injections.shape[0]))
        for topology, rows in self.limits.grouped_by(system.grid.topology_of):
            left_over = injections @ topology.island_sums.T / np.maximum(topology.island_sums @ references, 1)
            balanced = injections.toarray() - left_over.toarray()[:, topology.island] * references
            factors[rows] = self._weights[rows][:, : len(system.branches)] @ topology.flows(balanced).T
        return factors

    @property
    def offer_factors(self) -> np.ndarray:
        """The rise of each limit's flow per MW up, by (limit, offer). An offer is lost with its generator."""
        preferred, market = self.preferred, self.preferred.market
        when_lost = (
            self._weights[:, market.outputs] @ preferred.offer_dispatch[:, market.rules.lost_generators].T
        )
        return self._per_mw(preferred.offer_buses) + when_lost.toarray()

    @cached_property
    def flow(self) -> np.ndarray:
        return self.carried(self.preferred.flows)

    @cached_property
    def sizes(self) -> np.ndarray:
        """By (side, limit)."""
        return np.stack([self.preferred.grid.ratings.size(self.limits.on_side(side)) for side in (0, 1)])

    @cached_property
    def overload(self) -> np.ndarray:
        excess = (np.outer(SIGNS, self.flow) - self.sizes).max(axis=0)
        return np.where(excess > TOLERANCE, excess, 0.0)

    def direction(self, change: np.ndarray | float = 0.0) -> np.ndarray:
        """1 or -1: the way of the overload, else of the preferred flow, else of its `change`."""
        way = np.where(np.abs(self.flow) > TOLERANCE, self.flow, change)
        way = np.where(self.overload > 0, self.flow - self.sizes[0], way)
        return np.where(way < 0, -1.0, 1.0)

    @cached_property
    def contribution(self) -> np.ndarray:
        preferred = self.preferred
        flows = self._per_mw(preferred.transfer) * by_frame(preferred.schedule.traded)[self.limits.frame]
        if has_pool(preferred.system):
            flows = np.column_stack([flows, self.carried(preferred.pool_flows)])
        return np.where(np.abs(flows) > _NOISE, flows, 0.0)

    def shares(self, change: np.ndarray | float = 0.0) -> np.ndarray:
        """Pro rata among the parties that flow in the `direction`. Counterflows have none."""
        return pro_rata(np.maximum(self.contribution * self.direction(change)[:, np.newaxis], 0.0))


def pro_rata(weights: np.ndarray) -> np.ndarray:
    """Scale each row to a sum of 1, or leave it at 0."""
    total = weights.sum(axis=1, keepdims=True)
    return weights / np.where(total > 0, total, 1.0)
