"""Sums over a whole horizon, for code that sees only a piece of it at a time."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Periods:
    """A horizon, cut into runs of `length` snapshots."""

    horizon: np.ndarray
    """The positions of its snapshots in the network."""
    length: int

    def sums(self, positions: np.ndarray, values: np.ndarray) -> np.ndarray:
        """From values by (..., snapshot, name) at some positions, the sums by (..., period, name)."""
        periods, starts = np.unique(
            np.searchsorted(self.horizon, positions) // self.length, return_index=True
        )
        sums = np.zeros((*values.shape[:-2], -(-len(self.horizon) // self.length), values.shape[-1]))
        sums[..., periods, :] = np.add.reduceat(values, starts, axis=-2)
        return sums


class HorizonSums:
    """Those of a market that is the whole horizon. A `key` tells one sum from the others."""

    def total(self, key: str, own: np.ndarray) -> np.ndarray:
        """The sum over the horizon, from that over the market's own snapshots."""
        return own

    def ever(self, key: str, own: np.ndarray | bool) -> np.ndarray:
        """Whether something holds anywhere in the horizon, from whether it does in the market's snapshots."""
        return np.asarray(own)


class RunningSums(HorizonSums):
    """Take the pieces through the same code twice: first to add them up, and after `close` for the answer.

    What is added up must therefore not depend on another of these sums.
    """

    def __init__(self) -> None:
        self._sums: dict[str, np.ndarray] = {}
        self._is_open = True

    def close(self) -> None:
        self._is_open = False

    def total(self, key: str, own: np.ndarray) -> np.ndarray:
        if self._is_open:
            self._sums[key] = self._sums.get(key, 0.0) + own
        return self._sums[key]

    def ever(self, key: str, own: np.ndarray | bool) -> np.ndarray:
        # A later piece may make it true, so the first pass takes every branch that depends on it.
        return (self.total(key, np.asarray(own)) > 0) | self._is_open
