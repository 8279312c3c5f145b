"""The bids of an auction, with what each offer to sell takes over from its held right."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.components.calendars import TERM, Calendars
from pypsa_gtsp.components.kinds.rights import FTR_BID
from pypsa_gtsp.components.parsing import Faults
from pypsa_gtsp.market import Market
from pypsa_gtsp.market.coverage import Coverage
from pypsa_gtsp.market.holdings import PATH, Holdings, labels_of, positions

# A sale may pass what is held by this many MW, which is the rounding of sums.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Bids:
    table: pd.DataFrame
    coverage: Coverage
    sign: np.ndarray
    """1 for a bid to buy, and -1 for an offer to sell."""
    mw: np.ndarray
    """The most that each can win: one amount for all its hours."""
    price: np.ndarray
    hours: np.ndarray

    @classmethod
    def of(cls, market: Market, holdings: Holdings) -> Bids:
        table, faults = labels_of(market, "FTRBid"), Faults(FTR_BID)
        is_sale = table.sells.notna().to_numpy()
        table[is_sale] = _inherit(table[is_sale], holdings.rights, faults)
        faults.raise_any()
        coverage = Coverage.of(market.system.n.snapshots, "FTRBid", table)
        hours = coverage.hours(market.system.weight.to_numpy())
        mw = np.where(hours > 0, _least_mw(market, coverage), np.nan_to_num(_least_mw(market)))
        if len(sales := np.flatnonzero(is_sale & (hours > 0))):
            mw[sales] = _sale_sizes(market, holdings, table, coverage, sales, mw[sales])
        return cls(
            table, coverage, np.where(is_sale, -1.0, 1.0), mw, market["FTRBid"].price.to_numpy(), hours
        )


def _inherit(offers: pd.DataFrame, rights: pd.DataFrame, faults: Faults) -> pd.DataFrame:
    """Fill in what the offers leave out, and note where an active one departs from its right."""
    held, active = rights.loc[offers.sells].set_axis(offers.index), offers.active
    offers = offers.assign(owner=offers.owner.where(offers.owner != "", held.owner))
    for key in (*PATH, *TERM):
        offers[key] = offers[key].where(offers[key].notna(), held[key])

    def differs(*keys: str) -> pd.Series:
        return (offers[list(keys)].fillna("") != held[list(keys)].fillna("")).any(axis=1)

    own, its = Calendars.of(offers), Calendars.of(held)
    first, last = own.first[own.of_right], own.last[own.of_right]
    beyond = (first < its.first[its.of_right]) | (last > its.last[its.of_right]) | (last < first)
    for at_fault, fault in (
        (differs(*PATH), "its source, sink, flowgate or hedge is not that of the FTR that it sells"),
        (differs("owner") & (held.owner != ""), "its owner is not that of the FTR that it sells"),
        ((held.side == "sell") | ~held.active, "it sells more than is held: its FTR is a sale, or inactive"),
        (beyond, "it sells more than is held: its term is not within that of its FTR"),
        (
            differs("time_of_use", "timezone") & (held.time_of_use != "all"),
            "its time_of_use and timezone must be those of the FTR that it sells, "
            "since that FTR does not cover all hours",
        ),
    ):
        faults.add(offers.index[at_fault & active], fault)
    return offers


def _least_mw(market: Market, coverage: Coverage | None = None) -> np.ndarray:
    """The least `mw` of each bid in any frame, or in any that it covers; NaN where it gives none."""
    if market["FTRBid"].mw.ndim == 1:
        return market["FTRBid"].mw.to_numpy()
    covered = True if coverage is None else coverage.covered[:, coverage.calendar]
    mw = market.dense("FTRBid", "mw")
    return by_frame(mw.min(axis=-2, initial=np.inf, where=covered)).min(axis=0)


def _sale_sizes(
    market: Market,
    holdings: Holdings,
    table: pd.DataFrame,
    coverage: Coverage,
    sales: np.ndarray,
    mw: np.ndarray,
) -> np.ndarray:
    """Give an offer without `mw` all that is left of its right, and refuse sales of more than is held.

    An earlier sale stands as an FTR of its own. So offers must fit within their right, and also
    within the net position of its owner on its path.
    """
    rights, offers = holdings.rights, table.iloc[sales]
    right = rights.index.get_indexer(offers.sells)
    # Whoever offers a right without an owner is taken to own it.
    owners = rights.owner.to_numpy(copy=True)
    owners[right] = offers.owner.to_numpy()
    position = positions(rights.assign(owner=owners))

    states = {}
    for frame in range(market.system.frames.size):
        held, covers = holdings.at(frame), coverage.at(frame)[sales]
        state = held[right], np.bincount(position, held)[position[right]], covers
        states[b"".join(part.tobytes() for part in state)] = state
    own, net, covers = (np.array(part) for part in zip(*states.values(), strict=True))
    left = np.minimum(own, net).min(axis=0, initial=np.inf, where=covers)
    mw = np.where(np.isnan(mw), np.maximum(left, 0.0), mw)

    faults, named = Faults(FTR_BID), np.zeros(len(sales), dtype=bool)
    for group, held, what in (
        (right, own, "FTR {!r}"),
        (position[right], net, "the path of FTR {!r}, after sales"),
    ):
        offered = np.array([np.bincount(group, mw * each)[group] for each in covers])
        excess = np.where(covers & (mw > 0), offered - held, 0.0)
        for offer in np.flatnonzero((excess.max(axis=0) > _ROUNDING) & ~named):
            at, named[offer] = (excess[:, offer].argmax(), offer), True
            faults.add(
                [offers.index[offer]],
                f"it sells more than is held: {offered[at]:.10g} MW are offered and {held[at]:.10g} MW held "
                f"of {what.format(offers.sells.iloc[offer])}",
            )
    faults.raise_any()
    return mw
