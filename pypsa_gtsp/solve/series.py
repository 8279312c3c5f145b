"""Attempt like frames as a series, in which the work around each solve is done for all at once."""

from collections.abc import Iterator, Sequence
from itertools import compress, groupby

from pypsa_gtsp.solve.layout import PlacedPart
from pypsa_gtsp.solve.program import Program, Solution
from pypsa_gtsp.solve.reduced import ReducedBlock
from pypsa_gtsp.solve.solver import Solver
from pypsa_gtsp.solve.wiring import Wiring

_MOST_CASES, _FEWEST_CASES = 32, 6
# A case that fails is solved twice, so below this share a series saves nothing.
_LEAST_SHARE_SOLVED = 0.6
# Frames solved one by one find the rows and columns that the next series will need.
_FRAMES_TO_LEARN_FROM = 24


class Sequencer:
    """Solves a program's parts in order, and in series once their block has little left to find."""

    def __init__(self, solver: Solver, parts: Sequence[PlacedPart]) -> None:
        self._solver, self._parts = solver, parts
        self._frames_since_setback: dict[ReducedBlock, int] = {}

    def solutions(self, program: Program, wiring: Wiring) -> Iterator[tuple[PlacedPart, Solution]]:
        """A part that its series did not solve comes again by itself."""
        solver = self._solver
        if not solver.is_for_highs(program):
            yield from self._one_by_one(self._parts, program, wiring)
            return
        for block, run in _runs(self._parts):
            since = self._frames_since_setback.get(block, 0)
            self._frames_since_setback[block] = since + len(run)
            if since >= _FRAMES_TO_LEARN_FROM and len(run) >= _FEWEST_CASES and block.is_light:
                series = PlacedPart.stacked(run)
                solution, is_solved = series.attempt(solver, program, wiring)
                yield series, solution
                run = list(compress(run, ~is_solved))
                if is_solved.mean() < _LEAST_SHARE_SOLVED:
                    self._frames_since_setback[block] = 0
            yield from self._one_by_one(run, program, wiring)

    def _one_by_one(
        self, parts: Sequence[PlacedPart], program: Program, wiring: Wiring
    ) -> Iterator[tuple[PlacedPart, Solution]]:
        for number in self._solver.in_turn(program, [part.others for part in parts]):
            yield parts[number], parts[number].solve(self._solver, program, wiring)


def _runs(parts: Sequence[PlacedPart]) -> Iterator[tuple[ReducedBlock, list[PlacedPart]]]:
    """Cut the neighbours that share a block into short runs of about one length."""
    for block, group in groupby(parts, lambda part: part.reduced):
        alike = list(group)
        count = -(-len(alike) // _MOST_CASES)
        for k in range(count):
            yield block, alike[len(alike) * k // count : len(alike) * (k + 1) // count]
