"""Post-outage limits as rows: a program's own limit rows, written on the flows after each outage."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import pick, selection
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
        self._flows = np.hstack([wiring.flow, wiring.link])
        self._flow_columns = selection(self._flows.ravel(), matrix.shape[1])
        own_rows = selection(wiring.limits.ravel(), matrix.shape[0]) @ matrix
        self._capacity = own_rows @ sp.diags_array(
            np.isin(np.arange(matrix.shape[1]), wiring.ratings).astype(float)
        )
        self._use = own_rows - self._capacity

    def every(self, sizes: RowSizes) -> Limits:
        # An extendable capacity may turn out above any emergency rating.
        return self._monitor.after_outages(self._ratings(sizes, np.full(self._use.shape[1], 1e12)))

    def broken(self, x: np.ndarray, sizes: RowSizes) -> Limits:
        """The worst outage of each limit that some outage breaks."""
        return self._monitor.broken_after_outages(*self._flows_and_ratings(x, sizes), FEASIBILITY)

    def reached(self, x: np.ndarray, sizes: RowSizes, tolerance: float) -> Limits:
        """Every limit that a feasible point is at."""
        return binding_after_outages(self._monitor, *self._flows_and_ratings(x, sizes), tolerance)

    def _flows_and_ratings(self, x: np.ndarray, sizes: RowSizes) -> tuple[np.ndarray, Ratings]:
        flows, shape = pick(x, self._flows), self._wiring.limits.shape
        margin = self._monitor.loading(flows) - _SIGNS * (self._use @ x).reshape(shape)
        return flows, self._ratings(sizes, x, margin)

    def matrix(self, limits: Limits, sizes: RowSizes) -> sp.csr_array:
        rows = np.ravel_multi_index((limits.side, limits.frame, limits.element), self._wiring.limits.shape)
        matrix = (
            self._use[rows]
            + self._monitor.over_frames(limits, self._monitor.changes(limits)) @ self._flow_columns
        )
        if not self._capacity.nnz:
            return matrix
        # What one MW more of the normal rating adds to each limit.
        per_mw = Ratings.stated(
            np.ones(self._wiring.limits.shape),
            np.where(np.isnan(sizes.emergency_mw), np.nan, 0.0),
            self._wiring.rules,
        )
        return matrix + sp.diags_array(per_mw.size(limits)) @ self._capacity[rows]

    def bounds(self, limits: Limits, sizes: RowSizes) -> tuple[np.ndarray, np.ndarray]:
        size, is_upper = self._ratings(sizes).size(limits), limits.side == 0
        return np.where(is_upper, -np.inf, -size), np.where(is_upper, size, np.inf)

    def _ratings(
        self, sizes: RowSizes, x: np.ndarray | None = None, margin: np.ndarray | float = 0.0
    ) -> Ratings:
        """Without `x`, an extendable capacity counts as 0."""
        rows = self._wiring.limits
        intact = np.where(rows >= 0, np.stack([sizes.upper[rows[0]], -sizes.lower[rows[1]]]), np.inf)
        if x is not None and self._capacity.nnz:
            intact -= _SIGNS * (self._capacity @ x).reshape(rows.shape)
        return Ratings.stated(
            intact, np.where(rows[0] >= 0, sizes.emergency_mw, np.nan), self._wiring.rules, margin
        )


def binding(limits: Limits, duals: np.ndarray) -> tuple[Limits, np.ndarray]:
    """The limits that have a dual, without their sides, and those duals."""
    limits, (duals,) = limits[duals != 0].merged(duals[duals != 0])
    return limits, duals
