"""How rights load each limit, with every branch in service and after each outage."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.auctions.rights.capacity import SIGNS, Block
from pypsa_gtsp.auctions.rights.paths import Paths
from pypsa_gtsp.grid import OutageFactors, Outages, Topology
from pypsa_gtsp.grid.outages import UNMOVED

NO_OUTAGE = -1

# Distribution factors this small are the rounding noise of a branch that a path cannot reach.
_NOISE = 1e-11
# Large tables are worked on in pieces of this many numbers, which stay in the processor's cache.
_PIECE = 200_000
_LIKELIEST = 3


@dataclass(frozen=True, eq=False)
class Loading:
    """MW by (side, element)."""

    block: Block
    normal: np.ndarray
    after_outage: np.ndarray
    """After the worst outage, or -inf if there is none."""
    outage: np.ndarray
    """The number of that outage."""

    def worst(self) -> tuple[np.ndarray, np.ndarray]:
        """The MW by which each limit is passed at worst, and the outage in which that happens."""
        normal, after = self.normal - self.block.limit, self.after_outage - self.block.outage_limit
        return np.maximum(normal, after), np.where(after > normal + 1e-9, self.outage, NO_OUTAGE)


@dataclass(frozen=True, eq=False)
class Limits:
    """Some limits of one block, and the loading of each per MW of whatever loads it."""

    paths: Paths
    size: np.ndarray
    per_injection: np.ndarray
    """By (limit, bus)."""
    per_link: np.ndarray
    """By (limit, transmission link)."""
    per_right: sp.csr_array
    """By (limit, right), for the options and flowgate rights, which are no injections."""
    by_shifts: np.ndarray
    """The loading that is there without any right."""

    def loading(self, mw: np.ndarray, link_flow: np.ndarray) -> np.ndarray:
        by_rights = self.per_injection @ self.paths.injection(mw) + self.per_right @ mw
        return by_rights + self.per_link @ link_flow + self.by_shifts


class Loader:
    """Works out loadings for any MW of one table of rights.

    An option counts only where it loads a limit: max(0, f) = f / 2 + abs(f) / 2. The first half
    is an injection like any other. The second is the options' *spread*, the same on both sides.
    """

    def __init__(self, paths: Paths, outages: Outages | None) -> None:
        self.paths, self.outages = paths, outages
        self._option_flows: dict[Topology, np.ndarray] = {}

    def loading(
        self, block: Block, mw: np.ndarray, link_flow: np.ndarray, floor: np.ndarray | float = -np.inf
    ) -> Loading:
        """A post-outage loading at or below `floor` may come out lower than it is, which saves much time."""
        paths, topology = self.paths, block.topology
        half = mw @ paths.options / 2
        injection = paths.injection(mw) + half @ paths.option_injection + link_flow @ paths.link_injection
        flows = topology.flows(injection[np.newaxis], block.shift[np.newaxis])[0]
        linear = np.outer(SIGNS, paths.members @ flows + paths.link_members @ link_flow)
        options = _Options(self.option_flows(topology)[:, half != 0], half[half != 0])
        spread = options.spread(paths.members)
        gated = np.array([mw @ gates for gates in paths.gates])
        normal = linear + spread + gated
        loading = Loading(block, normal, np.full(normal.shape, -np.inf), np.full(normal.shape, NO_OUTAGE))
        if self.outages and len((factors := self.outages.factors(topology)).cases):
            search = _OutageSearch(factors, paths.members, flows, options, gated * (self.outages.rating >= 1))
            limited = np.flatnonzero(np.any(np.broadcast_to(floor, normal.shape) < np.inf, axis=0))
            for elements in _pieces(limited, len(factors.members)):
                floors = np.broadcast_to(floor, normal.shape)[:, elements]
                worst, cases = search.worst(elements, linear[:, elements], spread[elements], floors)
                loading.after_outage[:, elements], loading.outage[:, elements] = worst, factors.cases[cases]
        return loading

    def limits(self, block: Block, sides: np.ndarray, elements: np.ndarray, outages: np.ndarray) -> Limits:
        paths, topology, normal = self.paths, block.topology, outages == NO_OUTAGE
        weights = paths.members[elements]
        if self.outages and not normal.all():
            factors = self.outages.factors(topology)
            change = factors.after(weights, np.searchsorted(factors.cases, outages)) - weights
            weights = weights + sp.diags_array((~normal).astype(float)) @ change
        signed = sp.diags_array(SIGNS[sides])
        weights = signed @ weights
        per_injection = _denoised(topology.distribution_factors(weights))
        per_option = sp.csr_array(np.maximum(_denoised(weights @ self.option_flows(topology)), 0.0))
        # A flowgate right is paid the price of the normal limit alone, so it loads no other.
        on_gates = sum(
            sp.diags_array((normal & (sides == side)).astype(float)) @ gates[:, elements].T
            for side, gates in enumerate(paths.gates)
        )
        return Limits(
            paths,
            np.where(normal, block.limit[sides, elements], block.outage_limit[sides, elements]),
            per_injection,
            per_injection @ paths.link_injection.T + signed @ paths.link_members[elements],
            sp.csr_array(per_option @ paths.options.T + on_gates),
            weights @ topology.flows(np.zeros((1, topology.grid.bus_count)), block.shift[np.newaxis])[0],
        )

    def option_flows(self, topology: Topology) -> np.ndarray:
        """The flow per MW by (branch, option path)."""
        if topology not in self._option_flows:
            flows = topology.flows(self.paths.option_injection.toarray())
            self._option_flows[topology] = np.ascontiguousarray(_denoised(flows.T))
        return self._option_flows[topology]


class _Options:
    """The option paths that are held, with half of their MW."""

    def __init__(self, flows: np.ndarray, half: np.ndarray) -> None:
        self.flows, self.half = np.ascontiguousarray(flows), half

    def spread(self, weights: sp.csr_array) -> np.ndarray:
        """The spread on weighted sums of flows."""
        spread = np.zeros(weights.shape[0])
        if len(self.half):
            for rows in _pieces(np.arange(len(spread)), len(self.half)):
                spread[rows] = np.abs(weights[rows] @ self.flows) @ self.half
        return spread


class _OutageSearch:
    """Finds each element's worst outage without working out the spread after every one.

    By the triangle inequality, an outage moves a spread by no more than the outage factor times
    the gross spread on the lost branch. Only outages that this bound leaves in doubt are worked out.
    """

    def __init__(
        self,
        factors: OutageFactors,
        members: sp.csr_array,
        flows: np.ndarray,
        options: _Options,
        gated: np.ndarray,
    ) -> None:
        """`gated` is what flowgate rights add where an outage leaves a limit as it is, by (side, element)."""
        self._gated = gated
        self._factors, self._members, self._flows, self._options = factors, members, flows, options
        self._gross = np.abs(options.flows) @ np.abs(options.half)

    def worst(
        self, elements: np.ndarray, linear: np.ndarray, spread: np.ndarray, floors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The highest loading by (side, element), and its case."""
        factors, weights = self._factors, self._members[elements]
        shares = (weights[:, (used := np.unique(weights.indices))] @ factors.matrix[:, used].T).T
        change, doubt = factors.changes(self._flows, shares), factors.changes(self._gross, np.abs(shares))
        worst, cases = np.full(linear.shape, -np.inf), np.zeros(linear.shape, dtype=int)
        for side, sign in enumerate(SIGNS):
            after = sign * change + linear[side]
            if (gated := self._gated[side, elements]).any():
                after += gated * (factors.changes(np.ones(len(self._flows)), np.abs(shares)) <= UNMOVED)
            bound = after + spread + doubt
            at = np.flatnonzero(bound.max(axis=0) > floors[side])
            if not len(at):
                continue
            after, bound = after[:, at], bound[:, at]
            # The likeliest few set a mark that most of the others cannot reach.
            found = np.full(bound.shape, -np.inf)
            likeliest = np.argpartition(-bound, min(_LIKELIEST, len(bound)) - 1, axis=0)[:_LIKELIEST]
            case, element = likeliest.ravel(), np.tile(np.arange(len(at)), len(likeliest))
            found[case, element] = after[case, element] + self._spread(weights[at[element]], case)
            case, element = np.nonzero(bound > np.maximum(found.max(axis=0), floors[side, at]) + 1e-9)
            found[case, element] = after[case, element] + self._spread(weights[at[element]], case)
            worst[side, at], cases[side, at] = found.max(axis=0), found.argmax(axis=0)
        return worst, cases

    def _spread(self, weights: sp.csr_array, cases: np.ndarray) -> np.ndarray | float:
        if not len(cases) or not len(self._options.half):
            return 0.0
        return self._options.spread(self._factors.after(weights, cases))


def _pieces(positions: np.ndarray, width: int) -> list[np.ndarray]:
    step = max(_PIECE // width, 1)
    return [positions[first : first + step] for first in range(0, len(positions), step)]


def _denoised(factors: np.ndarray) -> np.ndarray:
    factors[np.abs(factors) < _NOISE] = 0.0
    return factors
