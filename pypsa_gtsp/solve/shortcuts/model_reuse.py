"""Solve a window on the last window's engine, where only costs and bounds differ."""

from collections.abc import Callable

from pypsa_gtsp.arrays import are_equal, have_one_pattern
from pypsa_gtsp.solve import tuning
from pypsa_gtsp.solve.program import Program
from pypsa_gtsp.solve.solver import Engine
from pypsa_gtsp.solve.wiring import Wiring


class EngineCache:
    """An engine that is reused keeps its layout, its lazy rows and its basis."""

    def __init__(self) -> None:
        self._last: tuple[Program, Engine] | None = None

    def engine_for(self, program: Program, wiring: Wiring, new_engine: Callable[[], Engine]) -> Engine:
        if self._last and "model_reuse" in tuning.SHORTCUTS:
            last, engine = self._last
            is_alike = have_one_pattern(last.hessian, program.hessian) and are_equal(
                last.matrix, program.matrix
            )
            if is_alike and engine.wiring.is_laid_out_as(wiring):
                engine.wiring = wiring
                return engine
        self._last = program, new_engine()
        return self._last[1]
