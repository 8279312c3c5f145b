"""Line outage distribution factors (LODF): how the loss of branches moves every monitored flow.

*Flows* are those of the lines and transformers, and then of the links. An *element* is a weighted
sum of them. An outage changes an element's flow by a sum of *terms*, one for each flow that it cuts.
"""

from collections.abc import Sequence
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


class LODF:
    """The factors of one topology. The whole table would be dense, so rows are made on demand.

    `outages` holds the numbers of the outages that can happen here; a *case* is a position in it.
    """

    def __init__(
        self,
        topology: Topology,
        outages: Sequence[Outage],
        members: sp.csr_array,
        around: Surroundings | None,
    ) -> None:
        """`members` holds the weight of each flow in each element. Only listed outages need `around`."""
        self.topology, self.members = topology, members
        cuts: dict[int, Sequence[int] | np.ndarray] = {}
        given: dict[int, np.ndarray] = {}
        for number, outage in enumerate(outages):
            cut = [branch for branch in outage.branches if topology.in_service[branch]]
            if around and outage.is_listed and (outage.links or topology.splits(cut)):
                cuts[number], given[number] = redistribution(topology, outage, around)
            elif outage.share < 1 or not topology.is_bridge[cut].any():
                cuts[number] = cut
        self.outages = np.array([number for number, cut in cuts.items() if len(cut)], dtype=int)
        self._first_term = np.cumsum([0, *(len(cuts[number]) for number in self.outages)])
        self.cut = np.array([flow for number in self.outages for flow in cuts[number]], dtype=int)
        """The flow of each term."""
        self._is_given = np.repeat(np.isin(self.outages, list(given)), np.diff(self._first_term))
        self._given = np.hstack([np.zeros((members.shape[1], 0)), *given.values()])
        share = np.array([outages[number].share for number in self.outages])
        self._shifts = self._shifts_that_stop_the_flows(np.repeat(share, np.diff(self._first_term)))
        self._psdf = topology.psdf_for(self._shifts)
        cases = np.flatnonzero(share < 1)
        entries = share[cases], (self.cut[self._first_term[cases]], cases)
        self.circuits_lost = sp.csr_array(entries, shape=(members.shape[0], len(share)))
        """By (element, case): the share of a line's circuits, and so of its rating, that an outage takes."""
        self._lock = Lock()
        count = members.shape[0]
        self._kept = np.empty((min(count, _MOST_NUMBERS_KEPT // max(len(self.cut), 1)), len(self.cut)))
        self._place = np.full(count, -1)

    def in_pieces(self, elements: np.ndarray) -> list[np.ndarray]:
        """Split elements into runs whose factors are small enough to work on at once."""
        width = max(len(self.cut), self.members.shape[1])
        return [elements[piece] for piece in pieces(len(elements), width, _NUMBERS_AT_A_TIME)]

    def factors(self, elements: np.ndarray, keep: bool = True) -> np.ndarray:
        """By (element, term): the share of each cut flow that distinct elements take up."""
        with self._lock:
            new, used = elements[self._place[elements] < 0], self._place.max() + 1
            if len(new) and (not keep or used + len(new) > len(self._kept)):
                return self._compute(elements)
            if len(new):
                self._kept[used : used + len(new)] = self._compute(new)
                self._place[new] = used + np.arange(len(new))
            return self._kept[self._place[elements]]

    def changes(self, factors: np.ndarray, flows: np.ndarray) -> np.ndarray:
        """By (element, case): what each outage adds to the flows of the elements with these factors."""
        terms = factors * flows[self.cut]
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

    @cached_property
    def own_circuit_factors(self) -> np.ndarray:
        """By how much of itself the flow of each of those lines changes then."""
        lines, terms = self.lines_of_circuits, self._first_term[self.circuits_lost.indices]
        own = np.concatenate([np.zeros(0), *map(self.topology.own_psdf, self.in_pieces(lines))])
        return own * self._shifts[lines, terms]

    def moves(self, elements: np.ndarray) -> np.ndarray:
        """By (element, case): whether the outage moves any flow on the element, or takes a circuit of it."""
        moved = self.changes(np.abs(self.factors(elements)), np.ones(self.members.shape[1])) > _UNMOVED
        return moved | (self.circuits_lost[elements].toarray() > 0)

    def weights(self, factors: np.ndarray, rows: np.ndarray, cases: np.ndarray) -> sp.csr_array:
        """For pairs of a row of `factors` and a case: the change of flow, as a weighted sum of all flows."""
        counts = np.diff(self._first_term)[cases]
        starts = np.r_[0, np.cumsum(counts)]
        terms = np.arange(starts[-1]) + np.repeat(self._first_term[cases] - starts[:-1], counts)
        entries = factors[np.repeat(rows, counts), terms], self.cut[terms], starts
        return sp.csr_array(entries, shape=(len(rows), self.members.shape[1]))

    def _compute(self, elements: np.ndarray) -> np.ndarray:
        weights = self.members[elements]
        factors = self._psdf(weights[:, : len(self.topology.in_service)])
        factors[:, self._is_given] = weights @ self._given
        np.copyto(factors, 0.0, where=np.abs(factors) < _NOISE)
        return factors

    def _shifts_that_stop_the_flows(self, share: np.ndarray) -> sp.csr_array:
        """An outage acts as the phase shifts that bring its flows to zero. By (branch, term), per MW."""
        topology, terms = self.topology, np.flatnonzero(~self._is_given)
        branches, share = self.cut[terms], share[terms]
        own = np.concatenate([np.zeros(0), *map(topology.own_psdf, self.in_pieces(branches))])
        # The circuits that stay are a path in parallel. Without impedance, they take up all.
        stiffness = (1 - share) * topology.susceptance[branches] - share * own
        shift = np.divide(
            share, stiffness, out=0 * share, where=(share == 1) | (topology.susceptance[branches] != 0)
        )
        shifts = sp.lil_array(
            sp.coo_array((shift, (branches, terms)), (len(topology.in_service), len(self.cut)))
        )
        for case in np.flatnonzero((np.diff(self._first_term) > 1) & ~self._is_given[self._first_term[:-1]]):
            together = np.arange(*self._first_term[case : case + 2])
            lost = self.cut[together]
            mutual = topology.psdf(selection(lost, len(topology.in_service)))[:, lost]
            shifts[np.ix_(lost, together)] = -np.linalg.inv(mutual)
        return sp.csr_array(shifts)
