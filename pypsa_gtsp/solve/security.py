"""Post-outage limits: a program's own limit rows, written on the flows after each outage."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.components.system import selection
from pypsa_gtsp.grid import Outages, Topology
from pypsa_gtsp.grid.outages import UNMOVED
from pypsa_gtsp.grid.topology import group_frames
from pypsa_gtsp.model.readout import pick
from pypsa_gtsp.model.wiring import Wiring
from pypsa_gtsp.solve.solver import FEASIBILITY


class PostOutageLimits:
    """There are too many to hold, so each is known by a key for its (side, frame, element, outage)."""

    def __init__(self, matrix: sp.csr_array, wiring: Wiring, outages: Outages) -> None:
        self._wiring, self._outages = wiring, outages
        self._shape = (*wiring.limits.shape, len(outages.cases))
        scale = np.ones(matrix.shape[1])
        scale[wiring.ratings] = outages.rating
        self._rated = selection(wiring.limits.ravel(), matrix.shape[0]) @ matrix @ sp.diags_array(scale)
        self._element_factors: dict[Topology, np.ndarray] = {}

    def every(self, row_lower: np.ndarray, row_upper: np.ndarray) -> np.ndarray:
        """The keys of all limits that the normal ones do not imply."""
        limited = np.isfinite(self._bounds(row_lower, row_upper))
        keys = [np.zeros(0, dtype=np.int64)]
        for frame, topology in enumerate(self._wiring.topology_of):
            factors = self._outages.factors(topology)
            reach = factors.changes(np.ones(len(topology.in_service)), np.abs(self._factors(topology)))
            side, case, element = np.nonzero(
                ((reach > UNMOVED) | (self._outages.rating < 1)) & limited[:, [frame]]
            )
            keys.append(np.ravel_multi_index((side, frame, element, factors.cases[case]), self._shape))
        return np.concatenate(keys)

    def broken(self, x: np.ndarray, row_lower: np.ndarray, row_upper: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each limit that some outage breaks: the key of the worst, its frame, and the excess."""
        activity = (self._rated @ x).reshape(self._shape[:3])
        room = (self._bounds(row_lower, row_upper) - activity) * np.array([1, -1])[
            :, None, None
        ] + FEASIBILITY
        if self._outages.rating >= 1:
            # An outage that eases a flow is no worse than the normal limit, which is checked apart.
            room = np.maximum(room, FEASIBILITY)
        flows = pick(x, self._wiring.flow)
        found = [(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0))]
        for frame, topology in enumerate(self._wiring.topology_of):
            factors = self._outages.factors(topology)
            if not len(factors.cases):
                continue
            changes = factors.changes(flows[frame], self._factors(topology))
            for side, worst in enumerate((changes.max(axis=0), -changes.min(axis=0))):
                if len(elements := np.flatnonzero(worst > room[side, frame])):
                    cases = (np.argmin if side else np.argmax)(changes[:, elements], axis=0)
                    keys = np.ravel_multi_index((side, frame, elements, factors.cases[cases]), self._shape)
                    found.append((keys, np.full(len(keys), frame), (worst - room[side, frame])[elements]))
        return tuple(np.concatenate(part) for part in zip(*found, strict=True))

    def matrix(self, keys: np.ndarray) -> sp.csr_array:
        """The coefficients of these limits, on the program's columns."""
        wiring = self._wiring
        _, frames, elements, outages = np.unravel_index(keys, self._shape)
        parts = [np.zeros((3, 0))]
        for topology, its_frames in group_frames(wiring.topology_of):
            rows, factors = np.flatnonzero(np.isin(frames, its_frames)), self._outages.factors(topology)
            weights = wiring.members[elements[rows]]
            change = (factors.after(weights, np.searchsorted(factors.cases, outages[rows])) - weights).tocoo()
            parts.append(
                np.array([change.data, rows[change.row], wiring.flow[frames[rows[change.row]], change.col]])
            )
        values, rows, columns = np.concatenate(parts, axis=1)
        changes = sp.csr_array(
            (values, (rows.astype(int), columns.astype(int))), (len(keys), self._rated.shape[1])
        )
        return self._rated[keys // self._shape[-1]] + changes

    def bounds(
        self, keys: np.ndarray, row_lower: np.ndarray, row_upper: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        rows = self._wiring.limits.ravel()[keys // self._shape[-1]]
        return self._outages.rating * row_lower[rows], self._outages.rating * row_upper[rows]

    def binding(self, keys: np.ndarray, duals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (frame, element, outage) of the limits that have a dual, and those duals."""
        priced = duals != 0
        either_side, position = np.unique(keys[priced] % np.prod(self._shape[1:]), return_inverse=True)
        limits = np.column_stack(np.unravel_index(either_side, self._shape[1:]))
        return limits, np.bincount(position, duals[priced], len(limits))

    def _bounds(self, row_lower: np.ndarray, row_upper: np.ndarray) -> np.ndarray:
        upper, lower = self._wiring.limits
        bounds = np.r_[row_upper, np.inf][upper], np.r_[row_lower, -np.inf][lower]
        return self._outages.rating * np.stack(bounds)

    def _factors(self, topology: Topology) -> np.ndarray:
        """Outage factors by (lost branch, element)."""
        if topology not in self._element_factors:
            factors, members = self._outages.factors(topology).matrix, self._wiring.members
            flowgates = members[members.shape[1] :]
            self._element_factors[topology] = (
                np.hstack([factors, factors @ flowgates.T]) if flowgates.shape[0] else factors
            )
        return self._element_factors[topology]
