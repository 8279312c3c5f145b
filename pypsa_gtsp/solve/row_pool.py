"""The lazy rows that a block has found, which start its next solve."""

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.solve.program import Rows

# For how many solves a slack row stays, while rows are dear and while they are cheap.
_SHORT_STAY, _LONG_STAY = 6, 1000
_MOST_CHEAP_ROWS = 130
# Dropping rows costs the solver its factors, so it waits until there are many.
_FEWEST_TO_DROP = 20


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
        by_case = np.atleast_2d(duals.T)
        self._slack_for = np.where(by_case.any(axis=0), 0, self._slack_for + len(by_case))

    def drop_slack_rows(self, is_light: bool) -> None:
        """A series fails for want of a row, so a light block keeps those that the weather may bring back."""
        are_cheap = is_light and len(self.rows) <= _MOST_CHEAP_ROWS
        stale = self._slack_for >= (_LONG_STAY if are_cheap else _SHORT_STAY)
        if stale.sum() > max(_FEWEST_TO_DROP, len(stale) / 3):
            kept = np.flatnonzero(~stale)
            self.rows, self.on_flows, self._slack_for = (
                self.rows[kept],
                self.on_flows[kept],
                self._slack_for[kept],
            )
