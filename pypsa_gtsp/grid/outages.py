"""Outages, and the flows after those that take a link or cut off buses."""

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


@dataclass(frozen=True, eq=False)
class Surroundings:
    """What such outages depend on, beside the topology."""

    link_ends: sp.csr_array
    """By (link, bus): 1 at each port of a link in service."""
    link_injection: sp.csr_array
    """By (link, bus), for each MW of flow. It is not finite where a curve or a delay sets it."""
    generation: np.ndarray
    """The capacity of the active generators at each bus."""


def redistribution(topology: Topology, outage: Outage, around: Surroundings) -> tuple[np.ndarray, np.ndarray]:
    """Return the flows that an outage cuts, and the share of each that every flow takes up.

    What a cut branch or link would have taken away stays where it is, and each island makes up the sum.
    """
    grid, count = topology.grid, len(topology.in_service)
    after = topology.without(outage.branches)
    is_energised = _stays_energised(topology, after)
    branches = np.flatnonzero(topology.in_service & ~(after.in_service & is_energised[grid.bus0]))
    is_lost = np.isin(np.arange(around.link_ends.shape[0]), outage.links) | (
        around.link_ends @ ~is_energised > 0
    )
    links = np.flatnonzero(is_lost & (around.link_ends.sum(axis=1) > 0))
    left = np.where(
        is_energised, sp.vstack([grid.incidence[branches], -around.link_injection[links]]).toarray(), 0.0
    )
    if not np.isfinite(left).all():
        raise InputError(
            f"Contingency {outage.name!r} takes a link with a delay or a piecewise efficiency, "
            "whose loss is no linear function of its flow."
        )
    left -= (left @ after.island_sums.T)[:, after.island] * _pickup_shares(after, outage, around.generation)
    # Without bridges, what is balanced on each side flows as it did with them.
    solver = topology if topology.is_bridge[list(outage.branches)].all() else after
    cut, shares = np.r_[branches, count + links], np.zeros((count + len(is_lost), len(left)))
    shares[:count] = solver.flows(left).T
    shares[cut] = -np.eye(len(cut))
    return cut, shares


def _stays_energised(before: Topology, after: Topology) -> np.ndarray:
    """Of each island, the part with most buses stays energised; in a tie, that with the first bus."""
    size = np.bincount(after.island)[after.island]
    largest_first = np.argsort(-size, kind="stable")
    _, first_of_island = np.unique(before.island[largest_first], return_index=True)
    return np.isin(after.island, after.island[largest_first[first_of_island]])


def _pickup_shares(after: Topology, outage: Outage, generation: np.ndarray) -> np.ndarray:
    """By bus. An island takes the last of these weights that it has any of."""
    named = np.zeros(len(generation))
    named[[bus for bus, _ in outage.pickup]] = [weight for _, weight in outage.pickup]
    shares = np.zeros(len(generation))
    for weights in (
        np.ones(len(generation)),
        np.nan_to_num(generation, posinf=0.0),
        1.0 * np.isinf(generation),
        named,
    ):
        total = (after.island_sums @ weights)[after.island]
        shares = np.divide(weights, total, out=shares, where=total > 0)
    return shares
