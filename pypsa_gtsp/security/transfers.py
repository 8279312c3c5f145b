"""The first limit that each of many transfers meets, in the intact grid or after an outage.

A transfer's capability on one limit is the limit's room over its shift factor. A large grid has too many
triples of transfer, element and outage to try them all. So each pair of element and transfer gets a lower
bound over all outages, and only the pairs whose bound is below the least capability so far are worked out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pypsa_gtsp.arrays import pieces
from pypsa_gtsp.security.contingencies import Contingencies
from pypsa_gtsp.security.limits import INTACT, SIGNS
from pypsa_gtsp.security.monitor import Monitor
from pypsa_gtsp.security.ratings import Ratings

# A shift factor this small is rounding, and so is a miss of the threshold by as much.
_NOISE = 1e-9
# A flow this close to its limit, in MW, is at it.
_AT_LIMIT = 1e-6
# A later limit must be lower by this share to be named, so that in a tie the intact grid comes first.
_TIE = 1e-9
# The worst outage of an element is found exactly only where it takes more than this share of the room.
_SLIGHT = 0.1
# Single precision holds the product of two fourth powers of this, and errs by less than the allowance.
_SMALLEST, _ALLOWANCE = 1e-4, 1.001
_NUMBERS_AT_A_TIME = 200_000


@dataclass(frozen=True, eq=False)
class Capabilities:
    """By transfer. Where no limit counts, `mw` is infinite and `element` is -1."""

    mw: np.ndarray
    element: np.ndarray
    outage: np.ndarray
    shift_factor: np.ndarray
    """From bus0 to bus1."""

    @classmethod
    def unlimited(cls, shape: int | tuple[int, ...]) -> "Capabilities":
        return cls(*(np.full(shape, value) for value in (np.inf, -1, INTACT, np.nan)))

    def put(self, at: object, other: "Capabilities") -> None:
        for name, values in vars(self).items():
            values[at] = getattr(other, name)


class Transfers:
    """Transfers on a grid with one topology and one set of outages."""

    def __init__(self, monitor: Monitor, injections: np.ndarray, threshold: float) -> None:
        """`monitor` is of one frame. `injections` are per MW, by (transfer, bus), and balance each island."""
        self._monitor, self._contingencies = monitor, monitor.contingencies_of[0]
        self._threshold = max(threshold - _NOISE, _NOISE)
        on_branches = monitor.topology_of[0].flows(injections)
        # Links stay as they are, and a transfer is no output of a generator that is lost.
        self._flows = np.pad(on_branches, [(0, 0), (0, monitor.members.shape[1] - on_branches.shape[1])])
        self._factors = monitor.members @ self._flows.T
        """By (element, transfer), in the intact grid."""

    def capabilities(self, flows: np.ndarray, ratings: Ratings) -> Capabilities:
        """On top of the flows of one frame, whose ratings are by (side, element)."""
        found, transfers = Capabilities.unlimited(len(self._flows)), np.arange(len(self._flows))
        if not len(self._factors):
            return found
        unused = ratings.margin - self._monitor.loading(flows[np.newaxis])[:, 0]
        mw = self._mw(self._factors.T, ratings.intact + unused)
        element = _first_lowest(mw)
        intact = Capabilities(
            mw[transfers, element], element, np.full(len(element), INTACT), self._factors[element, transfers]
        )
        _keep_lower(found, transfers, intact)
        if self._contingencies:
            self._search_outages(self._contingencies, found, flows, ratings.emergency, unused)
        return found

    def _mw(self, factors: np.ndarray, room: np.ndarray) -> np.ndarray:
        """By (transfer, limit), from shift factors by the same, and the room by (side, limit)."""
        room, size = np.where(np.abs(room) < _AT_LIMIT, 0.0, room), np.abs(factors)
        mw = np.full(factors.shape, np.inf)
        return np.divide(np.where(factors > 0, *room), size, out=mw, where=size >= self._threshold)

    def _search_outages(
        self,
        contingencies: Contingencies,
        found: Capabilities,
        flows: np.ndarray,
        emergency: np.ndarray,
        unused: np.ndarray,
    ) -> None:
        lodf, room = contingencies.lodf, emergency + unused
        floor = _SLIGHT * room.clip(0)
        rise = np.maximum(contingencies.worst(flows, emergency, floor)[0], floor)
        bounds = self._lower_bounds(room - np.where(np.isfinite(room), rise, 0.0) - _AT_LIMIT)
        # The likeliest elements come first, since they set marks that most of the others cannot reach.
        votes = np.bincount(bounds.argmin(axis=0), minlength=len(bounds))
        suspects = np.flatnonzero((bounds < found.mw).any(axis=1))
        for element in suspects[np.argsort(-votes[suspects], kind="stable")]:
            if not len(doubtful := np.flatnonzero(bounds[element] < found.mw)):
                continue
            own = np.array([element])
            factors = lodf.factors(own)
            used = np.multiply.outer(SIGNS, lodf.changes(factors, flows))
            left = room[:, own] - (used + lodf.rating_lost(own, emergency[:, own]))[:, 0]
            for some in (
                doubtful[piece] for piece in pieces(len(doubtful), len(lodf.cut), _NUMBERS_AT_A_TIME)
            ):
                after = (
                    lodf.by_case(self._on_cut_flows[some] * factors)
                    + self._factors[element, some, np.newaxis]
                )
                mw, rows = self._mw(after, left), np.arange(len(some))
                case = _first_lowest(mw)
                lowest = Capabilities(
                    mw[rows, case], own.repeat(len(some)), lodf.outages[case], after[rows, case]
                )
                _keep_lower(found, some, lowest)

    def _lower_bounds(self, least_room: np.ndarray) -> np.ndarray:
        """By (element, transfer), from the least room that any outage leaves, by (side, element)."""
        bounds = np.full(self._factors.shape, np.inf)
        for rows in pieces(len(bounds), bounds.shape[1], _NUMBERS_AT_A_TIME):
            for sign, room in zip(SIGNS, least_room[:, rows, np.newaxis], strict=True):
                loading, change = sign * self._factors[rows], self._largest_changes[rows]
                highest = loading + change
                # A limit that is passed already gives the lowest capability at the lowest factor that counts.
                factor = np.maximum(np.where(room < 0, loading - change, highest), self._threshold)
                np.minimum(bounds[rows], room / factor, out=bounds[rows], where=highest >= self._threshold)
        return bounds

    @cached_property
    def _on_cut_flows(self) -> np.ndarray:
        """By (transfer, term)."""
        assert self._contingencies
        return self._flows.take(self._contingencies.lodf.cut, axis=1)

    @cached_property
    def _largest_changes(self) -> np.ndarray:
        """By (element, transfer): a bound on how far any outage moves the shift factor.

        The largest of some numbers is at most their 4-norm, and that is one matrix product of fourth powers.
        An outage of k terms adds a factor of k cubed to their fourth powers, by Hölder's inequality.
        """
        assert self._contingencies
        lodf, moved = self._contingencies.lodf, self._on_cut_flows.any(axis=0)
        cubes = np.repeat(lodf.term_counts, lodf.term_counts).astype(np.float32) ** 3
        on_terms = _fourth_powers(self._on_cut_flows[:, moved]) * cubes[moved]
        changes = np.empty(self._factors.shape, np.float32)
        for piece in lodf.in_pieces(np.arange(len(changes))):
            changes[piece] = _fourth_powers(lodf.factors(piece)[:, moved]) @ on_terms.T
        return np.sqrt(np.sqrt(changes)) * _ALLOWANCE


def _fourth_powers(values: np.ndarray) -> np.ndarray:
    return np.square(np.square(np.abs(values, dtype=np.float32).clip(_SMALLEST)))


def _first_lowest(mw: np.ndarray) -> np.ndarray:
    """By row. Rounding must not choose among limits that tie, or the answer would depend on the machine."""
    lowest = mw.min(axis=1, keepdims=True)
    return (mw <= lowest + _TIE * (1 + np.abs(lowest))).argmax(axis=1)


def _keep_lower(found: Capabilities, transfers: np.ndarray, other: Capabilities) -> None:
    is_lower = other.mw + _TIE * (1 + np.abs(other.mw)) < found.mw[transfers]
    found.put(transfers[is_lower], Capabilities(*(values[is_lower] for values in vars(other).values())))
