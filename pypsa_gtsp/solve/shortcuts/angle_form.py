"""Write a block's flows in angles once it needs so many rows that dense shift factors are slower."""

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.grid import Topology
from pypsa_gtsp.solve import tuning
from pypsa_gtsp.solve.program import Solution
from pypsa_gtsp.solve.reduced import BlockNumbers, ReducedBlock
from pypsa_gtsp.solve.solver import Solver


class Angles:
    """Angles are columns, tied to what injects and shifts. The program is large, but every row is sparse."""

    is_dense = False

    def __init__(self, topology_of: list[Topology], injection: sp.csr_array, shift: sp.csr_array) -> None:
        laws = [topology.power_flow for topology in topology_of]
        matrix, by_injection, by_shift, flows = (
            sp.block_diag(part, "csr") for part in zip(*laws, strict=True)
        )
        susceptance = sp.diags_array(np.concatenate([topology.susceptance for topology in topology_of]))
        self.equations = sp.hstack([-by_injection @ injection - by_shift @ shift, matrix], format="csr")
        self._flows = sp.hstack([-susceptance @ shift, flows], format="csr")

    def rewritten(self, on_flows: sp.csr_array) -> sp.csr_array:
        return on_flows @ self._flows


class _TooDense(Exception):
    """Holds the keys of the rows that are needed so far."""


class BlockWithAngleForm(ReducedBlock):
    def solve(self, solver: Solver, numbers: BlockNumbers) -> Solution:
        try:
            if self.first_keys is not None:
                self._require_few(len(self.first_keys), self.first_keys)
            return super().solve(solver, numbers)
        except _TooDense as signal:
            self.take_form(Angles)
            self.first_keys = np.unique(signal.args[0])
            return super().solve(solver, numbers)

    def rows_to_add(
        self, keys: np.ndarray, rank: np.ndarray, known: np.ndarray, numbers: BlockNumbers
    ) -> np.ndarray:
        # A search for integers would lose its schedules by starting again.
        if numbers.integer is None:
            self._require_few(len(known) + tuning.SHARE_THAT_STAYS * len(keys), np.r_[known, keys])
        return super().rows_to_add(keys, rank, known, numbers) if self.form.is_dense else keys

    def _require_few(self, count: float, keys: np.ndarray) -> None:
        if self.form.is_dense and count > tuning.MOST_DENSE_ROWS_PER_FRAME * self.frame_count:
            raise _TooDense(keys)
