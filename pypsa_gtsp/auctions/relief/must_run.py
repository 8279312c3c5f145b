"""Find the offers without which the auction cannot clear, and put those with a contract at its price."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pypsa_gtsp.arrays import by_frame, pick
from pypsa_gtsp.auctions.relief.model import OFFER, offered
from pypsa_gtsp.auctions.relief.schedule import TOLERANCE
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.market import Market
from pypsa_gtsp.solve import Program

Minimiser = Callable[[np.ndarray], np.ndarray]
"""Gives a feasible point with the least sum of some columns."""


def find_must_run(
    minimise: Minimiser, columns: np.ndarray, x: np.ndarray, among: np.ndarray | bool = True
) -> np.ndarray:
    """Return a mask by (frame, offer) of the offers, `among` some, whose least possible use is above zero.

    `columns`, by (frame, offer, k), hold an offer's use and are never negative. Any feasible point, as
    `x` is, clears every offer that it leaves unused, so suspects are minimised together while that
    helps, and then one by one.
    """

    def is_used(point: np.ndarray) -> np.ndarray:
        return pick(point, columns).sum(axis=-1) > TOLERANCE

    suspects = is_used(x) & among
    must_run, together = np.zeros_like(suspects), np.ones((len(suspects), 1), dtype=bool)
    while suspects.any():
        tried = suspects & (together | (suspects.cumsum(axis=1) == 1))
        used = is_used(minimise(columns[tried]))
        must_run |= tried & used & (tried.sum(axis=1, keepdims=True) == 1)
        together &= (suspects & ~used).any(axis=1, keepdims=True)
        suspects &= used & ~must_run
    return must_run


def has_contract(market: Market) -> np.ndarray:
    """By (frame, offer). A contract is for raising, so it needs MW on offer that way."""
    return by_frame(~np.isnan(market.dense(OFFER, "contract_price")) & (offered(market, "up") > 0))


def up_prices(market: Market, must_run: np.ndarray) -> np.ndarray:
    """What each offer is cleared and paid at per MWh up, by (frame, offer)."""
    contract, bid = (by_frame(market.dense(OFFER, price)) for price in ("contract_price", "up_price"))
    return np.where(must_run & has_contract(market), contract, bid)


def at_contract_prices(
    program: Program,
    market: Market,
    must_run: np.ndarray,
    columns: list[np.ndarray],
    minimise: Minimiser,
    x: np.ndarray,
) -> Program:
    """Put the contracts in place of the bids. `columns` are those up and down, each offer's own first."""
    up, down = (way[..., :1] for way in columns)
    prices, contracted = up_prices(market, must_run), must_run & has_contract(market)
    cost, upper = program.cost.copy(), program.upper.copy()
    cost[up[contracted, 0]] = prices[contracted]
    # Below the price down, raising and lowering at once would seem to gain. So close the way it cannot go.
    crossed = contracted & by_frame(offered(market, "down") > 0)
    crossed &= prices < by_frame(market.dense(OFFER, "down_price"))
    for needed, opposite in ((up, down), (down, up)):
        is_needed = find_must_run(minimise, needed, x, crossed)
        upper[opposite[is_needed]] = 0.0
        crossed &= ~is_needed
    if crossed.any():
        raise InputError(
            f"{OFFER} {listing(map(repr, market.system.names(OFFER)[crossed.any(axis=0)]))}: it must run and "
            "may be adjusted up or down, but its contract_price is below its down_price. "
            "Use formulation='net'."
        )
    return replace(program, cost=cost, upper=upper)
