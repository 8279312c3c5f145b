"""Write a block's flows in its solver's columns."""

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.grid import Topology, group_frames

_NOISE = 1e-12


class ShiftFactors:
    """Flows are dense sums of what injects and shifts. The program is tiny while few limits matter."""

    is_dense = True

    def __init__(self, topology_of: list[Topology], injection: sp.csr_array, shift: sp.csr_array) -> None:
        """`injection` is by (frame and bus, column), and `shift` by (frame and branch, column)."""
        self._topologies, self._frame_count = list(group_frames(topology_of)), len(topology_of)
        self._injection, self._shift = injection, shift
        self.equations = sp.csr_array((0, injection.shape[1]))
        """Rows that equal 0, on the block's columns and then on the form's own."""

    def rewritten(self, on_flows: sp.csr_array) -> sp.csr_array:
        """Rows on flows as rows on the columns, up to a constant."""
        entries, frame_count = on_flows.tocoo(), self._frame_count
        result = sp.csr_array((on_flows.shape[0], self._injection.shape[1]))
        if not entries.nnz:
            return result
        branch_count = on_flows.shape[1] // frame_count
        frame, branch = np.divmod(entries.col, branch_count)
        # One sum for each row and frame that it touches.
        sums, position = np.unique(entries.row.astype(np.int64) * frame_count + frame, return_inverse=True)
        weights = sp.csr_array((entries.data, (position, branch)), shape=(len(sums), branch_count))
        rows, frames = np.divmod(sums, frame_count)
        for topology, its_frames in self._topologies:
            here = np.flatnonzero(np.isin(frames, its_frames))
            place = rows[here], frames[here], (on_flows.shape[0], frame_count)
            result = result + _placed(topology.ptdf(weights[here]), *place) @ self._injection
            if self._shift.nnz:
                result = result + _placed(topology.psdf(weights[here]), *place) @ self._shift
        result.data[np.abs(result.data) <= _NOISE] = 0.0
        result.eliminate_zeros()
        return result


def _placed(
    factors: np.ndarray, rows: np.ndarray, frames: np.ndarray, shape: tuple[int, int]
) -> sp.csr_array:
    """Put each line of `factors` into its row, at the columns of its frame. Rows must be sorted."""
    width = factors.shape[1]
    columns = frames[:, np.newaxis] * width + np.arange(width)
    starts = np.searchsorted(rows, np.arange(shape[0] + 1)) * width
    return sp.csr_array((factors.ravel(), columns.ravel(), starts), shape=(shape[0], shape[1] * width))
