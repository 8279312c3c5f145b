"""The flow-based domain: the grid's limits as the market sees them, through net positions alone.

A *trade* is what the market can move, by (frame, x): each zone's export over lines and transformers, and
then the flow of each counted link. A link acts at its own two ends, and the rest of a zone by its key.
A *party* is what the threshold compares: each zone, and then each bus where a link between zones ends.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import by_frame, ever, per_unit, pieces, selection
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.grid import Topology, group_frames
from pypsa_gtsp.market import Market
from pypsa_gtsp.security import INTACT, SIGNS, GridLimits, Limits
from pypsa_gtsp.settlement.prices import by_topology
from pypsa_gtsp.zonal.rules import ZonalRules
from pypsa_gtsp.zonal.zones import Zones

TOLERANCE = 1e-6
"""MW that count as none."""

_NUMBERS_AT_A_TIME = 500_000
_NOISE = 1e-11
_AT_THRESHOLD = 1e-9
# An outage that moves no flow makes no limit of its own, so in a tie the intact grid comes first.
_TIE = 1e-7


@dataclass(frozen=True, eq=False)
class DomainRows:
    """factors @ trade <= ram, for some limits. All is in the direction of each limit's side."""

    limits: Limits
    factors: np.ndarray
    size: np.ndarray
    f0: np.ndarray
    ram: np.ndarray

    def __len__(self) -> int:
        return len(self.limits)

    def __getitem__(self, which: np.ndarray) -> DomainRows:
        return DomainRows(*(values[which] for values in vars(self).values()))

    def used_by(self, trade: np.ndarray) -> np.ndarray:
        return (self.factors * trade[self.limits.frame]).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Domain:
    zones: Zones
    rules: ZonalRules
    gsk: np.ndarray
    """By (frame, bus)."""
    base_flows: np.ndarray | None
    """By (frame, branch or link)."""
    grid: GridLimits

    @property
    def market(self) -> Market:
        return self.zones.market

    @cached_property
    def links(self) -> np.ndarray:
        """The links that count: those of transmission, and any other in a flowgate or an outage."""
        system = self.market.system
        counts = system.is_transmission | (
            abs(self.market.members).sum(axis=0)[system.branch_slice("Link")] > 0
        )
        for each in filter(None, set(self.grid.monitor.contingencies_of)):
            counts |= np.isin(len(system.branches) + np.arange(len(counts)), each.lodf.cut)
        return np.flatnonzero(counts)

    def trade_of(self, flows: np.ndarray) -> np.ndarray:
        """From flows by (frame, branch or link)."""
        count = len(self.market.system.branches)
        return np.hstack([flows[:, :count] @ self.zones.outflow, flows[:, count + self.links]])

    def flows_of(self, trade: np.ndarray) -> np.ndarray:
        """What a trade adds to each flow, by (frame, branch or link)."""
        system, (export, on_links) = self.market.system, np.hsplit(trade, [len(self.zones.names)])
        start, end = self._link_ends
        at_ends = (on_links * self._efficiency) @ end - on_links @ start
        injection = at_ends + (export - at_ends @ self.zones.members) @ self.zones.members.T * self.gsk
        flows = np.zeros((len(trade), self.market.members.shape[1]))
        flows[:, : len(system.branches)] = by_topology(system, Topology.flows, injection)
        flows[:, len(system.branches) + self.links] = on_links
        return flows

    @cached_property
    def f0(self) -> np.ndarray:
        """The flows without trade. No trade moves the output of a lost generator, so that is all here."""
        if self.base_flows is None:
            return np.zeros((len(self.gsk), self.market.members.shape[1]))
        return self.base_flows - self.flows_of(self.trade_of(self.base_flows))

    def ram(self, size: np.ndarray, f0: np.ndarray) -> np.ndarray:
        """The remaining available margin. A negative limit forces a flow, and so has no minimum."""
        least = np.where(size < 0, -np.inf, per_unit(np.array(self.rules.min_ram), size))
        return np.maximum(self._less_margin(size) - f0, least)

    def rows(self, limits: Limits) -> DomainRows:
        """Those of these limits that are in the domain."""
        limits = limits[np.isfinite(self.grid.ratings.size(limits))]
        weights, sign = self.grid.monitor.weights(limits), SIGNS[limits.side]
        factors = np.zeros((len(limits), len(self.zones.names) + len(self.links)))
        compared = np.zeros((len(limits), self._island_of_party.shape[1]))
        for setting, own in limits.grouped_by(self._setting_of.tolist()):
            factors[own] = weights[own] @ self._unit_flows(setting).T
            compared[own] = weights[own] @ self._party_flows(setting).T
        factors = np.where(np.abs(factors) > _NOISE, sign[:, np.newaxis] * factors, 0.0)
        size = self.grid.ratings.size(limits)
        f0 = sign * (self.grid.monitor.over_frames(limits, weights) @ self.f0.ravel())
        counts = self._counts(limits.frame, limits.element, compared.T)
        return DomainRows(limits, factors, size, f0, self.ram(size, f0))[counts]

    def link_ptdf(self, rows: DomainRows) -> np.ndarray:
        """By (limit, counted link): the flow per MW of a link, with every net position held."""
        ptdf, by_export = np.hsplit(rows.factors, [len(self.zones.names)])
        start, end = (ptdf @ (each @ self.zones.members).T for each in self._link_ends)
        return by_export + end * self._efficiency[rows.limits.frame] - start

    @property
    def most_limits(self) -> int:
        """A bound on the number of limits in one frame."""
        return 2 * len(self.market.elements) * (1 + len(self.market.rules.outages))

    def every_limit(self, frames: np.ndarray) -> Limits:
        ratings = self.grid.ratings[frames]
        side, frame, element = np.nonzero(np.isfinite(ratings.intact))
        after_outages = self.grid.monitor[frames].after_outages(ratings)
        return Limits.joined([Limits.of(frame, element, INTACT, side), after_outages]).on_frames(frames)

    def in_like_frames(self, limits: Limits) -> Limits:
        """The same limits in every frame that has the same grid and outages."""
        found = []
        for _, frames in group_frames(
            zip(self.grid.monitor.topology_of, self.grid.monitor.contingencies_of, strict=True)
        ):
            own = limits[np.isin(limits.frame, frames)]
            own = Limits.from_keys(np.unique(replace(own, frame=0 * own.frame).keys))
            repeated = own[np.tile(np.arange(len(own)), len(frames))]
            found.append(replace(repeated, frame=np.repeat(frames, len(own))))
        return Limits.joined(found)

    def broken(self, trade: np.ndarray, overload: np.ndarray) -> Limits:
        """The worst limit of each element and side that a trade passes by more than its `overload`."""
        traded = self.flows_of(trade)
        # A limit is broken only where the whole flow is over it, which the monitor finds fast.
        intact, emergency = (
            self._less_margin(each) for each in (self.grid.ratings.intact, self.grid.ratings.emergency)
        )
        usable = replace(
            self.grid.ratings, intact=intact, emergency=emergency, margin=self.grid.ratings.margin + overload
        )
        suspects = self.grid.monitor.broken(self.f0 + traded, usable, TOLERANCE)
        found, width = [], (1 + len(self.market.rules.outages)) * (2 + self._island_of_party.shape[1])
        for frame, own in group_frames(suspects.frame.tolist()):
            elements = np.unique(suspects.element[own])
            for some in (elements[piece] for piece in pieces(len(elements), width, _NUMBERS_AT_A_TIME)):
                found.append(self._worst(frame, some, traded[frame], overload[frame, some]))
        return Limits.joined(found)

    def _worst(self, frame: int, elements: np.ndarray, traded: np.ndarray, overload: np.ndarray) -> Limits:
        """Arrays are by (x, element, state), where the intact grid is the first state."""
        each, ratings = self.grid.monitor.contingencies_of[frame], self.grid.ratings[frame]
        flows = np.vstack([traded, self.f0[frame]])
        if self.rules.threshold:
            flows = np.vstack([flows, self._party_flows(self._setting_of[frame])])
        on_limits = (flows @ self.market.members[elements].T)[..., np.newaxis]
        size, outages = ratings.intact[:, elements, np.newaxis], np.array([INTACT])
        if each:
            lodf, emergency = each.lodf, ratings.emergency[:, elements]
            factors, outages = lodf.factors(elements), np.r_[INTACT, lodf.outages]
            on_limits = np.repeat(on_limits, len(outages), axis=-1)
            for flow, on_its_limits in zip(flows, on_limits, strict=True):
                on_its_limits[:, 1:] += lodf.changes(factors, flow)
            size = np.repeat(size, len(outages), axis=-1)
            size[..., 1:] = emergency[..., np.newaxis] - lodf.rating_lost(elements, emergency)
        used, f0 = (np.multiply.outer(SIGNS, on_limits[k]) for k in (0, 1))
        excess = used - self.ram(size, f0) - overload[:, np.newaxis] - _TIE * (outages != INTACT)
        excess = np.where(self._counts(frame, elements[:, np.newaxis], on_limits[2:]), excess, -np.inf)
        at = side, row = np.nonzero(excess.max(axis=-1) > TOLERANCE)
        return Limits.of(
            frame, elements[row], outages[excess[at].argmax(axis=-1)], side, excess[at].max(axis=-1)
        )

    def _counts(self, frame: np.ndarray | int, element: np.ndarray, ptdf: np.ndarray) -> np.ndarray:
        """Which limits are in the domain, from their PTDF by (party, ...). Only one island's compare."""
        always = self._always_counts[element]
        if not self.rules.threshold:
            return np.ones(always.shape, dtype=bool)
        island = self._island_of_element[frame, element]
        highest, lowest = np.full(ptdf.shape[1:], -np.inf), np.full(ptdf.shape[1:], np.inf)
        for its_island, factors in zip(self._island_of_party.T, ptdf, strict=True):
            is_there = its_island[frame] == island
            np.maximum(highest, factors, out=highest, where=is_there)
            np.minimum(lowest, factors, out=lowest, where=is_there)
        return always | (highest - lowest >= self.rules.threshold - _AT_THRESHOLD)

    @cached_property
    def _always_counts(self) -> np.ndarray:
        """Branches that join two zones, and flowgates."""
        gates = np.ones(len(self.market.system.names("Flowgate")), dtype=bool)
        return np.r_[np.diff(self.zones.outflow.indptr) > 0, gates]

    @cached_property
    def _island_of_element(self) -> np.ndarray:
        system = self.market.system
        bus = np.pad(system.grid.bus0, (0, len(system.names("Flowgate"))))
        return np.array([topology.island[bus] for topology in system.grid.topology_of])

    @cached_property
    def _link_buses(self) -> tuple[np.ndarray, np.ndarray]:
        """The buses where links between zones end, and by (frame, such bus) whether one is in service."""
        system = self.market.system
        crosses = by_frame(system.active("Link")) & system.is_transmission & ~self.zones.is_inner_link
        is_end = crosses @ (system.at_buses("Link", "bus0") + system.at_buses("Link", "bus1")) > 0
        buses = np.flatnonzero(is_end.any(axis=0))
        return buses, is_end[:, buses]

    @cached_property
    def _island_of_party(self) -> np.ndarray:
        """By (frame, party); -1 where it takes no part."""
        buses, in_service = self._link_buses
        of_buses = [topology.island[buses] for topology in self.market.system.grid.topology_of]
        return np.hstack([self.zones.island, np.where(in_service, of_buses, -1)])

    def _party_flows(self, frame: int) -> np.ndarray:
        """The flows of one MW from each party, by (party, branch or link)."""
        of_zones = self._unit_flows(frame)[: len(self.zones.names)]
        topology = self.grid.monitor.topology_of[frame]
        if not len(buses := self._link_buses[0]):
            return of_zones
        if topology not in self._known_end_flows:
            flows = topology.flows(selection(buses, len(self.market.system.buses)).toarray())
            self._known_end_flows[topology] = np.pad(flows, [(0, 0), (0, of_zones.shape[1] - flows.shape[1])])
        return np.vstack([of_zones, self._known_end_flows[topology]])

    @cached_property
    def _known_end_flows(self) -> dict[Topology, np.ndarray]:
        return {}

    def _less_margin(self, size: np.ndarray) -> np.ndarray:
        return size - self.rules.frm * np.abs(np.where(np.isinf(size), 0.0, size)) if self.rules.frm else size

    @cached_property
    def _link_ends(self) -> list[sp.csr_array]:
        """By (counted link, bus). A link of the pool is part of its zone's net position, and so has none."""
        system = self.market.system
        own = sp.diags_array(system.is_transmission.astype(float), format="csr")[self.links]
        return [sp.csr_array(own @ system.at_buses("Link", port)) for port in ("bus0", "bus1")]

    @cached_property
    def _efficiency(self) -> np.ndarray:
        """By (frame, counted link)."""
        system = self.market.system
        rate = np.where(system.is_transmission & system.active("Link"), system.port_rate("Link", "1"), 1.0)
        is_delayed = (system.dense("Link", "delay") != 0) & system.is_transmission & system.active("Link")
        if len(names := system.names("Link")[ever(np.isinf(rate) | is_delayed)]):
            raise InputError(
                f"Link {listing(map(repr, names))}: with a delay or a piecewise efficiency it has no PTDF, "
                "so it cannot be part of a flow-based market."
            )
        return by_frame(rate)[:, self.links]

    @cached_property
    def _setting_of(self) -> np.ndarray:
        """For each frame, the first frame that has its zonal PTDF."""
        first: dict[object, int] = {}
        settings = zip(
            self.grid.monitor.topology_of, map(bytes, self.gsk), map(bytes, self._efficiency), strict=True
        )
        return np.array([first.setdefault(setting, frame) for frame, setting in enumerate(settings)])

    @cached_property
    def _known_unit_flows(self) -> dict[int, np.ndarray]:
        return {}

    def _unit_flows(self, frame: int) -> np.ndarray:
        """The flows of one MW of each part of a trade, by (part, branch or link)."""
        if frame not in self._known_unit_flows:
            count, (start, end) = len(self.market.system.branches), self._link_ends
            by_key = self.zones.members.T.toarray() * self.gsk[frame]
            at_ends = end.toarray() * self._efficiency[frame, :, np.newaxis] - start.toarray()
            injection = np.vstack([by_key, at_ends - at_ends @ self.zones.members @ by_key])
            flows = np.zeros((len(injection), self.market.members.shape[1]))
            flows[:, :count] = self.grid.monitor.topology_of[frame].flows(injection)
            flows[len(by_key) + np.arange(len(self.links)), count + self.links] = 1.0
            self._known_unit_flows[frame] = flows
        return self._known_unit_flows[frame]
