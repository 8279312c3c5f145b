"""The options' *spread*: the half of their loading that is the absolute value of their flows."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import pieces
from pypsa_gtsp.grid import LODF
from pypsa_gtsp.security import SIGNS

# Shift factors this small are the rounding noise of a branch that a path cannot reach.
_NOISE = 1e-11
# Large tables are worked on in pieces of this many numbers, which stay in the processor's cache.
_PIECE = 200_000
_LIKELIEST = 3


class Spread:
    def __init__(self, flows: np.ndarray, half: np.ndarray) -> None:
        """Take the flows per MW of the option paths that are held, and half of their MW."""
        self._flows, self._half, self.is_held = np.ascontiguousarray(flows), half, len(half) > 0

    def on(self, weights: sp.csr_array) -> np.ndarray:
        """The spread on weighted sums of flows."""
        spread = np.zeros(weights.shape[0])
        for rows in pieces(len(spread) * self.is_held, len(self._half), _PIECE):
            spread[rows] = np.abs(weights[rows] @ self._flows) @ self._half
        return spread

    @cached_property
    def _gross(self) -> np.ndarray:
        return np.abs(self._flows) @ np.abs(self._half)

    def worst(
        self,
        lodf: LODF,
        elements: np.ndarray,
        flows: np.ndarray,
        linear: np.ndarray,
        unmoved: np.ndarray,
        floor: np.ndarray,
        ratings: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """By (side, element): the highest loading after an outage, if above `floor`, and that outage.

        It is the `linear` loading, the outage's change and the spread, plus `unmoved` if there is no change.
        The rating that goes with a circuit counts as loading.
        By the triangle inequality, an outage moves a spread by no more than its LODF times the gross
        spread on what it cuts. Only the outages that this bound leaves in doubt are worked out.
        """
        factors, members = lodf.factors(elements), lodf.members[elements]
        change = lodf.changes(factors, flows)
        most_spread = self.on(members)[:, np.newaxis] + lodf.changes(np.abs(factors), self._gross)
        lost = np.broadcast_to(lodf.rating_lost(elements, ratings), (2, *change.shape))
        worst, cases = np.full(linear.shape, -np.inf), np.zeros(linear.shape, dtype=int)
        for side, sign in enumerate(SIGNS):
            after = sign * change + linear[side, :, np.newaxis] + lost[side]
            if unmoved[side].any():
                after += unmoved[side, :, np.newaxis] * ~lodf.moves(elements)
            rows = np.flatnonzero((after + most_spread).max(axis=1) > floor[side])
            after, bound = after[rows], after[rows] + most_spread[rows]
            found = np.full(bound.shape, -np.inf)
            # The likeliest few set a mark that most of the others cannot reach.
            likeliest = np.argpartition(-bound, min(_LIKELIEST, bound.shape[1]) - 1, axis=1)[:, :_LIKELIEST]
            row, case = np.repeat(np.arange(len(rows)), likeliest.shape[1]), likeliest.ravel()
            for _ in range(2):
                found[row, case] = after[row, case] + self.on(
                    members[rows[row]] + lodf.weights(factors, rows[row], case)
                )
                row, case = np.nonzero(
                    bound > np.maximum(found.max(axis=1), floor[side, rows])[:, np.newaxis] + 1e-9
                )
            worst[side, rows], cases[side, rows] = found.max(axis=1), found.argmax(axis=1)
        return worst, lodf.outages[cases]


def denoised(factors: np.ndarray) -> np.ndarray:
    factors[np.abs(factors) < _NOISE] = 0.0
    return factors
