"""The shift factors of a clearing's constraints, in each state that the grid is in."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pypsa_gtsp.arrays import by_frame, selection
from pypsa_gtsp.grid import Topology, group_frames
from pypsa_gtsp.market import Market
from pypsa_gtsp.security import INTACT, Limits, Monitor
from pypsa_gtsp.settlement.prices import reference_weights
from pypsa_gtsp.settlement.verify.audit import Audit

_NOISE = 1e-12


@dataclass(frozen=True, eq=False)
class GridState:
    """Frames that have the same branches in service and the same outages, and so the same factors."""

    frames: np.ndarray
    monitor: Monitor
    """Of one such frame."""

    @classmethod
    def of(cls, monitor: Monitor, is_open: np.ndarray | None = None) -> Iterator[GridState]:
        """`is_open`, by (frame, branch), marks the branches that the clearing has switched off."""
        opened = (
            [()] * len(monitor.topology_of) if is_open is None else map(tuple, map(np.flatnonzero, is_open))
        )
        states = zip(monitor.topology_of, monitor.contingencies_of, opened, strict=True)
        for (topology, contingencies, off), frames in group_frames(states):
            topology = topology.without(list(map(int, off))) if off else topology
            yield cls(frames, Monitor(monitor.members, [topology], [contingencies]))

    @property
    def topology(self) -> Topology:
        return self.monitor.topology_of[0]

    def can_happen(self, outage: np.ndarray) -> np.ndarray:
        contingencies = self.monitor.contingencies_of[0]
        return np.isin(outage, contingencies.lodf.outages if contingencies else [])

    def ptdf(self, element: np.ndarray, outage: np.ndarray) -> np.ndarray:
        """By (limit, bus). An outage that cannot happen here loses nothing."""
        return self.monitor.ptdf(Limits.of(0, element, np.where(self.can_happen(outage), outage, INTACT)))

    def reference_shares(self, load: np.ndarray, is_chosen: np.ndarray) -> np.ndarray:
        """The share of each bus in its island's reference, from loads by (case, bus)."""
        weights = reference_weights(self.topology, load, is_chosen)
        return weights / (weights @ self.topology.island_sums.T)[:, self.topology.island]


@dataclass(frozen=True, eq=False)
class ZonalState(GridState):
    """Frames of a zonal market that have the same shift keys too. All buses of a zone have one factor."""

    zones: sp.csr_array
    """By (bus, zone)."""
    gsk: np.ndarray
    on_borders: np.ndarray
    """The flow per MW of net position, by (border, zone). Borders are numbered after the elements."""

    @classmethod
    def of_result(cls, audit: Audit) -> Iterator[ZonalState]:
        """In a ring of borders every route has the same price, so a MW spreads as over equal lines."""
        names, borders = audit.groups["zones"].indexes["name"], audit.groups["borders"]
        zones = selection(names.get_indexer(audit.groups["buses"]["zone"].to_numpy()), len(names))
        start, end = (names.get_indexer(borders[key].to_numpy()) for key in ("zone0", "zone1"))
        outflow = (selection(start, len(names)) - selection(end, len(names))).toarray()
        gsk = by_frame(audit.get("buses", "gsk") if audit.has("buses", "gsk") else 0 * audit.lmp)
        for state in GridState.of(audit.monitor):
            island = (state.topology.island_sums @ zones).toarray().argmax(axis=0)
            is_open = (island[start] == island[end]) & audit.market["Border"].active.to_numpy()
            on_borders = np.linalg.pinv(outflow * is_open[:, np.newaxis]).T
            for _, own in group_frames(map(bytes, gsk[state.frames])):
                yield cls(state.frames[own], state.monitor, zones, gsk[state.frames[own[0]]], on_borders)

    def ptdf(self, element: np.ndarray, outage: np.ndarray) -> np.ndarray:
        border = element - self.monitor.members.shape[0]
        by_zone = np.zeros((len(element), self.zones.shape[1]))
        by_zone[border < 0] = (super().ptdf(element[border < 0], outage[border < 0]) * self.gsk) @ self.zones
        by_zone[border >= 0] = self.on_borders[border[border >= 0]]
        return by_zone @ self.zones.T


@dataclass(frozen=True, eq=False)
class PathFactors:
    """The flow on some constraints per MW of some paths, in the frames of one state.

    What a path leaves over in an island goes to that island's reference, which moves with the load.
    """

    frames: np.ndarray
    constraints: np.ndarray
    direct: np.ndarray
    """By (constraint, path)."""
    to_references: list[tuple[np.ndarray, np.ndarray]]
    """By island: the reference's own factor by (frame, constraint), and what each path leaves there."""

    def of_path(self, path: int) -> np.ndarray:
        """By (frame, constraint)."""
        return self.direct[:, path] - sum(own * left[path] for own, left in self.to_references)

    def money(self, prices: sp.csr_array, energy: np.ndarray) -> np.ndarray:
        """By (constraint, path), from prices by (frame, constraint) and MWh by (frame, path)."""
        money = self.direct * (prices.T @ energy)
        for own, left in self.to_references:
            money -= ((prices * own).T @ energy) * left
        return money


def path_factors(
    audit: Audit, constraints: pd.MultiIndex, paths: sp.csr_array, wanted: sp.csr_array | None = None
) -> Iterator[PathFactors]:
    """`paths` holds injections by (path, bus). `wanted`, by (frame, constraint), marks what is needed."""
    element, outage = _numbered(audit.market, constraints)
    load, is_chosen = by_frame(audit.system.demand), audit.system.buses.isin(audit.reference_buses)
    is_zonal = "zones" in audit.groups
    for state in (
        ZonalState.of_result(audit) if is_zonal else GridState.of(audit.monitor, by_frame(audit.is_open))
    ):
        # A link carries what it is told to, so no injection moves its flow.
        own = np.flatnonzero(element >= 0)
        own = own if wanted is None else np.intersect1d(own, wanted[state.frames].indices)
        if not len(own):
            continue
        ptdf, island = state.ptdf(element[own], outage[own]), state.topology.island
        left = (state.topology.island_sums @ paths.T).tocsr()
        unbalanced = np.flatnonzero(abs(left).sum(axis=1) > 1e-9)
        to_references = []
        if len(islands := np.intersect1d(unbalanced, island[ptdf.any(axis=0)])):
            shares = state.reference_shares(load[state.frames], is_chosen)
            to_references = [
                (shares[:, island == k] @ ptdf[:, island == k].T, left[[k]].toarray()[0]) for k in islands
            ]
        direct = (paths @ ptdf.T).T
        direct[np.abs(direct) < _NOISE] = 0.0
        yield PathFactors(state.frames, own, direct, to_references)


def _numbered(market: Market, constraints: pd.MultiIndex) -> tuple[np.ndarray, np.ndarray]:
    """The element and the outage of each constraint. A link is no element, and gets -1."""
    borders = [("Border", name) for name in market.system.names("Border")]
    elements = {element: number for number, element in enumerate(market.elements + borders)}
    outages = {"": INTACT} | {outage.name: number for number, outage in enumerate(market.rules.outages)}
    numbers = [(elements.get((kind, branch), -1), outages[outage]) for kind, branch, outage in constraints]
    element, outage = np.array(numbers, dtype=int).reshape(-1, 2).T
    return element, outage
