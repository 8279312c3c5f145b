"""Post-outage limits as rows: a program's own limit rows, written on the flows after each outage."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import by_frame, pick, product, selection
from pypsa_gtsp.security import SIGNS, Limits, Ratings
from pypsa_gtsp.security.binding import binding_after_outages
from pypsa_gtsp.solve.solver import FEASIBILITY
from pypsa_gtsp.solve.wiring import Wiring

_SIGNS = SIGNS[:, np.newaxis, np.newaxis]


class RowSizes(NamedTuple):
    """What differs between programs of one matrix: the rows' bounds, and the stated emergency ratings."""

    lower: np.ndarray
    upper: np.ndarray
    emergency_mw: np.ndarray


class PostOutageRows:
    """Whatever else a limit's row holds, such as a loss or an offer's excess, holds after outages too."""

    def __init__(self, matrix: sp.csr_array, wiring: Wiring) -> None:
        self._wiring, self._monitor = wiring, wiring.monitor
        self._flows = np.hstack([wiring.flow, wiring.link, wiring.output])
        self._matrix, self._rows = matrix, wiring.limits.ravel()
        self._absent = np.flatnonzero(self._rows < 0)
        self._capacity = sp.csr_array((len(self._rows), matrix.shape[1]))
        if len(wiring.ratings):
            is_rating = sp.diags_array(np.isin(np.arange(matrix.shape[1]), wiring.ratings).astype(float))
            self._capacity = selection(self._rows, matrix.shape[0]) @ matrix @ is_rating

    def every(self, sizes: RowSizes) -> Limits:
        # An extendable capacity may turn out above any emergency rating.
        return self._monitor.after_outages(self._ratings(sizes, np.full(self._matrix.shape[1], 1e12)))

    def broken(self, x: np.ndarray, sizes: RowSizes) -> Limits:
        """The worst outage of each limit that some outage breaks."""
        flows, ratings = self._flows_and_ratings(x, product(self._matrix, x), sizes)
        monitor = self._monitor[np.arange(len(flows)) % len(self._flows)]
        return monitor.broken_after_outages(flows, ratings, FEASIBILITY)

    def reached(self, x: np.ndarray, activity: np.ndarray, sizes: RowSizes, tolerance: float) -> Limits:
        """Every limit that a feasible point is at. `activity` is what it gives each row."""
        return binding_after_outages(self._monitor, *self._flows_and_ratings(x, activity, sizes), tolerance)

    def _flows_and_ratings(
        self, x: np.ndarray, activity: np.ndarray, sizes: RowSizes
    ) -> tuple[np.ndarray, Ratings]:
        flows, use = by_frame(pick(x, self._flows)), pick(activity, self._rows)
        if self._capacity.nnz:
            use -= product(self._capacity, x)
        margin, use = self._monitor.loading(flows), self._by_side(use)
        margin[0] -= use[0]
        margin[1] += use[1]
        return flows, self._ratings(sizes, x, margin)

    def matrix(self, limits: Limits, sizes: RowSizes) -> sp.csr_array:
        rows = np.ravel_multi_index((limits.side, limits.frame, limits.element), self._wiring.limits.shape)
        changes = self._monitor.over_frames(limits, self._monitor.changes(limits)).tocoo()
        columns = self._flows.ravel()[changes.col]
        entries = changes.data[columns >= 0], (changes.row[columns >= 0], columns[columns >= 0])
        matrix = self._matrix[self._rows[rows]]
        matrix = matrix + sp.csr_array(entries, matrix.shape)
        if not self._capacity.nnz:
            return matrix
        # What one MW more of the normal rating adds to each limit.
        per_mw = Ratings.stated(
            np.ones(self._wiring.limits.shape),
            np.where(np.isnan(sizes.emergency_mw), np.nan, 0.0),
            self._wiring.rules,
        )
        return matrix + sp.diags_array(per_mw.size(limits) - 1) @ self._capacity[rows]

    def bounds(self, limits: Limits, sizes: RowSizes) -> tuple[np.ndarray, np.ndarray]:
        shape = (*sizes.lower.shape[:-1], len(limits))
        limits = _repeated(limits, shape)
        size, is_upper = self._ratings(sizes).size(limits).reshape(shape), limits.side.reshape(shape) == 0
        return np.where(is_upper, -np.inf, -size), np.where(is_upper, size, np.inf)

    def _by_side(self, values: np.ndarray) -> np.ndarray:
        """Arrange a value for each limit's row by (side, frame, element)."""
        sides, frames, elements = self._wiring.limits.shape
        count = math.prod(values.shape[:-1])
        return (
            values.reshape(count, sides, frames, elements)
            .swapaxes(0, 1)
            .reshape(sides, count * frames, elements)
        )

    def _ratings(
        self, sizes: RowSizes, x: np.ndarray | None = None, margin: np.ndarray | float = 0.0
    ) -> Ratings:
        """Without `x`, an extendable capacity counts as 0."""
        rows = self._wiring.limits
        intact = np.concatenate(
            [sizes.upper.take(rows[0].ravel(), -1), -sizes.lower.take(rows[1].ravel(), -1)], -1
        )
        intact[..., self._absent] = np.inf
        intact = self._by_side(intact)
        if x is not None and self._capacity.nnz:
            intact -= _SIGNS * self._by_side(product(self._capacity, x))
        stated = (
            np.where(rows[0] >= 0, sizes.emergency_mw, np.nan) if len(self._absent) else sizes.emergency_mw
        )
        return Ratings.stated(intact, stated, self._wiring.rules, margin)


def priced(limits: Limits, duals: np.ndarray) -> tuple[Limits, np.ndarray]:
    """The limits that have a dual, without their sides, and those duals."""
    limits, duals = _repeated(limits, duals.shape), duals.ravel()
    limits, (duals,) = limits[duals != 0].merged(duals[duals != 0])
    return limits, duals


def _repeated(limits: Limits, shape: tuple[int, ...]) -> Limits:
    """One for each entry of an array by (..., limit), with each row of it one frame further on."""
    step, which = np.indices((math.prod(shape[:-1]), len(limits))).reshape(2, -1)
    return replace(limits[which], frame=limits.frame[which] + step)
