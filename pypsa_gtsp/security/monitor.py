"""The flow on each limit, and which limits some flows break."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.grid import Topology
from pypsa_gtsp.market import Market
from pypsa_gtsp.security.contingencies import Contingencies, contingencies_by_frame
from pypsa_gtsp.security.limits import INTACT, SIGNS, Limits
from pypsa_gtsp.security.ratings import Ratings


@dataclass(frozen=True, eq=False)
class Monitor:
    """Watches the *elements* of a market: its lines, then its transformers, then its flowgates.

    `flows` are those of the intact grid, by (frame, flow): see `Market.members`.
    """

    members: sp.csr_array
    topology_of: list[Topology]
    contingencies_of: list[Contingencies | None]
    """By frame; None where no outage can happen."""

    @classmethod
    def of(cls, market: Market, lossless: bool = False) -> Monitor:
        return cls(market.members, market.system.grid.topology_of, contingencies_by_frame(market, lossless))

    def __getitem__(self, frames: np.ndarray) -> Monitor:
        """The monitor of some frames, which it numbers from 0."""
        topologies = [self.topology_of[frame] for frame in frames]
        return Monitor(self.members, topologies, [self.contingencies_of[frame] for frame in frames])

    def watches_as(self, other: Monitor) -> bool:
        """Whether both have the same elements, and in each frame the same topology and outages."""
        states = (self.topology_of, self.contingencies_of) == (other.topology_of, other.contingencies_of)
        return (
            states and self.members.shape == other.members.shape and not (self.members != other.members).nnz
        )

    @property
    def has_outages(self) -> bool:
        return any(self.contingencies_of)

    def loading(self, flows: np.ndarray) -> np.ndarray:
        """The intact grid's flows by (side, frame, element)."""
        loading, count = np.empty((2, len(flows), self.members.shape[0])), len(self.topology_of[0].in_service)
        loading[0, :, :count] = flows[:, :count]
        if count < self.members.shape[0]:
            loading[0, :, count:] = (self.members @ flows.T)[count:].T
        np.negative(loading[0], out=loading[1])
        return loading

    def after_outages(self, ratings: Ratings) -> Limits:
        """Every post-outage limit. An outage that moves no flow and lowers no rating makes none."""
        found = []
        for frame, lodf in ((frame, each.lodf) for frame, each in enumerate(self.contingencies_of) if each):
            limited = np.isfinite(ratings.emergency[:, frame])
            is_lower = ratings.emergency[:, frame] < ratings.intact[:, frame]
            for piece in lodf.in_pieces(np.flatnonzero(limited.any(axis=0))):
                exists = (lodf.moves(piece) | is_lower[:, piece, None]) & limited[:, piece, None]
                side, row, case = np.nonzero(exists)
                found.append(Limits.of(frame, piece[row], lodf.outages[case], side))
        return Limits.joined(found)

    def broken(
        self, flows: np.ndarray, ratings: Ratings, tolerance: float, every_outage: bool = False
    ) -> Limits:
        """The limits that are passed. Without `every_outage`, an element has only its worst outage."""
        excess = self.loading(flows) - ratings.intact - ratings.margin
        at = side, frame, element = np.nonzero(excess > tolerance)
        intact = Limits.of(frame, element, INTACT, side, excess[at])
        return Limits.joined([intact, self.broken_after_outages(flows, ratings, tolerance, every_outage)])

    def broken_after_outages(
        self, flows: np.ndarray, ratings: Ratings, tolerance: float, every_outage: bool = False
    ) -> Limits:
        room = ratings.emergency + ratings.margin - self.loading(flows)
        # An outage that eases a flow is no worse than the intact grid, unless its rating is lower.
        harmless = tolerance + np.where(ratings.emergency >= ratings.intact, np.maximum(room, 0.0), room)
        found = []
        for frame, each in ((frame, each) for frame, each in enumerate(self.contingencies_of) if each):
            rise, outage = each.worst(flows[frame], ratings.emergency[:, frame], harmless[:, frame])
            at = side, element = np.nonzero(rise > harmless[:, frame])
            if not every_outage:
                found.append(
                    Limits.of(frame, element, outage[at], side, rise[at] - room[side, frame, element])
                )
            for piece in each.lodf.in_pieces(np.unique(element)) if every_outage else ():
                rises = np.multiply.outer(SIGNS, each.lodf.changes(each.lodf.factors(piece), flows[frame]))
                rises += each.lodf.rating_lost(piece, ratings.emergency[:, frame, piece])
                side, row, case = np.nonzero(rises > harmless[:, frame, piece, None])
                excess = rises[side, row, case] - room[side, frame, piece[row]]
                found.append(Limits.of(frame, piece[row], each.lodf.outages[case], side, excess))
        return Limits.joined(found)

    def overload(self, flows: np.ndarray, ratings: Ratings) -> np.ndarray:
        """By how much each element passes its limit in its worst state, or 0, by (side, frame, element)."""
        broken, overload = self.broken(flows, ratings, 0.0), np.zeros(ratings.intact.shape)
        np.maximum.at(overload, (broken.side, broken.frame, broken.element), broken.excess)
        return overload

    def changes(self, limits: Limits) -> sp.csr_array:
        """What each limit's outage adds to its flow, as weights by (limit, flow)."""
        rows = [np.flatnonzero(limits.is_intact)]
        parts = [sp.csr_array((limits.is_intact.sum(), self.members.shape[1]))]
        after = np.flatnonzero(~limits.is_intact)
        for each, own in limits[after].grouped_by(self.contingencies_of):
            assert each is not None
            lodf, own = each.lodf, after[own]
            for piece in lodf.in_pieces(np.unique(limits.element[own])):
                rows.append(here := own[np.isin(limits.element[own], piece)])
                pairs = (
                    np.searchsorted(piece, limits.element[here]),
                    lodf.case_of(limits.outage[here]),
                )
                parts.append(lodf.weights(lodf.factors(piece), *pairs))
        return sp.vstack(parts, format="csr")[np.argsort(np.concatenate(rows))]

    def weights(self, limits: Limits) -> sp.csr_array:
        """Each limit's flow from bus0 to bus1, as weights by (limit, flow) on its frame's flows."""
        return self.members[limits.element] + self.changes(limits)

    def over_frames(self, limits: Limits, weights: sp.csr_array) -> sp.csr_array:
        """Put each limit's weights at the columns of its frame, by (limit, frame and flow)."""
        width = weights.shape[1]
        columns = weights.indices + width * np.repeat(limits.frame, np.diff(weights.indptr))
        return sp.csr_array(
            (weights.data, columns, weights.indptr), (len(limits), width * len(self.topology_of))
        )

    def flow_on(self, limits: Limits, flows: np.ndarray) -> np.ndarray:
        """Each limit's flow by (..., limit), from flows by (..., frame, flow)."""
        cases = flows.reshape(int(np.prod(flows.shape[:-2])), flows.shape[-2] * flows.shape[-1])
        return (cases @ self.over_frames(limits, self.weights(limits)).T).reshape(
            *flows.shape[:-2], len(limits)
        )

    def prices_of_flows(self, limits: Limits, prices: np.ndarray, flows: slice) -> np.ndarray:
        """What prices by (..., limit) charge for one more MW of some flows, by (..., frame, flow)."""
        weights = self.weights(limits)[:, flows]
        charged = by_frame(prices) @ self.over_frames(limits, weights)
        return charged.reshape(*prices.shape[:-1], len(self.topology_of), weights.shape[1])

    def ptdf(self, limits: Limits) -> np.ndarray:
        """The shift factors by (limit, bus): the flow per MW that a bus sends to its island's reference."""
        weights, grid = self.weights(limits), self.topology_of[0].grid
        factors = np.zeros((len(limits), grid.bus_count))
        for topology, rows in limits.grouped_by(self.topology_of):
            factors[rows] = topology.ptdf(weights[rows][:, : len(grid.bus0)])
        return factors
