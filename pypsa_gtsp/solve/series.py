"""Choose the frames to attempt as a series, in which the work around each solve is done for all at once."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from pypsa_gtsp.solve.layout import PlacedPart

_MOST_CASES, _FEWEST_CASES = 32, 6
# A case that fails is solved twice, so below this share a series saves nothing.
_LEAST_SHARE_SOLVED = 0.6
# Frames solved one by one find the rows and columns that the next series will need.
_FRAMES_TO_LEARN_FROM = 24


def runs_of(parts: Sequence[PlacedPart]) -> Iterator[Sequence[PlacedPart]]:
    """Cut parts into short runs that share a `ReducedBlock`."""
    for _, group in groupby(parts, lambda part: part.reduced):
        alike = list(group)
        count = -(-len(alike) // _MOST_CASES)
        yield from (alike[len(alike) * k // count : len(alike) * (k + 1) // count] for k in range(count))


class Pace:
    """Holds series back while a block still has rows and columns to find."""

    def __init__(self) -> None:
        self._block: object = None
        self._frames_to_wait = 0

    def favours_a_series(self, run: Sequence[PlacedPart]) -> bool:
        """Ask once for each run."""
        if run[0].reduced is not self._block:
            self._block, self._frames_to_wait = run[0].reduced, _FRAMES_TO_LEARN_FROM
        is_due, self._frames_to_wait = self._frames_to_wait <= 0, self._frames_to_wait - len(run)
        return is_due and len(run) >= _FEWEST_CASES and run[0].reduced.is_light

    def note(self, is_solved: np.ndarray) -> None:
        if is_solved.mean() < _LEAST_SHARE_SOLVED:
            self._frames_to_wait = _FRAMES_TO_LEARN_FROM
