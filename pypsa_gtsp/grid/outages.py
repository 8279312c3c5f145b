"""Flows after the loss of branches, by outage factors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.errors import raise_faults
from pypsa_gtsp.grid.topology import Grid, Topology

# Factors this small are the rounding noise of a branch that the outage cannot reach.
_NOISE = 1e-12
_BRANCHES_PER_SOLVE = 512

UNMOVED = 1e-9
"""An outage whose factors on an element are below this leaves that element's limit as it is."""

# The factors are large, so they live only as long as their topology.
_KNOWN_FACTORS: WeakKeyDictionary[Topology, dict[Outages, OutageFactors]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Outages:
    """The outages to be secure against, each a set of branches."""

    cases: tuple[tuple[int, ...], ...]
    rating: float = 1.0
    """The post-outage rating, as a factor on the normal one."""
    left_out: tuple[int, ...] = ()
    """The branches that "all" skips in some frame, because their loss would split an island."""

    @classmethod
    def every_branch(cls, grid: Grid, rating: float) -> Outages:
        topologies = [topology for topology, _ in grid.topologies()]
        in_loop = np.any([topology.in_service & ~topology.is_bridge for topology in topologies], axis=0)
        bridges = np.any([topology.is_bridge for topology in topologies], axis=0)
        cases = tuple((branch,) for branch in np.flatnonzero(in_loop).tolist())
        return cls(cases, rating, tuple(np.flatnonzero(bridges).tolist()))

    @classmethod
    def named(cls, grid: Grid, cases: Sequence[tuple[int, ...]], rating: float) -> Outages:
        faults = [
            f"The outage of {' and '.join(grid.labels[branch] for branch in case)} splits an island."
            for case in cases
            if any(topology.splits(case) for topology, _ in grid.topologies())
        ]
        raise_faults(faults)
        return cls(tuple(cases), rating)

    def factors(self, topology: Topology) -> OutageFactors:
        known = _KNOWN_FACTORS.setdefault(topology, {})
        if self not in known:
            known[self] = OutageFactors(topology, self.cases)
        return known[self]


class OutageFactors:
    """How each outage moves the flows of one topology.

    An outage acts as the phase shifts that bring its branches' flows to zero. `cases` holds the
    numbers of the outages that can happen here; every `case` argument is a position in it.
    """

    def __init__(self, topology: Topology, outages: Sequence[tuple[int, ...]]) -> None:
        lost = [[branch for branch in outage if topology.in_service[branch]] for outage in outages]
        self.cases = np.flatnonzero([bool(each) and not topology.is_bridge[each].any() for each in lost])
        sizes = np.array([len(lost[case]) for case in self.cases], dtype=int)
        self._starts = np.r_[0, np.cumsum(sizes)]
        self.members = np.array([branch for case in self.cases for branch in lost[case]], dtype=int)
        self.matrix = self._factors(topology, sizes)
        """By (member, branch): the share of a lost branch's flow that each branch takes up."""

    def _factors(self, topology: Topology, sizes: np.ndarray) -> np.ndarray:
        branches = sp.eye_array(len(topology.in_service), format="csr")
        factors = np.empty((len(self.members), branches.shape[0]))
        for start in range(0, len(self.members), _BRANCHES_PER_SOLVE):
            chunk = slice(start, start + _BRANCHES_PER_SOLVE)
            factors[chunk] = topology.shift_factors(branches[self.members[chunk]])
        for start, size in zip(self._starts, sizes, strict=False):
            rows, lost = factors[start : start + size], self.members[start : start + size]
            rows[:] = rows / -rows[0, lost[0]] if size == 1 else -np.linalg.solve(rows[:, lost], rows)
            rows[np.abs(rows) < _NOISE] = 0.0
            rows[:, lost] = -np.eye(size)
        return factors

    def changes(self, flows: np.ndarray, factors: np.ndarray | None = None) -> np.ndarray:
        """The change of each flow in each outage, by (case, branch), from one frame's flows.

        `factors`, by (member, sum), gives the changes of weighted sums of flows instead.
        """
        changes = (self.matrix if factors is None else factors) * flows[self.members, np.newaxis]
        if len(self.members) == len(self.cases):
            return changes
        return np.add.reduceat(changes, self._starts[:-1], axis=0)

    def after(self, weights: sp.csr_array, cases: np.ndarray) -> sp.csr_array:
        """Rewrite weighted sums of post-outage flows, one case each, as sums of the flows before."""
        entries = weights.tocoo()
        first, sizes = self._starts[cases[entries.row]], np.diff(self._starts)[cases[entries.row]]
        entry = np.repeat(np.arange(entries.nnz), sizes)
        member = first[entry] + np.arange(len(entry)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        values = entries.data[entry] * self.matrix[member, entries.col[entry]]
        return weights + sp.csr_array(
            (values, (entries.row[entry], self.members[member])), shape=weights.shape
        )
