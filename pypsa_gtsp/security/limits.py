"""A list of limits. A *limit* is one monitored element, in one direction, state and frame."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from pypsa_gtsp.grid import group_frames

_T = TypeVar("_T")

INTACT = -1
"""Stands for the outage where there is none."""

SIGNS = np.array([1.0, -1.0])
"""What turns a flow into the loading of each *side*: 0 is from bus0 to bus1, and 1 the reverse."""

DIRECTIONS = np.array(["forward", "reverse"], dtype=object)
"""What results call each side."""

# How many frames, elements, outages and sides a key can tell apart.
_RANGES = (2**21, 2**20, 2**20, 2)


@dataclass(frozen=True, eq=False)
class Limits:
    frame: np.ndarray
    element: np.ndarray
    outage: np.ndarray
    side: np.ndarray
    excess: np.ndarray
    """By how much each is broken, where that is known."""

    @classmethod
    def of(
        cls, frame: Any = 0, element: Any = (), outage: Any = INTACT, side: Any = 0, excess: Any = 0.0
    ) -> Limits:
        """Take one value for all, or one for each element. With no arguments, the list is empty."""
        zeros = np.zeros(len(element), dtype=int)
        return cls(
            zeros + frame, np.asarray(element, dtype=int), zeros + outage, zeros + side, zeros + excess
        )

    @classmethod
    def joined(cls, parts: Iterable[Limits]) -> Limits:
        return cls(
            *map(np.concatenate, zip(*(vars(part).values() for part in (cls.of(), *parts)), strict=True))
        )

    @classmethod
    def from_keys(cls, keys: np.ndarray) -> Limits:
        frame, element, state, side = np.unravel_index(keys, _RANGES)
        return cls(frame, element, state + INTACT, side, np.zeros(len(keys)))

    @property
    def keys(self) -> np.ndarray:
        """A number for each limit, which rises with its frame, element, outage and side in that order."""
        return np.ravel_multi_index((self.frame, self.element, self.outage - INTACT, self.side), _RANGES)

    @property
    def is_intact(self) -> np.ndarray:
        return self.outage == INTACT

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, which: Any) -> Limits:
        return Limits(*(values[which] for values in vars(self).values()))

    def on_frames(self, frames: np.ndarray) -> Limits:
        """Renumber limits that were found on some `frames` alone."""
        return replace(self, frame=frames[self.frame])

    def on_side(self, side: Any) -> Limits:
        return replace(self, side=np.zeros_like(self.side) + side)

    def without(self, keys: np.ndarray) -> Limits:
        return self[~np.isin(self.keys, keys)]

    def grouped_by(self, of_frame: Sequence[_T]) -> Iterator[tuple[_T, np.ndarray]]:
        """Yield each distinct item of the limits' frames, such as a topology, with its limits' positions."""
        frames, frame_of_limit = np.unique(self.frame, return_inverse=True)
        for item, alike in group_frames(of_frame[frame] for frame in frames):
            yield item, np.flatnonzero(np.isin(frame_of_limit, alike))

    def merged(self, *values: np.ndarray) -> tuple[Limits, list[np.ndarray]]:
        """List each limit once, in order and without its side, with the sums of some signed values."""
        keys, position = np.unique(self.keys - self.side, return_inverse=True)
        return Limits.from_keys(keys), [
            np.bincount(position, each, len(keys)).astype(float) for each in values
        ]

    def is_worst_of_its_element(self, resolution: float = 1e-12, in_any_frame: bool = False) -> np.ndarray:
        """Mark the most broken state of each element and side. In a tie, the intact grid comes first."""
        element = replace(self, frame=self.frame * (not in_any_frame), outage=0 * self.outage).keys
        ranked = np.lexsort((self.outage, -np.round(self.excess / resolution)))
        _, first_of_each = np.unique(element[ranked], return_index=True)
        return np.isin(np.arange(len(self)), ranked[first_of_each])

    def worst(self, count: int) -> Limits:
        return self[np.argsort(-self.excess, kind="stable")[:count]]
