"""The lazy rows that a block has found, which start its next solve."""

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.solve import tuning
from pypsa_gtsp.solve.program import Rows


class RowPool:
    def __init__(self, rows: Rows, on_flows: sp.csr_array) -> None:
        """`rows` are as the solver sees them, and `on_flows` holds their weights on the flows."""
        self.rows, self.on_flows = rows, on_flows
        self._slack_for = np.zeros(len(rows), dtype=int)

    def grow(self, rows: Rows, further_on_flows: list[sp.csr_array]) -> None:
        """Take rows that begin with its own."""
        self.rows = rows
        if further_on_flows:
            self.on_flows = sp.vstack([self.on_flows, *further_on_flows], format="csr")
            self._slack_for = np.pad(self._slack_for, (0, len(rows) - len(self._slack_for)))

    def note_duals(self, duals: np.ndarray) -> None:
        by_case = np.atleast_2d(duals)
        self._slack_for = np.where(by_case.any(axis=0), 0, self._slack_for + len(by_case))

    def drop_slack_rows(self, is_light: bool) -> None:
        """A light block keeps the rows that the weather may bring back, since they cost it little."""
        are_cheap = is_light and len(self.rows) <= tuning.MOST_CHEAP_ROWS
        stale = self._slack_for >= (tuning.LONG_STAY if are_cheap else tuning.SHORT_STAY)
        if stale.sum() > max(tuning.FEWEST_ROWS_TO_DROP, len(stale) / 3):
            kept = np.flatnonzero(~stale)
            self.rows, self.on_flows = self.rows[kept], self.on_flows[kept]
            self._slack_for = self._slack_for[kept]
