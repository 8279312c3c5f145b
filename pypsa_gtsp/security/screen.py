"""Find each element's worst outage without looking at every one."""

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.grid import LODF, BranchLODF
from pypsa_gtsp.security.limits import SIGNS

# An outage is left off an element's short list if it moves less than this share of its rating.
_SLIGHT = 0.03
_NO_OUTPUTS = np.zeros(0)


class Screen:
    """A table of factors, and its short list. The list is drawn up when the first flows are seen."""

    def __init__(self, lodf: LODF, typical_outputs: np.ndarray = _NO_OUTPUTS) -> None:
        """`typical_outputs` are of the lost generators, which may be idle in the first flows."""
        self.lodf, self._typical_outputs = lodf, typical_outputs
        self._short_list: _ShortList | None = None

    def may_reach(
        self, middle: np.ndarray, swing: np.ndarray, ratings: np.ndarray, floor: np.ndarray
    ) -> np.ndarray:
        """See `Contingencies.may_reach`."""
        return np.union1d(
            self._listed(middle, ratings).may_reach(middle, swing, floor), self.lodf.lines_of_circuits
        )

    def worst(
        self, flows: np.ndarray, ratings: np.ndarray, floor: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """See `Contingencies.worst`."""
        lodf, (rise, outage) = self.lodf, self._listed(flows, ratings).worst(flows, floor)
        if isinstance(lodf, BranchLODF) and len(lines := lodf.lines_of_circuits):
            own = np.outer(SIGNS, lodf.own_circuit_factors * flows[lines])
            own += lodf.circuits_lost.data * np.nan_to_num(ratings[:, lines], posinf=0.0)
            outage[:, lines] = np.where(
                own > rise[:, lines], lodf.outages[lodf.circuits_lost.indices], outage[:, lines]
            )
            rise[:, lines] = np.maximum(own, rise[:, lines])
        return rise, outage

    def _listed(self, flows: np.ndarray, ratings: np.ndarray) -> "_ShortList":
        if self._short_list is None:
            least = np.pad(self._typical_outputs, (len(flows) - len(self._typical_outputs), 0))
            self._short_list = _ShortList(self.lodf, np.maximum(np.abs(flows), least), ratings)
        return self._short_list


class _ShortList:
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
