"""Line outage distribution factors (LODF): how the loss of branches moves every monitored flow.

*Flows* are those of the lines and transformers, and then of the links. An *element* is a weighted
sum of them. An outage changes an element's flow by a sum of *terms*, one for each flow that it cuts.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import pieces
from pypsa_gtsp.grid.topology import Topology

# Factors this small are the rounding noise of a branch that the outage cannot reach.
_NOISE = 1e-12
_UNMOVED = 1e-9
_NUMBERS_AT_A_TIME, _MOST_NUMBERS_KEPT = 1_000_000, 32_000_000


@dataclass(frozen=True)
class Outage:
    name: str
    branches: tuple[int, ...]


class LODF:
    """The factors of one topology. The whole table would be dense, so rows are made on demand.

    `outages` holds the numbers of the outages that can happen here; a *case* is a position in it.
    """

    def __init__(self, topology: Topology, outages: Sequence[Outage], members: sp.csr_array) -> None:
        """`members` holds the weight of each flow in each element."""
        self.topology, self.members = topology, members
        cut = [[branch for branch in outage.branches if topology.in_service[branch]] for outage in outages]
        self.outages = np.flatnonzero([bool(each) and not topology.is_bridge[each].any() for each in cut])
        self._first_term = np.cumsum([0, *(len(cut[outage]) for outage in self.outages)])
        self.cut = np.array([branch for outage in self.outages for branch in cut[outage]], dtype=int)
        """The flow of each term."""
        self._shifts = self._shifts_that_stop_the_flows()
        count = members.shape[0]
        self._kept = np.empty((min(count, _MOST_NUMBERS_KEPT // max(len(self.cut), 1)), len(self.cut)))
        self._place = np.full(count, -1)

    def in_pieces(self, elements: np.ndarray) -> list[np.ndarray]:
        """Split elements into runs whose factors are small enough to work on at once."""
        width = max(len(self.cut), self.members.shape[1])
        return [elements[piece] for piece in pieces(len(elements), width, _NUMBERS_AT_A_TIME)]

    def factors(self, elements: np.ndarray, keep: bool = True) -> np.ndarray:
        """By (element, term): the share of each cut flow that distinct elements take up."""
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

    def moves(self, factors: np.ndarray) -> np.ndarray:
        """By (element, case): whether the outage moves any flow on the element."""
        return self.changes(np.abs(factors), np.ones(self.members.shape[1])) > _UNMOVED

    def weights(self, factors: np.ndarray, rows: np.ndarray, cases: np.ndarray) -> sp.csr_array:
        """For pairs of a row of `factors` and a case: the change of flow, as a weighted sum of all flows."""
        counts = np.diff(self._first_term)[cases]
        starts = np.r_[0, np.cumsum(counts)]
        terms = np.arange(starts[-1]) + np.repeat(self._first_term[cases] - starts[:-1], counts)
        entries = factors[np.repeat(rows, counts), terms], self.cut[terms], starts
        return sp.csr_array(entries, shape=(len(rows), self.members.shape[1]))

    def _compute(self, elements: np.ndarray) -> np.ndarray:
        factors = (
            self.topology.psdf(self.members[elements][:, : len(self.topology.in_service)]) @ self._shifts
        )
        factors[np.abs(factors) < _NOISE] = 0.0
        return factors

    def _shifts_that_stop_the_flows(self) -> sp.csr_array:
        """An outage acts as the phase shifts that bring its flows to zero. By (branch, term), per MW."""
        branches = sp.eye_array(len(self.topology.in_service), format="csr")
        own = np.concatenate([np.zeros(0), *map(self.topology.own_psdf, self.in_pieces(self.cut))])
        shifts = sp.lil_array(sp.diags_array(-1 / own))
        for case in np.flatnonzero(np.diff(self._first_term) > 1):
            terms = slice(*self._first_term[case : case + 2])
            shifts[terms, terms] = -np.linalg.inv(
                self.topology.psdf(branches[self.cut[terms]])[:, self.cut[terms]]
            )
        return sp.csr_array(branches[self.cut].T @ shifts)
