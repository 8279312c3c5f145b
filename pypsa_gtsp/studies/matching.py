"""The least size of each addition alone that is worth a target, or NaN where no size is."""

import numpy as np
from scipy.optimize import brentq

from pypsa_gtsp.studies.additions import Additions
from pypsa_gtsp.studies.appraisal import Appraiser
from pypsa_gtsp.studies.extended import Appraisal
from pypsa_gtsp.studies.tasks import ENDLESS_MW

_MATCHED_TO_MW = 1e-3
_FIRST_MW = 100.0


def matching_sizes(
    appraiser: Appraiser, additions: Additions, base: Appraisal, targets: np.ndarray
) -> np.ndarray:
    """Targets and sizes are by addition, and then by snapshot if the appraiser's values are."""
    if base.is_convex:
        return _climb_to(appraiser, additions, base, targets)
    search = _bisect_each_snapshot if appraiser.shape else _search_for
    units = np.eye(len(additions))
    return np.array([search(appraiser, additions, base, *pair) for pair in zip(units, targets, strict=True)])


def _climb_to(appraiser: Appraiser, additions: Additions, base: Appraisal, targets: np.ndarray) -> np.ndarray:
    """A concave curve lies below its tangents, so Newton's steps from zero never pass the answer."""
    sizes, latest = np.zeros(targets.shape), [base] * len(additions)
    while True:
        missing = targets - [appraisal.gain_over(base) for appraisal in latest]
        margins = np.array([appraisal.margins[k] for k, appraisal in enumerate(latest)])
        is_short = (missing > base.noise) & ~np.isnan(sizes)
        sizes[is_short & (margins == 0)] = np.nan
        steps = is_short & (margins > 0)
        if not len(climbing := np.unique(np.nonzero(steps)[0])):
            return sizes
        sizes[steps] += missing[steps] / margins[steps]
        alone = np.einsum("ij,j...->ij...", np.eye(len(additions))[climbing], np.nan_to_num(sizes))
        for k, appraisal in zip(climbing, appraiser.run(additions, alone), strict=True):
            latest[k] = appraisal


def _search_for(
    appraiser: Appraiser, additions: Additions, base: Appraisal, unit: np.ndarray, target: float
) -> float:
    """For a value that may have steps and no useful tangent."""
    gains = {0.0: 0.0}

    def excess(size: float) -> float:
        if size not in gains:
            gains[size] = appraiser.run(additions, size * unit[np.newaxis])[0].gain_over(base)
        return gains[size] - target + base.noise

    low, high = 0.0, 0.0
    while excess(high) < 0:
        if high >= ENDLESS_MW:
            return np.nan
        low, high = high, max(10 * high, _FIRST_MW)
    if high:
        brentq(excess, low, high, xtol=_MATCHED_TO_MW)
    # At a step, the root itself may lie on the low side.
    return min(size for size in gains if excess(size) >= 0)


def _bisect_each_snapshot(
    appraiser: Appraiser, additions: Additions, base: Appraisal, unit: np.ndarray, target: np.ndarray
) -> np.ndarray:
    """The same for all snapshots at once, so that one solve halves the range of each."""
    low, high = np.zeros(len(target)), np.where(target > base.noise, np.inf, 0.0)
    while (is_open := (high - low > _MATCHED_TO_MW) & (low < ENDLESS_MW)).any():
        size = np.where(np.isinf(high), np.maximum(10 * low, _FIRST_MW), (low + high) / 2) * is_open
        gain = appraiser.run(additions, np.outer(unit, size)[np.newaxis])[0].gain_over(base)
        suffices = gain >= target - base.noise
        low, high = np.where(is_open & ~suffices, size, low), np.where(is_open & suffices, size, high)
    return np.where(np.isinf(high), np.nan, high)
