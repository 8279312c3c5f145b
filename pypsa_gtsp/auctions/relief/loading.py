"""How the preferred schedule loads the grid, and who causes each flow.

An *element* is a line, a transformer or a flowgate. A *limit* is a row of (frame, element, outage),
with NORMAL for the outage in the intact grid.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.auctions.relief.schedule import TOLERANCE, Schedule, has_pool
from pypsa_gtsp.components.market import Market
from pypsa_gtsp.components.system import System, by_frame, selection, times
from pypsa_gtsp.grid import Outages, Topology
from pypsa_gtsp.model.wiring import element_members
from pypsa_gtsp.settlement.branches import flowgate_flows
from pypsa_gtsp.settlement.prices import by_topology
from pypsa_gtsp.settlement.ratings import element_limits
from pypsa_gtsp.settlement.schema import NODES

NORMAL = -1

# A flow this small is the rounding noise of a branch that the transaction does not reach.
_NOISE = 1e-9


@dataclass(frozen=True, eq=False)
class Loading:
    """Arrays are by (frame, x). Bounds are by (side, frame, x): first the upper, then the lower."""

    market: Market
    schedule: Schedule
    outages: Outages | None
    reference_buses: tuple[str, ...]

    @property
    def system(self) -> System:
        return self.market.system

    @cached_property
    def members(self) -> sp.csr_array:
        return element_members(self.market)

    @cached_property
    def transfer(self) -> sp.csr_array:
        return self.market.transfer("Transaction")

    @cached_property
    def offer_buses(self) -> sp.csr_array:
        """By (offer, bus)."""
        buses = self.system.buses
        return selection(buses.get_indexer(self.market["AdjustmentOffer"].bus.to_numpy()), len(buses))

    @cached_property
    def injection(self) -> np.ndarray:
        return by_frame(self.schedule.pool + times(self.schedule.traded, self.transfer))

    @cached_property
    def shift(self) -> np.ndarray:
        """In radians, by branch."""
        shift = by_frame(self.system.fixed_shift).copy()
        shift[:, self.system.branch_slice("Transformer")] += np.radians(by_frame(self.schedule.held_shift))
        return shift

    def flows_of(self, injection: np.ndarray, *shift: np.ndarray) -> np.ndarray:
        """The flows of lines and transformers."""
        return by_topology(self.system, Topology.flows, injection, *shift)

    @cached_property
    def flow(self) -> np.ndarray:
        """The preferred flows of lines and transformers."""
        return self.flows_of(self.injection, self.shift)

    @cached_property
    def pool_flow(self) -> np.ndarray:
        return self.flows_of(by_frame(self.schedule.pool))

    @cached_property
    def on_links(self) -> np.ndarray:
        """The part of each element's flow that links carry."""
        none = np.zeros(self.flow.shape)
        return np.hstack([none, flowgate_flows(self.market, none, by_frame(self.schedule.link_flow))])

    @cached_property
    def element_flow(self) -> np.ndarray:
        return times(self.flow, self.members.T) + self.on_links

    @cached_property
    def ratings(self) -> np.ndarray:
        """The bounds on each element's flow that, times the post-outage rating, hold after outages too."""
        system = self.system

        def nothing(node: str, variable: str) -> np.ndarray:
            """There are no losses and no extendable branches to read from a result."""
            return np.zeros((*system.frames.shape, len(system.names(NODES[node].component))))

        forward, reverse = map(by_frame, element_limits(self.market, nothing))
        return np.stack([forward, -reverse])

    @cached_property
    def angle_bounds(self) -> np.ndarray:
        return self.system.flows_within_angle_limits(self.shift)

    @cached_property
    def normal_bounds(self) -> np.ndarray:
        bounds, branches = self.ratings.copy(), slice(self.members.shape[1])
        for side, tighter in enumerate((np.minimum, np.maximum)):
            bounds[side, :, branches] = tighter(bounds[side, :, branches], self.angle_bounds[side])
        return bounds

    def overloads(self, every_outage: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the overloaded limits, and a mask of the worst one of each element and direction.

        Without `every_outage`, only the outage that overloads an element most is listed for it.
        """
        excess = _beyond(self.normal_bounds, self.element_flow)
        side, frame, element = np.nonzero(excess > TOLERANCE)
        found: list[tuple[np.ndarray, ...]] = [
            (side, frame, element, np.full(len(side), NORMAL), excess[side, frame, element])
        ]
        if self.outages:
            found += self._overloads_after(self.outages, every_outage)
        side, frame, element, outage, mw = (np.concatenate(part) for part in zip(*found, strict=True))
        group = np.ravel_multi_index((side, frame, element), excess.shape)
        order = np.lexsort((outage, -np.round(mw / TOLERANCE), group))
        worst = np.zeros(len(order), dtype=bool)
        worst[order[np.diff(group[order], prepend=-1) > 0]] = True
        return np.column_stack([frame, element, outage]), worst

    def _overloads_after(self, outages: Outages, every_outage: bool) -> Iterator[tuple[np.ndarray, ...]]:
        room = -_beyond(outages.rating * self.ratings, self.element_flow)
        # An outage that eases a flow adds nothing to the overload that the intact grid has already.
        harmless = TOLERANCE + (np.maximum(room, 0.0) if outages.rating >= 1 else room)
        for topology, frames in self.system.grid.topologies():
            factors = outages.factors(topology)
            on_elements = np.ascontiguousarray(factors.matrix @ self.members.T)
            for frame in frames if len(factors.cases) else ():
                changes = factors.changes(self.flow[frame], on_elements)
                for side, most in enumerate((changes.max(axis=0), -changes.min(axis=0))):
                    elements = np.flatnonzero(most > harmless[side, frame])
                    rise = (-1) ** side * changes[:, elements]
                    case, at = (
                        np.nonzero(rise > harmless[side, frame, elements])
                        if every_outage
                        else (rise.argmax(axis=0), np.arange(len(elements)))
                    )
                    mw = rise[case, at] - room[side, frame, elements[at]]
                    yield (
                        np.full(len(at), side),
                        np.full(len(at), frame),
                        elements[at],
                        factors.cases[case],
                        mw,
                    )


@dataclass(frozen=True, eq=False)
class Usage:
    """The preferred flows on some limits. Arrays are by limit, or by (limit, party)."""

    loading: Loading
    limits: np.ndarray

    @property
    def frames(self) -> np.ndarray:
        return self.limits[:, 0]

    @cached_property
    def _weights(self) -> list[tuple[Topology, np.ndarray, sp.csr_array]]:
        """For each topology: its limits, and their flows as weighted sums of the intact grid's flows."""
        loading, (frames, elements, cases) = self.loading, self.limits.T
        groups = []
        for topology, its_frames in loading.system.grid.topologies():
            here = np.isin(frames, its_frames)
            normal, after = (np.flatnonzero(here & which) for which in (cases == NORMAL, cases != NORMAL))
            weights = loading.members[elements[normal]]
            if loading.outages and len(after):
                factors = loading.outages.factors(topology)
                positions = np.searchsorted(factors.cases, cases[after])
                weights = sp.vstack([weights, factors.after(loading.members[elements[after]], positions)])
            if here.any():
                groups.append((topology, np.r_[normal, after], sp.csr_array(weights)))
        return groups

    def carried(self, flows: np.ndarray) -> np.ndarray:
        """What flows by (frame, branch) in the intact grid put on each limit."""
        total = np.zeros(len(self.limits))
        for _, rows, weights in self._weights:
            entries = weights.tocoo()
            terms = entries.data * flows[self.frames[rows[entries.row]], entries.col]
            total[rows] = np.bincount(entries.row, terms, len(rows))
        return total

    def _per_mw(self, injections: sp.csr_array) -> np.ndarray:
        """The flow on each limit of each injection by (k, bus), as (limit, k).

        What an injection leaves over goes to its island's reference bus.
        """
        chosen = self.loading.system.buses.isin(self.loading.reference_buses).astype(float)
        factors = np.zeros((len(self.limits), injections.shape[0]))
        for topology, rows, weights in self._weights:
            dense, sums = injections.toarray(), topology.island_sums
            dense -= (dense @ sums.T / np.maximum(sums @ chosen, 1))[:, topology.island] * chosen
            factors[rows] = weights @ topology.flows(dense).T
        return factors

    @property
    def offer_factors(self) -> np.ndarray:
        """The rise of each limit's flow per MW up, by (limit, offer)."""
        return self._per_mw(self.loading.offer_buses)

    @cached_property
    def _on_links(self) -> np.ndarray:
        return self.loading.on_links[self.frames, self.limits[:, 1]]

    @cached_property
    def flow(self) -> np.ndarray:
        return self.carried(self.loading.flow) + self._on_links

    @cached_property
    def bounds(self) -> np.ndarray:
        loading, (frames, elements, cases) = self.loading, self.limits.T
        rating = loading.outages.rating if loading.outages else 1.0
        normal, after = loading.normal_bounds[:, frames, elements], loading.ratings[:, frames, elements]
        return np.where(cases == NORMAL, normal, rating * after)

    @cached_property
    def overload(self) -> np.ndarray:
        excess = _beyond(self.bounds, self.flow).max(axis=0)
        return np.where(excess > TOLERANCE, excess, 0.0)

    def direction(self, change: np.ndarray | float = 0.0) -> np.ndarray:
        """1 or -1: the way of the overload, else of the preferred flow, else of its `change`."""
        lead = np.where(np.abs(self.flow) > TOLERANCE, self.flow, change)
        lead = np.where(self.overload > 0, self.flow - self.bounds[0], lead)
        return np.where(lead < 0, -1.0, 1.0)

    @cached_property
    def contribution(self) -> np.ndarray:
        loading = self.loading
        flows = self._per_mw(loading.transfer) * by_frame(loading.schedule.traded)[self.frames]
        if has_pool(loading.system):
            flows = np.column_stack([flows, self.carried(loading.pool_flow) + self._on_links])
        return np.where(np.abs(flows) > _NOISE, flows, 0.0)

    def shares(self, change: np.ndarray | float = 0.0) -> np.ndarray:
        """Pro rata among the parties that flow in the `direction`. Counterflows have none."""
        return pro_rata(np.maximum(self.contribution * self.direction(change)[:, np.newaxis], 0.0))


def pro_rata(weights: np.ndarray) -> np.ndarray:
    """Scale each row to a sum of 1, or leave it at 0."""
    total = weights.sum(axis=1, keepdims=True)
    return weights / np.where(total > 0, total, 1.0)


def _beyond(bounds: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """By side: how far flows are above their upper bounds, and below their lower."""
    return np.stack([flow - bounds[0], bounds[1] - flow])
