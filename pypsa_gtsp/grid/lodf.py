"""Line outage distribution factors (LODF): how an outage moves every monitored flow.

*Flows* are those of the lines and transformers, then of the links, and then the outputs of the generators
that some outage loses. An *element* is a weighted sum of them. An outage changes an element's flow by a sum
of *terms*, one for each flow that it cuts.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from threading import Lock

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import per_unit, pieces, selection
from pypsa_gtsp.grid.outages import Outage, Surroundings, redistribution
from pypsa_gtsp.grid.topology import Topology

# Factors this small are the rounding noise of a branch that the outage cannot reach.
_NOISE = 1e-12
_UNMOVED = 1e-9
_NUMBERS_AT_A_TIME, _MOST_NUMBERS_KEPT = 1_000_000, 32_000_000


class LODF(ABC):
    """The factors of some outages in one topology.

    `outages` holds the numbers of the outages that can happen here; a *case* is a position in it.
    """

    def __init__(
        self,
        topology: Topology,
        members: sp.csr_array,
        outages: np.ndarray,
        term_counts: np.ndarray,
        cut: np.ndarray,
    ) -> None:
        """`members` holds the weight of each flow in each element."""
        self.topology, self.members, self.outages, self.term_counts = topology, members, outages, term_counts
        self._first_term = np.r_[0, np.cumsum(term_counts)]
        self.cut = cut
        """The flow of each term."""
        self.circuits_lost = sp.csr_array((members.shape[0], len(outages)))
        """By (element, case): the share of a line's circuits, and so of its rating, that an outage takes."""

    @abstractmethod
    def factors(self, elements: np.ndarray, keep: bool = True) -> np.ndarray:
        """By (element, term): the share of each cut flow that distinct elements take up."""

    def case_of(self, outages: np.ndarray) -> np.ndarray:
        order = np.argsort(self.outages, kind="stable")
        return order[np.searchsorted(self.outages, outages, sorter=order)]

    def in_pieces(self, elements: np.ndarray) -> list[np.ndarray]:
        """Split elements into runs whose factors are small enough to work on at once."""
        width = max(len(self.cut), self.members.shape[1])
        return [elements[piece] for piece in pieces(len(elements), width, _NUMBERS_AT_A_TIME)]

    def changes(self, factors: np.ndarray, flows: np.ndarray) -> np.ndarray:
        """By (element, case): what each outage adds to the flows of the elements with these factors."""
        return self.by_case(factors * flows[self.cut])

    def by_case(self, terms: np.ndarray) -> np.ndarray:
        """Sum an array by (row, term) over the terms of each case."""
        return (
            terms
            if len(self.cut) == len(self.outages)
            else np.add.reduceat(terms, self._first_term[:-1], axis=1)
        )

    def rating_lost(self, elements: np.ndarray, ratings: np.ndarray) -> np.ndarray | float:
        """By (side, element, case): the MW that go with a circuit, of ratings by (side, element)."""
        if not self.circuits_lost.nnz:
            return 0.0
        return per_unit(
            self.circuits_lost[elements].toarray(), np.nan_to_num(ratings, posinf=0.0)[..., np.newaxis]
        )

    @cached_property
    def lines_of_circuits(self) -> np.ndarray:
        """The lines that lose a circuit in some case, in the order of `circuits_lost`."""
        return np.flatnonzero(np.diff(self.circuits_lost.indptr))

    def moves(self, elements: np.ndarray) -> np.ndarray:
        """By (element, case): whether the outage moves any flow on the element, or takes a circuit of it."""
        moved = self.changes(np.abs(self.factors(elements)), np.ones(self.members.shape[1])) > _UNMOVED
        return moved | (self.circuits_lost[elements].toarray() > 0)

    def weights(self, factors: np.ndarray, rows: np.ndarray, cases: np.ndarray) -> sp.csr_array:
        """For pairs of a row of `factors` and a case: the change of flow, as a weighted sum of all flows."""
        counts = self.term_counts[cases]
        starts = np.r_[0, np.cumsum(counts)]
        terms = np.arange(starts[-1]) + np.repeat(self._first_term[cases] - starts[:-1], counts)
        entries = factors[np.repeat(rows, counts), terms], self.cut[terms], starts
        return sp.csr_array(entries, shape=(len(rows), self.members.shape[1]))


class BranchLODF(LODF):
    """For outages of branches that split no island. The table would be dense, so rows are made on demand."""

    def __init__(self, topology: Topology, outages: Mapping[int, Outage], members: sp.csr_array) -> None:
        cuts = {
            number: [branch for branch in outage.branches if topology.in_service[branch]]
            for number, outage in outages.items()
        }
        super().__init__(topology, members, *_terms(cuts))
        share = np.array([outages[number].share for number in self.outages])
        self._shifts = self._shifts_that_stop_the_flows(np.repeat(share, self.term_counts))
        self._psdf = topology.psdf_for(self._shifts)
        cases = np.flatnonzero(share < 1)
        entries = share[cases], (self.cut[self._first_term[cases]], cases)
        self.circuits_lost = sp.csr_array(entries, shape=self.circuits_lost.shape)
        self._lock = Lock()
        count = members.shape[0]
        self._kept = np.empty((min(count, _MOST_NUMBERS_KEPT // max(len(self.cut), 1)), len(self.cut)))
        self._place = np.full(count, -1)

    def factors(self, elements: np.ndarray, keep: bool = True) -> np.ndarray:
        with self._lock:
            new, used = elements[self._place[elements] < 0], self._place.max() + 1
            if len(new) and (not keep or used + len(new) > len(self._kept)):
                return self._compute(elements)
            if len(new):
                self._kept[used : used + len(new)] = self._compute(new)
                self._place[new] = used + np.arange(len(new))
            return self._kept[self._place[elements]]

    @cached_property
    def own_circuit_factors(self) -> np.ndarray:
        """By how much of itself the flow of each of those lines changes then."""
        lines, terms = self.lines_of_circuits, self._first_term[self.circuits_lost.indices]
        own = np.concatenate([np.zeros(0), *map(self.topology.own_psdf, self.in_pieces(lines))])
        return own * self._shifts[lines, terms]

    def _compute(self, elements: np.ndarray) -> np.ndarray:
        return _denoised(self._psdf(self.members[elements][:, : len(self.topology.in_service)]))

    def _shifts_that_stop_the_flows(self, share: np.ndarray) -> sp.csr_array:
        """An outage acts as the phase shifts that bring its flows to zero. By (branch, term), per MW."""
        topology, branches, terms = self.topology, self.cut, np.arange(len(self.cut))
        own = np.concatenate([np.zeros(0), *map(topology.own_psdf, self.in_pieces(branches))])
        # The circuits that stay are a path in parallel. Without impedance, they take up all.
        stiffness = (1 - share) * topology.susceptance[branches] - share * own
        shift = np.divide(
            share, stiffness, out=0 * share, where=(share == 1) | (topology.susceptance[branches] != 0)
        )
        shifts = sp.lil_array(
            sp.coo_array((shift, (branches, terms)), (len(topology.in_service), len(self.cut)))
        )
        for case in np.flatnonzero(np.diff(self._first_term) > 1):
            together = np.arange(*self._first_term[case : case + 2])
            lost = self.cut[together]
            mutual = topology.psdf(selection(lost, len(topology.in_service)))[:, lost]
            shifts[np.ix_(lost, together)] = -np.linalg.inv(mutual)
        return sp.csr_array(shifts)


class PickupLODF(LODF):
    """For outages that lose power, which is picked up: of generators, of links, or of whole buses."""

    def __init__(
        self, topology: Topology, outages: Mapping[int, Outage], members: sp.csr_array, around: Surroundings
    ) -> None:
        cuts, columns = {}, [np.zeros((members.shape[0], 0))]
        for number, outage in outages.items():
            cuts[number], shares = redistribution(topology, outage, around)
            columns.append(_denoised(members @ shares))
        super().__init__(topology, members, *_terms(cuts))
        self._factors = np.hstack(columns)

    def factors(self, elements: np.ndarray, keep: bool = True) -> np.ndarray:
        return self._factors[elements]


class JoinedLODF(LODF):
    """The cases of several tables of one topology, in turn."""

    def __init__(self, parts: Sequence[LODF]) -> None:
        arrays = zip(*((part.outages, part.term_counts, part.cut) for part in parts), strict=True)
        super().__init__(parts[0].topology, parts[0].members, *map(np.concatenate, arrays))
        self.circuits_lost = sp.hstack([part.circuits_lost for part in parts], format="csr")
        self._parts = parts

    def factors(self, elements: np.ndarray, keep: bool = True) -> np.ndarray:
        return np.hstack([part.factors(elements, keep) for part in self._parts])


def _terms(cuts: Mapping[int, Sequence[int] | np.ndarray]) -> list[np.ndarray]:
    """The outages that cut any flow, how many each cuts, and those flows."""
    cuts = {number: cut for number, cut in cuts.items() if len(cut)}
    lists = list(cuts), list(map(len, cuts.values())), [flow for cut in cuts.values() for flow in cut]
    return [np.array(each, dtype=int) for each in lists]


def _denoised(factors: np.ndarray) -> np.ndarray:
    np.copyto(factors, 0.0, where=np.abs(factors) < _NOISE)
    return factors
