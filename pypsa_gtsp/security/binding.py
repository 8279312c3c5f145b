"""Find every post-outage limit that some flows reach, whether or not it has a price."""

from collections.abc import Iterator

import numpy as np

from pypsa_gtsp.grid import group_frames
from pypsa_gtsp.security.contingencies import Contingencies
from pypsa_gtsp.security.limits import SIGNS, Limits
from pypsa_gtsp.security.monitor import Monitor
from pypsa_gtsp.security.ratings import Ratings


def binding_after_outages(monitor: Monitor, flows: np.ndarray, ratings: Ratings, tolerance: float) -> Limits:
    """The limits within `tolerance` MW of their size."""
    room = monitor.loading(flows)
    # In place, since these are a window's largest arrays.
    np.subtract(ratings.margin, room, out=room)
    room += ratings.emergency
    room -= tolerance
    found = []
    for each, frames in group_frames(monitor.contingencies_of):
        # A slice copies nothing.
        own = frames if len(frames) < len(flows) else slice(None)
        reached = _reached(each, flows[own], ratings[own], room[:, own]) if each else ()
        found += [limits.on_frames(frames) for limits in reached]
    return Limits.joined(found)


def _reached(
    contingencies: Contingencies, flows: np.ndarray, ratings: Ratings, room: np.ndarray
) -> Iterator[Limits]:
    """The span of each flow over all frames rules out most limits at once. The rest are tried in each."""
    lodf, low, high, least = contingencies.lodf, flows.min(axis=0), flows.max(axis=0), room.min(axis=1)
    middle, swing, is_lower = (high + low) / 2, (high - low) / 2, ratings.emergency < ratings.intact
    suspects = contingencies.may_reach(middle, swing, ratings.emergency[:, 0], least)
    for piece in lodf.in_pieces(suspects):
        factors, moves = lodf.factors(piece), lodf.moves(piece)
        most = np.multiply.outer(SIGNS, lodf.changes(factors, middle)) + lodf.changes(np.abs(factors), swing)
        most += lodf.rating_lost(piece, _finite(ratings.emergency[:, :, piece]).max(axis=1))
        # An outage that moves no flow and lowers no rating makes no limit of its own.
        may_exist = moves | is_lower[:, :, piece, np.newaxis].any(axis=1)
        side, row, case = np.nonzero(may_exist & (most >= least[:, piece, np.newaxis]))
        at = side, slice(None), piece[row]
        rise = SIGNS[side, np.newaxis] * (lodf.weights(factors, row, case) @ flows.T)
        if lodf.circuits_lost.nnz:
            rise += lodf.circuits_lost[piece].toarray()[row, case, np.newaxis] * _finite(
                ratings.emergency[at]
            )
        pair, frame = np.nonzero((rise >= room[at]) & (moves[row, case, np.newaxis] | is_lower[at]))
        yield Limits.of(frame, piece[row[pair]], lodf.outages[case[pair]], side[pair])


def _finite(ratings: np.ndarray) -> np.ndarray:
    return np.nan_to_num(ratings, posinf=0.0)
