"""Post-outage limits as rows: a program's own limit rows, written on the flows after each outage."""

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import pick, selection
from pypsa_gtsp.security import SIGNS, Limits, Ratings
from pypsa_gtsp.solve.solver import FEASIBILITY
from pypsa_gtsp.solve.wiring import Wiring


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

    def every(self, row_lower: np.ndarray, row_upper: np.ndarray) -> Limits:
        return self._monitor.after_outages(self._ratings(np.ones(self._use.shape[1]), row_lower, row_upper))

    def broken(self, x: np.ndarray, row_lower: np.ndarray, row_upper: np.ndarray) -> Limits:
        """The worst outage of each limit that some outage breaks."""
        ratings = self._ratings(x, row_lower, row_upper)
        return self._monitor.broken_after_outages(pick(x, self._flows), ratings, FEASIBILITY)

    def matrix(self, limits: Limits) -> sp.csr_array:
        rows = np.ravel_multi_index((limits.side, limits.frame, limits.element), self._wiring.limits.shape)
        changes = self._monitor.over_frames(limits, self._monitor.changes(limits)) @ self._flow_columns
        return self._use[rows] + changes + self._wiring.outage_rating * self._capacity[rows]

    def bounds(
        self, limits: Limits, row_lower: np.ndarray, row_upper: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        rows = self._wiring.limits[limits.side, limits.frame, limits.element]
        return self._wiring.outage_rating * row_lower[rows], self._wiring.outage_rating * row_upper[rows]

    def _ratings(self, x: np.ndarray, row_lower: np.ndarray, row_upper: np.ndarray) -> Ratings:
        rows, signs = self._wiring.limits, SIGNS[:, np.newaxis, np.newaxis]
        bounds = np.where(rows >= 0, np.stack([row_upper[rows[0]], -row_lower[rows[1]]]), np.inf)
        intact = bounds - signs * (self._capacity @ x).reshape(rows.shape)
        margin = self._monitor.loading(pick(x, self._flows)) - signs * (self._use @ x).reshape(rows.shape)
        return Ratings(intact, self._wiring.outage_rating * intact, margin)


def binding(limits: Limits, duals: np.ndarray) -> tuple[Limits, np.ndarray]:
    """The limits that have a dual, without their sides, and those duals."""
    limits, (duals,) = limits[duals != 0].merged(duals[duals != 0])
    return limits, duals
