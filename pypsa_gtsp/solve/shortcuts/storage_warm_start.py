"""Storage joins the frames into one large program. Solved without it, they show which limits will bind."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import mask_of, touches
from pypsa_gtsp.errors import SolverError
from pypsa_gtsp.solve import tuning
from pypsa_gtsp.solve.lazy import LazyEngine
from pypsa_gtsp.solve.program import Program, Solution
from pypsa_gtsp.solve.wiring import Wiring


class StorageWarmStart:
    """Stands in for a `LazyEngine`."""

    def __init__(self, engine: LazyEngine, new_engine: Callable[[Program, Wiring], LazyEngine]) -> None:
        self._engine, self._new_engine = engine, new_engine
        self.solver, self.wiring = engine.solver, engine.wiring

    def solve(self, program: Program) -> Solution:
        self._engine.wiring = self.wiring
        if len(self.wiring.storage) and program.is_linear and self.solver.settings.is_built_in:
            # The real program can do without a guess, and reports its own failure.
            with suppress(SolverError):
                self._guess(program)
        return self._engine.solve(program)

    def _guess(self, program: Program) -> None:
        wiring, parts = self.wiring, self._engine.layout.parts
        cold = [part for part in parts if part.reduced.guess is None and len(part.frames) > 1]
        if not (large := [part for part in cold if part.reduced.width >= tuning.FEWEST_COLUMNS_TO_GUESS]):
            return
        idle = _with_idle_storage(program, wiring)
        apart = self._new_engine(idle, replace(wiring, storage=wiring.storage[:0]))
        if len(apart.layout.parts) >= len(wiring.flow) and (guess := apart.solve(idle)).found:
            # Storage is the first to move.
            guess.column_duals[wiring.storage] = 0.0
            for part in large:
                part.reduced.start_from(part.of_solution(guess))


def _with_idle_storage(program: Program, wiring: Wiring) -> Program:
    """Hold all storage at zero, and empty the rows that it is in, but for the balances."""
    is_storage = mask_of(wiring.storage, len(program.cost))
    is_dropped = touches(program.matrix, is_storage) & ~mask_of(wiring.balance, len(program.row_lower))
    return replace(
        program.with_fixed(is_storage, np.zeros(1)),
        matrix=sp.diags_array(1.0 * ~is_dropped, format="csr") @ program.matrix,
        row_lower=np.where(is_dropped, -np.inf, program.row_lower),
        row_upper=np.where(is_dropped, np.inf, program.row_upper),
    )
