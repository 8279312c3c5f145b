"""Bounds on flows and angles that hold in every topology, so that switching cuts off no schedule."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np

from pypsa_gtsp.arrays import by_frame, per_unit, times
from pypsa_gtsp.components.kinds import TRADES
from pypsa_gtsp.grid import Topology
from pypsa_gtsp.market import PASSIVE_BRANCHES, Curves, Market, System
from pypsa_gtsp.market.offers import SITES, CapacityOffers, offers_in


@dataclass(frozen=True)
class SwitchingBounds:
    """Arrays are by (*frames, site) or (*frames, branch), and infinite where no bound is known."""

    market: Market
    limited: bool
    """Whether the ratings of lines and transformers hold."""
    lossy: bool

    @cached_property
    def flow(self) -> np.ndarray:
        """The largest absolute flow of each site."""
        system, count = self.market.system, len(self.market.system.branches)
        capacity = np.concatenate([system.largest_capacity(c) for c in PASSIVE_BRANCHES], axis=-1)
        is_hard = (self.limited & self.market.is_monitored & np.isinf(self.market.penalty))[:count]
        rating = per_unit(system.over_branches("s_max_pu"), capacity) + np.where(is_hard, 0.0, np.inf)
        flow = self._over_sites(rating, np.maximum(*_output_range(system, "Link")))
        flow = flow + self._offered
        flow[..., :count] = np.minimum(flow[..., :count], self._throughput[..., np.newaxis])
        return flow

    @cached_property
    def forced_flow(self) -> np.ndarray:
        """The most by which a link's range, or a branch's angle limit, can miss a flow of zero."""
        system = self.market.system
        least = np.maximum(system.dense("Link", "p_min_pu"), -system.dense("Link", "p_max_pu")).clip(0)
        shifted = np.nan_to_num(self._shift_flow, posinf=0.0)
        return self._over_sites(shifted, per_unit(least, system.largest_capacity("Link")))

    def open_angle(self, switchable: np.ndarray) -> np.ndarray:
        """The free shift in radians that each of these branches may need, when any of them are open."""
        grid, shift = self.market.system.grid, by_frame(self._shift)
        across = per_unit(np.abs(grid.impedance), by_frame(self.flow)[:, : len(grid.impedance)]) + shift
        angle = shift[:, switchable]
        for topology, frames in grid.topologies():
            angle[frames] += _longest_detours(topology, across[frames].max(axis=0), switchable)
        return angle.reshape(*self.market.system.frames.shape, -1)

    def _over_sites(self, passive: np.ndarray, links: np.ndarray) -> np.ndarray:
        flowgates = np.zeros((*passive.shape[:-1], len(self.market.system.names("Flowgate"))))
        return np.concatenate([passive, flowgates, links], axis=-1)

    @cached_property
    def _offered(self) -> np.ndarray:
        offers = CapacityOffers(self.market)
        return times(offers.largest_lift, offers.at_sites)

    @cached_property
    def _shift(self) -> np.ndarray:
        """The largest absolute shift of each branch, in radians."""
        system = self.market.system
        fixed, lowest, highest = (system.over_branches(f"phase_shift{end}") for end in ("", "_min", "_max"))
        own = np.where(lowest < highest, np.maximum(-lowest, highest), np.abs(fixed))
        offered = sum(times(offers.largest_shift, offers.at_grid) for offers in offers_in(self.market))
        return np.radians(own + offered) * system.grid.in_service.reshape(own.shape)

    @cached_property
    def _shift_flow(self) -> np.ndarray:
        """The transfer that each shift amounts to, which is the most that it moves any flow."""
        with np.errstate(divide="ignore"):
            return per_unit(self._shift, 1 / np.abs(self.market.system.grid.impedance))

    @cached_property
    def _throughput(self) -> np.ndarray:
        """Flows run down the angles, so none passes all that is injected, or all that is withdrawn."""
        system = self.market.system
        if (system.grid.impedance[system.grid.in_service.any(axis=0)] < 0).any():
            return np.full(system.frames.shape, np.inf)
        supply, demand = np.concatenate([np.stack(pair) for pair in self._exchanges()], axis=-1).sum(axis=-1)
        return (supply if self.lossy else np.minimum(supply, demand)) + self._shift_flow.sum(axis=-1)

    def _exchanges(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The most that the participants of each sort can inject into the grid, and withdraw from it."""
        market, system = self.market, self.market.system
        yield (-system.demand * system.on_grid).clip(0), (system.demand * system.on_grid).clip(0)
        for kind, trade in TRADES.items():
            mw = Curves.of(market, kind).mw
            yield from ((max(-rate, 0) * mw, max(rate, 0) * mw) for rate in trade.ends.values())
        for component in ("Generator", "StorageUnit"):
            rate = system.dense(component, "sign") * system.on_grid[system.bus_of(component)]
            yield _at_rate(rate, *_output_range(system, component))
        energy = np.maximum(*_output_range(system, "Store", "e"))
        level = 2 * by_frame(energy).max(axis=0) + np.abs(system.dense("Store", "e_initial"))
        with np.errstate(divide="ignore"):
            power = per_unit(level, 1 / system.n.snapshot_weightings["stores"].to_numpy()[:, np.newaxis])
        yield _at_rate(system.dense("Store", "sign") * system.on_grid[system.bus_of("Store")], power, power)
        for component in ("Link", "Process"):
            # A delay brings in the flow of another snapshot.
            forward, reverse = (by_frame(most).max(axis=0) for most in _output_range(system, component))
            offered = self._offered[..., system.slice_of("Link", SITES)] if component == "Link" else 0.0
            for port in system.ports(component):
                yield _at_rate(_port_rate(system, component, port), forward + offered, reverse + offered)


def _output_range(system: System, component: str, letter: str = "p") -> tuple[np.ndarray, np.ndarray]:
    """How far above zero each asset can go, and how far below."""
    capacity = np.where(system.active(component), system.largest_capacity(component), 0.0)
    highest, lowest = (system.dense(component, f"{letter}_{end}_pu") for end in ("max", "min"))
    return per_unit(highest.clip(0), capacity), per_unit((-lowest).clip(0), capacity)


def _at_rate(rate: np.ndarray, forward: np.ndarray, reverse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The largest injection and withdrawal of assets that inject `rate` for each MW forward."""

    def largest(along: np.ndarray, against: np.ndarray) -> np.ndarray:
        most = np.where(rate > 0, along, against)
        return per_unit(np.where(most == 0, 0.0, np.abs(rate)), most)

    return largest(forward, reverse), largest(reverse, forward)


def _port_rate(system: System, component: str, port: str) -> np.ndarray:
    """What a link or process injects into the grid at a port, for each MW of its dispatch."""
    bus = system.bus_of(component, f"bus{port}")
    return np.where((bus >= 0) & system.on_grid[bus], system.port_rate(component, port), 0.0)


def _longest_detours(topology: Topology, across: np.ndarray, switchable: np.ndarray) -> np.ndarray:
    """Bound the angle between each switchable branch's ends, given the most `across` each closed branch.

    The branches that cannot be switched join the buses into parts. Within a part, the shortest path
    is a bound. Between parts, a path passes through each part at most once. Parts that switching cuts
    off from each other have free angles, so an open branch between them serves as a closed one would.
    """
    grid = topology.grid
    ends = np.column_stack([grid.bus0, grid.bus1])
    firm = np.setdiff1d(np.flatnonzero(topology.in_service), switchable)
    graph = nx.empty_graph(grid.bus_count, nx.MultiGraph)
    graph.add_weighted_edges_from((*ends[branch].tolist(), across[branch]) for branch in firm)
    part = Topology(grid, np.isin(np.arange(len(ends)), firm)).island

    def distance(start: int, end: int) -> float:
        return nx.dijkstra_path_length(graph, int(start), int(end))

    in_loop = topology.in_service[switchable] & ~topology.is_bridge[switchable]
    crosses = in_loop & (part[ends[switchable, 0]] != part[ends[switchable, 1]])
    detours = np.zeros(len(switchable))
    detours[in_loop & ~crosses] = [distance(*pair) for pair in ends[switchable[in_loop & ~crosses]]]
    island = topology.island[ends[switchable, 0]]
    for here in (crosses & (island == each) for each in np.unique(island[crosses])):
        gates = np.unique(ends[switchable[here]])
        by_part = [gates[part[gates] == each] for each in np.unique(part[gates])]
        # No two gates of a part are further apart than the two that are furthest from its first.
        within = sum(sum(sorted(distance(own[0], gate) for gate in own)[-2:]) for own in by_part)
        detours[here] = within + np.sort(across[switchable[here]])[::-1][: len(by_part) - 1].sum()
    return detours
