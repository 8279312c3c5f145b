"""Find each element's worst outage without looking at every one."""

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.grid import LODF
from pypsa_gtsp.security.limits import SIGNS

# An outage is left off an element's short list if it moves less than this share of its rating.
_SLIGHT = 0.03


class Screen:
    """Holds a short list of the outages that matter to each element, and a bound on all the others.

    Where that bound leaves any doubt, the element's whole row of factors decides. So the answer is exact.
    """

    def __init__(self, lodf: LODF, flows: np.ndarray, ratings: np.ndarray) -> None:
        """The first flows and ratings by (side, element) set the scales. Any others would do."""
        self._lodf, rating = lodf, ratings.min(axis=0)
        self._typical = np.abs(flows) + np.abs(flows).mean() + 1.0
        rated = np.flatnonzero(np.isfinite(rating[: len(lodf.topology.in_service)]))
        self._typical[rated] = np.maximum(np.abs(flows[rated]), rating[rated] + 1.0)
        self._unlisted = _SLIGHT * np.abs(rating)
        elements, cases, weights = [np.zeros(0, int)], [np.zeros(0, int)], [sp.csr_array((0, len(flows)))]
        for piece in lodf.in_pieces(np.flatnonzero(np.isfinite(rating))):
            factors = lodf.factors(piece, keep=False)
            matters = lodf.changes(np.abs(factors), self._typical) > self._unlisted[piece, None]
            row, case = np.divmod(np.flatnonzero(matters), matters.shape[1])
            elements.append(piece[row])
            cases.append(case)
            weights.append(lodf.weights(factors, row, case))
        self._element, self._case = np.concatenate(elements), np.concatenate(cases)
        self._weights = sp.vstack(weights, format="csr")
        self._listed, self._first_pair, self._counts = np.unique(
            self._element, return_index=True, return_counts=True
        )

    def may_reach(self, middle: np.ndarray, swing: np.ndarray, floor: np.ndarray) -> np.ndarray:
        """The elements to which an outage may add `floor`, at any flows within `swing` of `middle`."""
        cut = self._lodf.cut
        bound = self._unlisted * np.max((np.abs(middle) + swing)[cut] / self._typical[cut], initial=1e-9)
        most = np.outer(SIGNS, self._weights @ middle) + abs(self._weights) @ swing
        listed = self._element[(most >= floor[:, self._element]).any(axis=0)]
        return np.union1d(listed, np.flatnonzero(((bound >= floor) & (floor < np.inf)).any(axis=0)))

    def worst(self, flows: np.ndarray, floor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By (side, element): the most that an outage adds, and that outage. Exact where above `floor`."""
        lodf, changes = self._lodf, self._weights @ flows
        rise, case = np.full(floor.shape, -np.inf), np.zeros(floor.shape, dtype=int)
        for side, sign in enumerate(SIGNS if len(changes) else ()):
            rise[side, self._listed] = np.maximum.reduceat(sign * changes, self._first_pair)
            if (rise[side] > floor[side]).any():
                # Of outages that tie, the first is written last.
                is_worst = np.flatnonzero(
                    changes == np.repeat(sign * rise[side, self._listed], self._counts)
                )[::-1]
                case[side, self._element[is_worst]] = self._case[is_worst]
        bound = self._unlisted * np.max(np.abs(flows[lodf.cut]) / self._typical[lodf.cut], initial=1e-9)
        in_doubt = ((bound >= np.maximum(rise, floor)) & (floor < np.inf)).any(axis=0)
        for piece in lodf.in_pieces(np.flatnonzero(in_doubt)):
            changes = lodf.changes(lodf.factors(piece), flows)
            rise[:, piece] = changes.max(axis=1), -changes.min(axis=1)
            case[:, piece] = changes.argmax(axis=1), changes.argmin(axis=1)
        return rise, lodf.outages[case]
