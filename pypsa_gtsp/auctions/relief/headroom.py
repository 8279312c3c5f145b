"""Check that offers and accepted adjustments fit what their generators and transactions have."""

import numpy as np

from pypsa_gtsp.arrays import by_frame, selection, times
from pypsa_gtsp.auctions.relief.freedom import generator_range
from pypsa_gtsp.auctions.relief.model import OFFER, offered
from pypsa_gtsp.auctions.relief.schedule import TOLERANCE, Schedule
from pypsa_gtsp.errors import InputError, listing, warn
from pypsa_gtsp.market import Market


def check_headroom(market: Market, schedule: Schedule) -> None:
    """Refuse offers that their generators cannot deliver, as when they were made for another schedule."""
    system, names = market.system, market.system.names("Generator")
    generators = names.get_indexer(market[OFFER].generator.to_numpy())
    if not (generators >= 0).any():
        return
    sign = system.dense("Generator", "sign")
    ends = generator_range(system, schedule)
    moves = [sign * (end - schedule.dispatch) for end in ends]
    excess = [
        times(offered(market, way), selection(generators, len(names))) - room
        for way, room in (("up", np.maximum(*moves)), ("down", -np.minimum(*moves)))
    ]
    if (beyond := by_frame(np.maximum(*excess)) > 10 * TOLERANCE).any():
        first = system.describe_frame(int(beyond.any(axis=1).argmax()))
        around = "the preferred schedule" + " and its reserve" * market.has("ReserveOffer")
        raise InputError(
            f"The adjustment offers of Generator {listing(map(repr, names[beyond.any(axis=0)]))} exceed the "
            f"room around {around}, first in {first}. "
            "Give add_redispatch_offers the same network, schedule and snapshots as relieve."
        )


def warn_of_reversals(market: Market, schedule: Schedule, adjustments: np.ndarray) -> None:
    """Name the offers that take more from a bus than their transaction injects there, or the reverse."""
    system, offers = market.system, market[OFFER]
    trade = system.names("Transaction").get_indexer(offers["transaction"].to_numpy())
    if not len(own := np.flatnonzero(trade >= 0)):
        return
    trade, bus = trade[own], system.buses.get_indexer(offers.bus.to_numpy()[own])
    per_mw = market.transfer("Transaction")[trade, bus]
    together = np.unique([trade, bus], axis=1, return_inverse=True)[1].ravel()
    p = adjustments[:, own]
    final = (
        by_frame(schedule.traded)[:, trade] * per_mw
        + (p @ selection(together, together.max() + 1))[:, together]
    )
    # Where a transaction withdraws, an adjustment down only adds to that.
    way = np.where(per_mw < 0, -1.0, 1.0)
    if len(names := system.names(OFFER)[own[((way * final < -TOLERANCE) & (way * p < 0)).any(axis=0)]]):
        warn(
            f"AdjustmentOffer {listing(map(repr, names))}: the accepted adjustment is more than its "
            "transaction has at that bus, so the transaction runs backwards there."
        )
