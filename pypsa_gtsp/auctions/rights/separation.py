"""Pick the broken limits that a program gets as its next rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pypsa_gtsp.auctions.rights.capacity import Block
from pypsa_gtsp.auctions.rights.loading import NO_OUTAGE, Loader
from pypsa_gtsp.solve.solver import FEASIBILITY

# Rows are dense, and meeting the worst few mends most of the others.
_ROWS_PER_ROUND = 60


@dataclass(frozen=True, eq=False)
class Overloads:
    """Limits, each known by its block, side, element and outage, with how badly it is broken."""

    block: np.ndarray
    side: np.ndarray
    element: np.ndarray
    outage: np.ndarray
    severity: np.ndarray

    @classmethod
    def of(
        cls,
        loader: Loader,
        block: Block,
        number: int,
        mw: np.ndarray,
        link_flow: np.ndarray,
        allowed: np.ndarray | float = 0.0,
    ) -> Overloads:
        """The worst state of each limit that is passed by more than is `allowed`."""
        excess, outage = loader.loading(block, mw, link_flow, floor=block.outage_limit + allowed).worst()
        at = side, element = np.nonzero(excess > allowed + FEASIBILITY)
        severity = (excess - allowed)[at] / (1.0 + np.abs(block.limit[at]))
        return cls(np.full(len(side), number), side, element, outage[at], severity)

    @classmethod
    def joined(cls, parts: Sequence[Overloads]) -> Overloads:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.block)

    def __getitem__(self, which: np.ndarray) -> Overloads:
        return Overloads(*(values[which] for values in vars(self).values()))

    def unknown(self, keys: Keys, known: np.ndarray) -> Overloads:
        return self[~np.isin(keys.encode(self), known)]

    def worst(self) -> Overloads:
        """The worst few, with each side of an element once."""
        ranked = self[np.argsort(-self.severity, kind="stable")]
        first = np.unique(2 * ranked.element + ranked.side, return_index=True)[1]
        return ranked[np.sort(first)[:_ROWS_PER_ROUND]]


@dataclass(frozen=True)
class Keys:
    """Numbers every limit, for the lazy-row loop."""

    shape: tuple[int, ...]

    @classmethod
    def of(cls, loader: Loader, blocks: Sequence[Block]) -> Keys:
        return cls(
            (len(blocks), *blocks[0].limit.shape, 1 + (len(loader.outages.cases) if loader.outages else 0))
        )

    def encode(self, limits: Overloads) -> np.ndarray:
        places = limits.block, limits.side, limits.element, limits.outage - NO_OUTAGE
        return np.ravel_multi_index(places, self.shape).astype(np.int64)

    def decode(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The block, side, element and outage of each key."""
        block, side, element, state = np.unravel_index(keys, self.shape)
        return block, side, element, state + NO_OUTAGE
