"""Outages, and the flows after those that lose a generator, take a link or cut off buses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.errors import InputError
from pypsa_gtsp.grid.topology import Topology


@dataclass(frozen=True)
class Outage:
    name: str
    branches: tuple[int, ...]
    links: tuple[int, ...] = ()
    share: float = 1.0
    """The part that is lost of a lone branch: one of its circuits, or all."""
    is_listed: bool = False
    """Whether it is a named contingency, which counts even where it splits an island."""
    pickup: tuple[tuple[int, float], ...] = ()
    """Buses, each with its weight in making up an imbalance."""
    generators: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Surroundings:
    """What such outages depend on, beside the topology."""

    link_ends: sp.csr_array
    """By (link, bus): 1 at each port of a link in service."""
    link_injection: sp.csr_array
    """By (link, bus), for each MW of flow. It is not finite where a curve or a delay sets it."""
    generator_bus: np.ndarray
    generator_injection: np.ndarray
    """For each MW of output: a generator's sign, or 0 if it is out of service."""
    capacity: np.ndarray
    """Of each generator, or 0 if it is out of service."""
    lost_generators: np.ndarray
    """Those that some outage loses, in rising order. Their outputs are the last of the flows."""


@dataclass(frozen=True, eq=False)
class Separation:
    """What an outage leaves of a topology."""

    after: Topology
    is_energised: np.ndarray

    @classmethod
    def of(cls, before: Topology, branches: Sequence[int]) -> "Separation":
        """Of each island, the part with most buses stays energised; in a tie, that with the first bus."""
        if not before.in_service[list(branches)].any():
            return cls(before, np.ones(len(before.island), dtype=bool))
        after = before.without(branches)
        size = np.bincount(after.island)[after.island]
        largest_first = np.argsort(-size, kind="stable")
        _, first_of_island = np.unique(before.island[largest_first], return_index=True)
        return cls(after, np.isin(after.island, after.island[largest_first[first_of_island]]))

    def lost_links(self, outage: Outage, link_ends: sp.csr_array) -> np.ndarray:
        """Those of the outage, and those that end at a de-energised bus, if they are in service."""
        is_lost = link_ends @ ~self.is_energised > 0
        is_lost[list(outage.links)] = True
        return np.flatnonzero(is_lost & (np.diff(link_ends.indptr) > 0))


def redistribution(topology: Topology, outage: Outage, around: Surroundings) -> tuple[np.ndarray, np.ndarray]:
    """Return the flows that an outage cuts, and the share of each that every flow takes up.

    What a cut branch or link would have taken away stays where it is, and a lost generator's output is
    missing at its bus. Each island makes up the sum.
    """
    grid, count = topology.grid, len(topology.in_service)
    parted = Separation.of(topology, outage.branches)
    after, is_energised = parted.after, parted.is_energised
    branches = np.flatnonzero(topology.in_service & ~(after.in_service & is_energised[grid.bus0]))
    links = parted.lost_links(outage, around.link_ends)
    generators = np.array(outage.generators, dtype=int)
    generators = generators[around.generator_injection[generators] != 0]
    left = np.zeros((len(branches) + len(links) + len(generators), grid.bus_count))
    of_branches, of_links, of_generators = np.split(
        np.arange(len(left)), np.cumsum([len(branches), len(links)])
    )
    left[of_branches, grid.bus0[branches]] += 1.0
    left[of_branches, grid.bus1[branches]] -= 1.0
    left[of_generators, around.generator_bus[generators]] = -around.generator_injection[generators]
    if len(links):
        left[of_links] = -around.link_injection[links].toarray()
    left[:, ~is_energised] = 0.0
    if not np.isfinite(left).all():
        raise InputError(
            f"Contingency {outage.name!r} takes a link with a delay or a piecewise efficiency, "
            "whose loss is no linear function of its flow."
        )
    left -= (after.island_sums @ left.T).T[:, after.island] * _pickup_shares(parted, outage, around)
    # Without bridges, what is balanced on each side flows as it did with them.
    solver = topology if topology.is_bridge[list(outage.branches)].all() else after
    first_output = count + around.link_ends.shape[0]
    cut = np.r_[branches, count + links, first_output + np.searchsorted(around.lost_generators, generators)]
    shares = np.zeros((first_output + len(around.lost_generators), len(left)))
    shares[:count] = solver.flows(left).T
    shares[cut] = -np.eye(len(cut))
    return cut, shares


def _pickup_shares(parted: Separation, outage: Outage, around: Surroundings) -> np.ndarray:
    """By bus. An island takes the last of these weights that it has any of."""
    after, count = parted.after, len(parted.is_energised)
    named, capacity, lost = np.zeros(count), around.capacity.copy(), list(outage.generators)
    named[[bus for bus, _ in outage.pickup]] = [weight for _, weight in outage.pickup]
    capacity[lost] = 0.0
    generation = np.bincount(around.generator_bus, capacity, count)
    shares, has_pickup = 1 / np.bincount(after.island)[after.island], np.zeros(count, dtype=bool)
    for weights in (np.nan_to_num(generation, posinf=0.0), 1.0 * np.isinf(generation), named):
        total = np.bincount(after.island, weights)[after.island]
        shares = np.divide(weights, total, out=shares, where=total > 0)
        has_pickup |= total > 0
    buses = around.generator_bus[lost][around.generator_injection[lost] != 0]
    if (parted.is_energised & ~has_pickup)[buses].any():
        raise InputError(
            f"Contingency {outage.name!r} leaves no generator to make up the lost output: no other active "
            "generator of that island has a p_nom above 0. Give it a pickup in that island."
        )
    return shares
