"""Draw the flow-based domain anew, from the grid's nodal PTDF."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import by_frame, per_unit, pieces, selection
from pypsa_gtsp.grid import Topology, group_frames
from pypsa_gtsp.security import SIGNS, Ratings
from pypsa_gtsp.settlement.verify.audit import AT_BOUND
from pypsa_gtsp.settlement.verify.power_flow import in_each_frame
from pypsa_gtsp.zonal.reading import ZonalResult

_NUMBERS_AT_A_TIME = 500_000


@dataclass(frozen=True, eq=False)
class DrawnDomain:
    """Flows are by (frame, flow). Rows are those of the result, each in its own direction."""

    z: ZonalResult

    @cached_property
    def ratings(self) -> Ratings:
        return self.z.audit.ratings.within_angle_limits(self.z.audit.market, by_frame(self.z.audit.shift))

    def ram(self, rating: np.ndarray, f0: np.ndarray) -> np.ndarray:
        least = np.where(rating < 0, -np.inf, per_unit(np.array(self.z.rules.min_ram), rating))
        return np.maximum(self._usable(rating) - f0, least)

    @cached_property
    def traded(self) -> np.ndarray:
        """The flows that the market's net positions and links cause."""
        return self._caused_by(self.z.audit.flows)

    @cached_property
    def untraded(self) -> np.ndarray:
        base = self.z.base_flows
        return np.zeros(self.z.audit.flows.shape) if base is None else base - self._caused_by(base)

    def on_rows(self, flows: np.ndarray) -> np.ndarray:
        return self.z.audit.monitor.over_frames(self.z.limits, self._weights) @ flows.ravel()

    @cached_property
    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        """The PTDF by (row, zone), and by (row, link) with every net position held."""
        z, system = self.z, self.z.audit.system
        count, (start, end) = len(system.branches), self._link_ends
        of_zones = np.zeros((len(z.limits), len(z.zones.names)))
        of_links = self._weights[:, system.branch_slice("Link")].toarray()
        for topology, rows in z.limits.grouped_by(system.grid.topology_of):
            for some in (rows[piece] for piece in pieces(len(rows), len(system.buses), _NUMBERS_AT_A_TIME)):
                nodal, frame = topology.ptdf(self._weights[some][:, :count]), z.limits.frame[some]
                of_zones[some] = (nodal * z.gsk[frame]) @ z.zones.members
                of_links[some] += (nodal @ end.T) * self._rate[frame] - nodal @ start.T
        return of_zones, of_links

    def link_charges(self) -> np.ndarray:
        """By (frame, link): what the rows charge for one more MW, beyond what the zones' prices hold."""
        z, (of_zones, of_links) = self.z, self.factors
        start, end = (of_zones @ (each @ z.zones.members).T for each in self._link_ends)
        loading = of_links - end * self._rate[z.limits.frame] + start
        charges, price = np.zeros(self._rate.shape), z.audit.groups["domain"].shadow_price.to_numpy()
        np.add.at(charges, z.limits.frame, price[:, np.newaxis] * loading)
        return charges

    def largest_excess(self) -> float:
        """The most MW by which the trade passes a limit of the whole domain and its overload."""
        z, ratings = self.z, self.ratings
        # The RAM is at least what is left of the usable rating, so only an element beyond that can fail.
        usable = replace(
            ratings,
            intact=self._usable(ratings.intact),
            emergency=self._usable(ratings.emergency),
            margin=ratings.margin + z.overload,
        )
        suspects, excess = z.audit.monitor.broken(self.traded + self.untraded, usable, AT_BOUND), [0.0]
        for frame, own in group_frames(suspects.frame.tolist()):
            elements, parties = np.unique(suspects.element[own]), self._parties(frame)
            width = (1 + len(z.audit.market.rules.outages)) * (2 + len(parties[0]))
            excess += [
                self._excess(frame, elements[piece], *parties)
                for piece in pieces(len(elements), width, _NUMBERS_AT_A_TIME)
            ]
        return float(np.max(excess))

    def _excess(self, frame: int, elements: np.ndarray, island: np.ndarray, unit_flows: np.ndarray) -> float:
        """Arrays are by (x, element, state), where the intact grid is the first state."""
        z, grid, ratings = self.z, self.z.audit.system.grid, self.ratings[frame]
        flows = np.vstack([self.traded[frame], self.untraded[frame], unit_flows])
        loads = (flows @ z.audit.market.members[elements].T)[..., np.newaxis]
        rating = ratings.intact[:, elements, np.newaxis]
        if outages := z.audit.monitor.contingencies_of[frame]:
            lodf, emergency = outages.lodf, ratings.emergency[:, elements]
            factors = lodf.factors(elements)
            loads = np.dstack([loads, loads + np.array([lodf.changes(factors, flow) for flow in flows])])
            left = emergency[..., np.newaxis] - lodf.rating_lost(elements, emergency)
            rating = np.dstack([rating, np.broadcast_to(left, (2, len(elements), len(lodf.outages)))])
        used, f0 = (np.multiply.outer(SIGNS, each) for each in loads[:2])
        excess = used - self.ram(rating, f0) - z.overload[frame, elements, np.newaxis]
        if not z.rules.threshold:
            return excess.max()
        # A branch inside a zone counts only where a trade within its island loads it enough.
        inner = np.flatnonzero(elements < len(grid.bus0))
        inner = inner[
            z.zones.of_bus[grid.bus0[elements[inner]]] == z.zones.of_bus[grid.bus1[elements[inner]]]
        ]
        is_near = (island[:, np.newaxis] == grid.topology_of[frame].island[grid.bus0[elements[inner]]])[
            ..., np.newaxis
        ]
        ptdf = loads[2:, inner]
        spread = ptdf.max(axis=0, where=is_near, initial=-np.inf) - ptdf.min(
            axis=0, where=is_near, initial=np.inf
        )
        excess[:, inner] = np.where(spread >= z.rules.threshold, excess[:, inner], -np.inf)
        return excess.max()

    def _parties(self, frame: int) -> tuple[np.ndarray, np.ndarray]:
        """For each zone and each end of a link between zones: its island, and the flows of one MW from it."""
        z, system = self.z, self.z.audit.system
        crosses = by_frame(system.active("Link"))[frame] & system.is_transmission & ~z.zones.is_inner_link
        ends = np.unique([system.bus_of("Link", port)[crosses] for port in ("bus0", "bus1")]).astype(int)
        injection = np.vstack(
            [z.zones.members.T.toarray() * z.gsk[frame], selection(ends, len(system.buses)).toarray()]
        )
        topology = system.grid.topology_of[frame]
        flows = np.pad(
            topology.flows(injection), [(0, 0), (0, z.audit.flows.shape[1] - len(system.branches))]
        )
        return np.r_[z.zones.island[frame], topology.island[ends]], flows

    def _caused_by(self, flows: np.ndarray) -> np.ndarray:
        """A link acts at its own ends, and the rest of each zone's net position by the zone's key."""
        system, members, (start, end) = self.z.audit.system, self.z.zones.members, self._link_ends
        on_branches, on_links, outputs = np.hsplit(
            flows, [len(system.branches), self.z.audit.market.outputs.start]
        )
        at_ends = (on_links * self._rate) @ end - on_links @ start
        positions = (on_branches @ system.grid.incidence - at_ends) @ members
        injection = at_ends + (positions @ members.T) * self.z.gsk
        return np.hstack([in_each_frame(system, Topology.flows, injection), on_links, 0 * outputs])

    def _usable(self, rating: np.ndarray) -> np.ndarray:
        return rating - self.z.rules.frm * np.abs(np.where(np.isfinite(rating), rating, 0.0))

    @cached_property
    def _weights(self) -> sp.csr_array:
        limits = self.z.limits
        return sp.csr_array(self.z.audit.monitor.weights(limits).multiply(SIGNS[limits.side, np.newaxis]))

    @cached_property
    def _link_ends(self) -> list[sp.csr_array]:
        """By (link, bus). A link of the pool is part of its zone's net position, and so has none."""
        system = self.z.audit.system
        ends = (
            np.where(system.is_transmission, system.bus_of("Link", port), -1) for port in ("bus0", "bus1")
        )
        return [selection(buses, len(system.buses)) for buses in ends]

    @cached_property
    def _rate(self) -> np.ndarray:
        """By (frame, link). One that is out of service counts as lossless."""
        system = self.z.audit.system
        return by_frame(
            np.where(system.is_transmission & system.active("Link"), system.port_rate("Link", "1"), 1.0)
        )
