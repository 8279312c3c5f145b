"""Storage, ramps and commitment join the frames. Solved apart, the frames show which limits will bind."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pypsa_gtsp.arrays import mask_of, touches
from pypsa_gtsp.errors import SolverError
from pypsa_gtsp.solve import tuning
from pypsa_gtsp.solve.blocks import rows_across_frames
from pypsa_gtsp.solve.lazy import LazyEngine
from pypsa_gtsp.solve.program import Program, Solution
from pypsa_gtsp.solve.wiring import Wiring


class DecoupledStart:
    """Stands in for a `LazyEngine`."""

    def __init__(self, engine: LazyEngine, new_engine: Callable[[Program, Wiring], LazyEngine]) -> None:
        self._engine, self._new_engine = engine, new_engine
        self.solver, self.wiring = engine.solver, engine.wiring

    def solve(self, program: Program) -> Solution:
        self._engine.wiring = self.wiring
        if self.solver.settings.is_built_in:
            # The real program can do without a guess, and reports its own failure.
            with suppress(SolverError):
                self._guess(program)
        return self._engine.solve(program)

    def _guess(self, program: Program) -> None:
        wiring, parts = self.wiring, self._engine.layout.parts
        cold = [part for part in parts if part.reduced.guess is None and len(part.frames) > 1]
        if not (large := [part for part in cold if part.reduced.width >= tuning.FEWEST_COLUMNS_TO_GUESS]):
            return
        decoupled, is_dropped = _decoupled(program, wiring)
        apart = self._new_engine(decoupled, replace(wiring, intertemporal=wiring.intertemporal[:0]))
        if len(apart.layout.parts) >= len(wiring.flow) and (guess := apart.solve(decoupled)).found:
            # Storage is the first to move, and so is whatever breaks a row that was left out.
            activity = program.matrix @ guess.x
            is_broken = is_dropped & ((activity < program.row_lower) | (activity > program.row_upper))
            guess.column_duals[np.r_[wiring.intertemporal, program.matrix[is_broken].indices]] = 0.0
            for part in large:
                part.reduced.start_from(part.of_solution(guess))


def _decoupled(program: Program, wiring: Wiring) -> tuple[Program, np.ndarray]:
    """Hold storage, starts and stops at zero, and empty their rows and those across frames. Mark those."""
    is_held = mask_of(wiring.intertemporal, len(program.cost))
    is_dropped = touches(program.matrix, is_held) | rows_across_frames(program, wiring)
    is_dropped &= ~mask_of(wiring.balance, len(program.row_lower))
    decoupled = program.with_fixed(is_held, np.zeros(1)).without_rows(is_dropped)
    return replace(decoupled, integer=None), is_dropped
