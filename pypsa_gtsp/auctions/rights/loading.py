"""How rights load each limit, with every branch in service and after each outage."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.auctions.rights.capacity import Block, Capacity
from pypsa_gtsp.auctions.rights.paths import Paths
from pypsa_gtsp.auctions.rights.spread import Spread, denoised
from pypsa_gtsp.grid import Topology
from pypsa_gtsp.security import INTACT, SIGNS, Limits
from pypsa_gtsp.solve import FEASIBILITY

# Rows are dense, and meeting the worst few mends most of the others.
_ROWS_PER_ROUND = 60


@dataclass(frozen=True, eq=False)
class Loading:
    """MW by (side, element)."""

    block: Block
    limit: np.ndarray
    outage_limit: np.ndarray
    normal: np.ndarray
    after_outage: np.ndarray
    """After the worst outage, or -inf if there is none."""
    outage: np.ndarray
    """The number of that outage."""

    def worst(self) -> tuple[np.ndarray, np.ndarray]:
        """The MW by which each limit is passed at worst, and the outage in which that happens."""
        normal, after = self.normal - self.limit, self.after_outage - self.outage_limit
        return np.maximum(normal, after), np.where(after > normal + 1e-9, self.outage, INTACT)


@dataclass(frozen=True, eq=False)
class Exposure:
    """The loading of some limits of one block, per MW of whatever loads them."""

    paths: Paths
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

    def __init__(self, paths: Paths, capacity: Capacity) -> None:
        self.paths, self.monitor, self.ratings = paths, capacity.monitor, capacity.ratings
        self._option_flows: dict[Topology, np.ndarray] = {}

    def loading(
        self, block: Block, mw: np.ndarray, link_flow: np.ndarray, allowed: np.ndarray | float = -np.inf
    ) -> Loading:
        """A post-outage loading that passes its limit by at most `allowed` may come out lower than it is."""
        paths, members, half = self.paths, self.monitor.members, mw @ self.paths.options / 2
        injection = paths.injection(mw) + half @ paths.option_injection + link_flow @ paths.link_injection
        on_branches = block.topology.flows(injection[np.newaxis], block.shift[np.newaxis])[0]
        flows = self._all_flows(np.r_[on_branches, link_flow @ paths.links])
        spread = Spread(self.option_flows(block.topology)[:, half != 0], half[half != 0])
        linear, gated = np.outer(SIGNS, members @ flows), np.array([mw @ gates for gates in paths.gates])
        ratings = self.ratings[block.frame]
        limit = ratings.intact + ratings.margin + block.intact_lift[:, : block.first_link]
        outage_limit = ratings.emergency + ratings.margin + block.lift[:, : block.first_link]
        after, outage = np.full(limit.shape, -np.inf), np.full(limit.shape, INTACT)
        if contingencies := self.monitor.contingencies_of[block.frame]:
            floor = np.full(limit.shape, -np.inf) if np.all(allowed == -np.inf) else outage_limit + allowed
            # Where an outage makes no limit of its own, flowgate rights load it as they do the normal one.
            unmoved = gated * (outage_limit >= limit)
            is_linear = ~unmoved.any(axis=0) & (not spread.is_held)
            if is_linear.any():
                after, outage = contingencies.worst(
                    flows, ratings.emergency, np.where(is_linear, floor - linear, np.inf)
                )
                after += linear
            for elements in contingencies.lodf.in_pieces(
                np.flatnonzero(~is_linear & (floor < np.inf).any(axis=0))
            ):
                given = (each[:, elements] for each in (linear, unmoved, floor, ratings.emergency))
                after[:, elements], outage[:, elements] = spread.worst(
                    contingencies.lodf, elements, flows, *given
                )
            if contingencies.lodf.circuits_lost.nnz:
                # Those searches count a lost circuit's rating as loading.
                side, element = np.nonzero(np.isfinite(outage_limit) & np.isfinite(after))
                size = self.size(block, Limits.of(block.frame, element, outage[side, element], side))
                after[side, element] -= outage_limit[side, element] - size
                outage_limit[side, element] = size
        return Loading(block, limit, outage_limit, linear + spread.on(members) + gated, after, outage)

    def size(self, block: Block, limits: Limits) -> np.ndarray:
        """The size of some limits of a block, with what capacity offers add."""
        at = limits.side, limits.element
        return self.ratings.size(limits) + np.where(limits.is_intact, block.intact_lift[at], block.lift[at])

    def broken(
        self, block: Block, mw: np.ndarray, link_flow: np.ndarray, allowed: np.ndarray | float = 0.0
    ) -> Limits:
        """The worst state of each limit that is passed by more than is `allowed`, by a share of its size."""
        loading = self.loading(block, mw, link_flow, allowed)
        excess, outage = loading.worst()
        at = side, element = np.nonzero(excess > allowed + FEASIBILITY)
        return Limits.of(
            block.frame, element, outage[at], side, (excess - allowed)[at] / (1 + np.abs(loading.limit[at]))
        )

    def exposure(self, block: Block, limits: Limits) -> Exposure:
        paths, topology, branches = self.paths, block.topology, len(block.shift)
        weights = sp.diags_array(SIGNS[limits.side]) @ self.monitor.weights(limits)
        per_injection = denoised(topology.ptdf(weights[:, :branches]))
        per_option = sp.csr_array(np.maximum(denoised(weights @ self.option_flows(topology)), 0.0))
        # A flowgate right is paid the price of the normal limit alone, so it loads no other.
        on_gates = sum(
            sp.diags_array((limits.is_intact & (limits.side == side)).astype(float))
            @ gates[:, limits.element].T
            for side, gates in enumerate(paths.gates)
        )
        return Exposure(
            paths,
            per_injection,
            per_injection @ paths.link_injection.T
            + weights[:, branches : branches + paths.links.shape[1]] @ paths.links.T,
            sp.csr_array(per_option @ paths.options.T + on_gates),
            weights[:, :branches]
            @ topology.flows(np.zeros((1, topology.grid.bus_count)), block.shift[np.newaxis])[0],
        )

    def option_flows(self, topology: Topology) -> np.ndarray:
        """The flow per MW by (flow, option path). An option uses no link."""
        if topology not in self._option_flows:
            flows = denoised(topology.flows(self.paths.option_injection.toarray()).T)
            self._option_flows[topology] = self._all_flows(flows)
        return self._option_flows[topology]

    def _all_flows(self, first: np.ndarray) -> np.ndarray:
        """Add zeros for the other flows. Rights use no generator, so its loss changes no injection."""
        return np.concatenate(
            [first, np.zeros((self.monitor.members.shape[1] - len(first), *first.shape[1:]))]
        )


def next_rows(broken: Limits, known: np.ndarray) -> Limits:
    """The worst few limits that a program lacks, with each side of an element once."""
    new = broken.without(known)
    return new[new.is_worst_of_its_element(in_any_frame=True)].worst(_ROWS_PER_ROUND)
