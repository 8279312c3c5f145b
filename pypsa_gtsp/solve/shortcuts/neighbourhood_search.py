"""Search among a few integers at a time, with the others held, before the search of them all.

The relaxation gets most statuses right. So these small searches soon find a good schedule, and with it most
of the rows for which the whole search would have to start again.
"""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d

from pypsa_gtsp.arrays import mask_of, pick
from pypsa_gtsp.solve import tuning
from pypsa_gtsp.solve.integers import Search
from pypsa_gtsp.solve.program import Solution, Timetable

_WHOLE = 1e-6


def search_neighbourhoods(search: Search, relaxed: Solution) -> None:
    integer = search.program.integer
    if integer is not None and integer.sum() > tuning.FEWEST_INTEGERS_FOR_HEURISTICS:
        _Neighbourhoods(search, relaxed, integer).search()


class _Neighbourhoods:
    def __init__(self, search: Search, relaxed: Solution, integer: np.ndarray) -> None:
        self._search, self._relaxed, self._integer = search, relaxed, integer
        self._points = [relaxed.x]
        self._kept_back = np.nan_to_num(
            (1 - tuning.SHARE_OF_ALL_NEIGHBOURHOODS) * search.seconds_left, posinf=0
        )
        self._precision = tuning.PRECISION_OF_NEIGHBOURHOODS * abs(
            search.program.column_costs(relaxed.x).sum()
        )

    def search(self) -> None:
        """Searches over the whole horizon go on only while they end in time."""
        search, timetable = self._search, self._search.program.timetable
        is_quick = self._vary(self._differing())
        if timetable is None or not timetable.status.size:
            return
        for value in (0.0, 1.0) if is_quick else ():
            self._round_statuses(mask_of(timetable.status, len(self._integer)), value)
        for turn in range(tuning.MOST_TURNS):
            gap = search.gap
            is_quick = is_quick and self._vary(_widened(self._differing(), self._held(), timetable))
            if search.best is None:
                return
            for is_fixed in _stretches(timetable, len(self._integer), turn):
                self._explore(is_fixed, self._precision)
            if gap - search.gap <= self._least_gain:
                is_quick = is_quick and self._vary(_all_day(self._differing(), timetable))
            if gap - search.gap <= self._least_gain:
                return

    def _round_statuses(self, is_status: np.ndarray, value: float) -> None:
        """Round the fractional statuses one way, a few times over, to see which other units answer that."""
        is_rounded, x = np.zeros(len(is_status), dtype=bool), self._relaxed.x
        for _ in range(tuning.MOST_ROUNDINGS):
            is_fraction = is_status & (np.abs(x - np.round(x)) > _WHOLE)
            if self._is_over or not is_fraction.any():
                return
            is_rounded |= is_fraction
            if not (answer := self._search.relaxation(is_rounded, np.full(1, value))).found:
                return
            self._points.append(x := answer.x)

    @property
    def _least_gain(self) -> float:
        return max(self._precision, self._search.allowed_gap / 10)

    @property
    def _is_over(self) -> bool:
        return self._search.is_done or self._search.seconds_left <= self._kept_back

    def _vary(self, is_open: np.ndarray) -> bool:
        return self._explore(self._integer & ~is_open, self._least_gain)

    def _explore(self, is_fixed: np.ndarray, gap: float) -> bool:
        """Return whether the search was made, and ended in time."""
        search = self._search
        if self._is_over:
            return False
        seconds = tuning.SHARE_OF_ONE_NEIGHBOURHOOD * search.seconds_left
        return search.explore(is_fixed | _idle(search, self._relaxed), self._held(), seconds, gap)

    def _held(self) -> np.ndarray:
        return np.round(self._relaxed.x) if self._search.best is None else self._search.best.x

    def _differing(self) -> np.ndarray:
        return self._integer & (np.abs(np.array(self._points) - self._held()) > _WHOLE).any(axis=0)


def _idle(search: Search, relaxed: Solution) -> np.ndarray:
    """Last resorts, such as load shedding, that neither the relaxation nor the best schedule comes near."""
    program, best = search.program, search.best
    if best is None:
        return np.zeros(len(program.cost), dtype=bool)
    is_simple = np.bincount(program.matrix.indices, minlength=len(program.cost)) <= 1
    reduced_cost = np.minimum(relaxed.column_duals, best.column_duals)
    return is_simple & (reduced_cost > tuning.SHARE_OF_COST_WHEN_IDLE * np.abs(program.cost))


def _all_day(is_open: np.ndarray, timetable: Timetable) -> np.ndarray:
    """Add every status of each unit that has an open one."""
    return is_open | mask_of(timetable.status[:, pick(is_open, timetable.status).any(axis=0)], len(is_open))


def _widened(is_open: np.ndarray, x: np.ndarray, timetable: Timetable) -> np.ndarray:
    """Add the statuses next to an open one, and those on either side of a start or a stop."""
    near = maximum_filter1d(pick(is_open, timetable.status) > 0, 3, axis=0)
    switches = np.abs(np.diff(pick(x, timetable.status), axis=0)) > _WHOLE
    near[1:] |= switches
    near[:-1] |= switches
    return is_open | mask_of(timetable.status[near], len(is_open))


def _stretches(timetable: Timetable, size: int, turn: int) -> Iterator[np.ndarray]:
    """Open every unit for a few snapshots, and hold even the dispatch of those further off."""
    count, length = len(timetable.status), tuning.SNAPSHOTS_IN_A_STRETCH
    for start in range(-(turn % 2) * length // 2, count if count > 2 * length else 0, length):
        away = np.maximum(start - np.arange(count), np.arange(count) - (start + length - 1))
        dispatch = [timetable.injections[snapshot] for snapshot in np.flatnonzero(away > 1)]
        yield mask_of(np.concatenate([timetable.status[away > 0].ravel(), *dispatch]), size)
