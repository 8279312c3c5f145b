"""The linear power flow of a set of branches, on one sparse LU.

Buses and branches are the last axis of every array. A branch carries
(angle at bus0 - angle at bus1 - shift) / impedance, with angles and shifts in radians.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import networkx as nx
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pypsa_gtsp.arrays import compact, pieces, selection, transposed
from pypsa_gtsp.errors import InputError, listing

T = TypeVar("T")

# With many more, SuperLU takes up to four times as long for each.
_CASES_AT_A_TIME = 16


@dataclass(frozen=True, eq=False)
class Grid:
    """Buses and passive branches, with the branches that are in service in each frame."""

    bus_count: int
    bus0: np.ndarray
    bus1: np.ndarray
    impedance: np.ndarray
    in_service: np.ndarray
    labels: list[str]
    reference_order: np.ndarray
    """The buses in order of preference as their island's reference."""
    known: dict[object, Any] = field(default_factory=dict)
    """Topologies and their factors, which the windows of a horizon share."""

    def __getstate__(self) -> dict[str, Any]:
        """An LU cannot be sent to a cluster."""
        return {each.name: getattr(self, each.name) for each in fields(self)} | {"known": {}}

    def on_frames(self, frames: np.ndarray) -> Grid:
        return replace(self, in_service=self.in_service[frames])

    @cached_property
    def incidence(self) -> sp.csr_array:
        """By (branch, bus): 1 at bus0 and -1 at bus1."""
        count = len(self.bus0)
        entries = np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), np.r_[self.bus0, self.bus1])
        return sp.csr_array(entries, shape=(count, self.bus_count))

    @cached_property
    def topology_of(self) -> list[Topology]:
        """The topology of each frame. Frames with the same branches share one."""
        keys = [np.packbits(mask).tobytes() for mask in self.in_service]
        for key, mask in zip(keys, self.in_service, strict=True):
            if key not in self.known:
                self.known[key] = Topology(self, mask)
        return [self.known[key] for key in keys]

    def topologies(self) -> Iterator[tuple[Topology, np.ndarray]]:
        """Yield each topology with its frames."""
        return group_frames(self.topology_of)


def group_frames(of_frame: Iterable[T]) -> Iterator[tuple[T, np.ndarray]]:
    """Yield each distinct item, such as a topology, with the positions at which it stands."""
    positions: dict[T, list[int]] = {}
    for frame, item in enumerate(of_frame):
        positions.setdefault(item, []).append(frame)
    return ((item, np.array(frames)) for item, frames in positions.items())


class PowerFlow(NamedTuple):
    """matrix @ unknowns = by_injection @ injection + by_shift @ shift. Unshifted, flows @ unknowns flow."""

    matrix: sp.sparray
    by_injection: sp.sparray
    by_shift: sp.sparray
    flows: sp.sparray


class Topology:
    """The grid with one set of branches in service.

    The unknowns are the angles of all buses but each island's reference, and the flows of the
    branches without impedance, which angles cannot give. Their matrix is symmetric, so one LU
    serves flows and, transposed, sensitivities.
    """

    def __init__(self, grid: Grid, in_service: np.ndarray) -> None:
        self.grid, self.in_service = grid, in_service
        self.island_count, self.island = self._components(in_service)
        _, first = np.unique(self.island[grid.reference_order], return_index=True)
        self.references: np.ndarray = grid.reference_order[first]
        self._free = np.setdiff1d(np.arange(grid.bus_count), self.references)
        self._shorted = np.flatnonzero(in_service & (grid.impedance == 0))
        conducting = in_service & (grid.impedance != 0)
        self.susceptance = np.divide(1.0, grid.impedance, out=np.zeros(len(conducting)), where=conducting)

    def flows(self, injection: np.ndarray, shift: np.ndarray | None = None) -> np.ndarray:
        """Flows by (case, branch). What an island's injections leave over goes to its reference."""
        flows = (self._flow_matrix @ self._unknowns(injection, shift)).T
        return flows if shift is None else flows - self.susceptance * shift

    def angles(self, injection: np.ndarray, shift: np.ndarray | None = None) -> np.ndarray:
        """Angles by (case, bus), zero at each reference."""
        return self._at_buses(self._unknowns(injection, shift))

    def ptdf(self, weights: Any) -> np.ndarray:
        """The rise of weighted sums of flows per MW injected, by (sum, bus): their PTDF."""
        return self._at_buses(self._transposed(weights))

    def psdf(self, weights: Any) -> np.ndarray:
        """Their rise per radian of phase shift, by (sum, branch): the phase shift distribution factors."""
        return (self._flow_matrix @ self._transposed(weights)).T - _dense(weights) * self.susceptance

    def psdf_for(self, shifts: sp.csr_array) -> Callable[[sp.csr_array], np.ndarray]:
        """Return `psdf(weights) @ shifts` as a function, which is twice as fast for many sparse weights."""
        by_unknown = sp.csr_array(shifts.T @ self._flow_matrix)
        direct = sp.diags_array(self.susceptance) @ shifts

        def rise(weights: sp.csr_array) -> np.ndarray:
            factors, own = (by_unknown @ self._transposed(weights)).T, (weights @ direct).tocoo()
            factors[own.row, own.col] -= own.data
            return factors

        return rise

    def own_psdf(self, branches: np.ndarray) -> np.ndarray:
        """The rise of each of these branches' flow per radian of its own shift."""
        rows = self._flow_matrix[branches].tocoo()
        terms = rows.data * self._solve(rows.toarray().T)[rows.col, rows.row]
        return np.bincount(rows.row, terms, len(branches)) - self.susceptance[branches]

    @cached_property
    def power_flow(self) -> PowerFlow:
        """For a solver. Angles count in MW over a typical branch, which keeps the factors near 1."""
        conducting, counts = self.susceptance[self.susceptance != 0], [len(self._free), len(self._shorted)]
        typical = np.median(np.abs(conducting)) if len(conducting) else 1.0
        rows, columns = (
            sp.diags_array(np.repeat(each, counts)) for each in ([1, typical], [1 / typical, 1.0])
        )
        at_buses = selection(np.r_[self._free, np.full(counts[1], -1)], self.grid.bus_count)
        return PowerFlow(
            rows @ self._matrix @ columns, at_buses, rows @ self._flow_matrix.T, self._flow_matrix @ columns
        )

    @cached_property
    def island_sums(self) -> sp.csr_array:
        """By (island, bus): 1 for each bus of the island."""
        buses = np.arange(self.grid.bus_count)
        return sp.csr_array(
            (np.ones(len(buses)), (self.island, buses)), shape=(self.island_count, len(buses))
        )

    @cached_property
    def is_bridge(self) -> np.ndarray:
        """Which branches are in service and in no loop, so that their loss splits an island."""
        return self._bridges(self.in_service)

    def without(self, branches: Sequence[int]) -> Topology:
        remaining = self.in_service.copy()
        remaining[list(branches)] = False
        return Topology(self.grid, remaining)

    def splits(self, branches: Sequence[int]) -> bool:
        """Whether the loss of these branches together splits an island."""
        if self.is_bridge[list(branches)].any():
            return True
        return len(branches) > 1 and self.without(branches).island_count > self.island_count

    def _components(self, branches: np.ndarray) -> tuple[int, np.ndarray]:
        grid = self.grid
        entries = np.ones(branches.sum()), (grid.bus0[branches], grid.bus1[branches])
        return connected_components(sp.csr_array(entries, shape=(grid.bus_count,) * 2), directed=False)

    def _bridges(self, branches: np.ndarray) -> np.ndarray:
        ends = np.sort([self.grid.bus0, self.grid.bus1], axis=0).T.tolist()
        graph = nx.MultiGraph([ends[branch] for branch in np.flatnonzero(branches)])
        bridges = {(min(pair), max(pair)) for pair in nx.bridges(graph)}
        return branches & np.array([tuple(pair) in bridges for pair in ends], dtype=bool)

    @cached_property
    def _flow_matrix(self) -> sp.csr_array:
        by_angle = sp.diags_array(self.susceptance) @ self.grid.incidence[:, self._free]
        direct = sp.eye_array(len(self.susceptance), format="csc")[:, self._shorted]
        return sp.hstack([by_angle, direct], format="csr")

    @cached_property
    def _matrix(self) -> sp.csc_array:
        incidence = self.grid.incidence[:, self._free]
        ties = sp.hstack([incidence[self._shorted], sp.csr_array((len(self._shorted),) * 2)])
        return sp.vstack([incidence.T @ self._flow_matrix, ties], format="csc")

    @cached_property
    def _lu(self) -> Any:
        shorted = self.in_service & (self.grid.impedance == 0)
        if shorted.any() and len(in_loop := np.flatnonzero(shorted & ~self._bridges(shorted))):
            raise InputError(
                f"{listing(self.grid.labels[branch] for branch in in_loop)} form a loop without impedance, "
                "so their flows are undetermined. Give them a reactance (a resistance, between DC buses)."
            )
        try:
            return splu(
                self._matrix,
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.1,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            raise InputError(
                "The grid has no power flow: its negative reactances cancel the others."
            ) from None

    def _solve(self, right_side: np.ndarray) -> np.ndarray:
        lu = self._lu if len(right_side) or self.in_service.any() else None
        if not lu or not right_side.size:
            return right_side
        if right_side.shape[1] <= _CASES_AT_A_TIME:
            return lu.solve(right_side)
        solved = np.empty(right_side.shape, order="F")
        for some in pieces(right_side.shape[1], 1, _CASES_AT_A_TIME):
            solved[:, some] = lu.solve(right_side[:, some])
        return solved

    def _unknowns(self, injection: np.ndarray, shift: np.ndarray | None) -> np.ndarray:
        right_side = np.zeros((len(self._free) + len(self._shorted), len(injection)), order="F")
        right_side[: len(self._free)] = injection[:, self._free].T
        if shift is not None and compact(shift).any():
            right_side += transposed(self._flow_matrix) @ shift.T
        return self._solve(right_side)

    def _transposed(self, weights: Any) -> np.ndarray:
        return self._solve(_dense(transposed(self._flow_matrix) @ weights.T, "F"))

    def _at_buses(self, unknowns: np.ndarray) -> np.ndarray:
        values = np.zeros((unknowns.shape[1], self.grid.bus_count))
        values[:, self._free] = unknowns[: len(self._free)].T
        return values


def _dense(matrix: Any, order: str = "C") -> np.ndarray:
    return matrix.toarray(order) if sp.issparse(matrix) else matrix
