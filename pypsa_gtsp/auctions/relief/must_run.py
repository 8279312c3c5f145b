"""Find the offers without which the auction cannot clear."""

from collections.abc import Callable

import numpy as np

from pypsa_gtsp.arrays import pick
from pypsa_gtsp.auctions.relief.schedule import TOLERANCE


def find_must_run(
    minimise: Callable[[np.ndarray], np.ndarray], columns: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """Return a mask by (frame, offer) of the offers whose least possible use is above zero.

    `columns`, by (frame, offer, k), hold an offer's use and are never negative. `minimise` gives a
    feasible point with the least sum of some columns. Any such point, as `x` is, clears every offer
    that it leaves unused, so suspects are minimised together while that helps, and then one by one.
    """

    def is_used(point: np.ndarray) -> np.ndarray:
        return pick(point, columns).sum(axis=-1) > TOLERANCE

    suspects = is_used(x)
    must_run, together = np.zeros_like(suspects), np.ones((len(suspects), 1), dtype=bool)
    while suspects.any():
        tried = suspects & (together | (suspects.cumsum(axis=1) == 1))
        used = is_used(minimise(columns[tried]))
        must_run |= tried & used & (tried.sum(axis=1, keepdims=True) == 1)
        together &= (suspects & ~used).any(axis=1, keepdims=True)
        suspects &= used & ~must_run
    return must_run
