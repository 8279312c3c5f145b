"""The willingness to pay of bids, transactions and virtual bids, as arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_gtsp.market.market import Market


@dataclass(frozen=True)
class Curves:
    """A row has either a price and a quadratic term, or blocks; the other part is zero.

    A seller's prices are negated, since it is willing to pay minus what it asks.
    """

    mw: np.ndarray
    """What is requested, by (*frames, name). Zero for an inactive row."""
    price: np.ndarray
    """By (*frames, name). Zero where firm."""
    firm: np.ndarray
    quadratic: np.ndarray
    """By name."""
    block_mw: np.ndarray
    """By (name, block), padded with zeros."""
    block_price: np.ndarray

    @classmethod
    def of(cls, market: Market, kind: str) -> Curves:
        data = market[kind]
        blocks = [steps or [] for steps in data.blocks.to_numpy()]
        table = np.zeros((len(blocks), max(map(len, blocks), default=0), 2))
        for row in np.flatnonzero(list(map(len, blocks))):
            table[row, : len(blocks[row])] = blocks[row]
        sign = np.where(data.sink.isnull(), -1.0, 1.0) if "sink" in data else np.ones(len(blocks))
        price = market.dense(kind, "price") * sign
        mw = np.nan_to_num(market.dense(kind, "mw")) + table[..., 0].sum(axis=1)
        return cls(
            mw=mw * data.active.to_numpy(),
            price=np.nan_to_num(price, posinf=0.0),
            firm=np.isinf(price),
            quadratic=np.nan_to_num(data.price_quadratic.to_numpy())
            if "price_quadratic" in data
            else 0 * sign,
            block_mw=table[..., 0],
            block_price=table[..., 1] * sign[:, np.newaxis],
        )

    @property
    def has_blocks(self) -> np.ndarray:
        return self.block_mw.sum(axis=1) > 0

    def value(self, p: np.ndarray) -> np.ndarray:
        """The value per hour of `p` MW."""
        before = np.cumsum(self.block_mw, axis=1) - self.block_mw
        taken = np.clip(p[..., np.newaxis] - before, 0, self.block_mw)
        return self.price * p + self.quadratic * p**2 + (taken * self.block_price).sum(axis=-1)
