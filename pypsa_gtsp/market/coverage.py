"""The snapshots that terms and classes of hours cover."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_gtsp.components.calendars import Calendars
from pypsa_gtsp.errors import InputError, listing


@dataclass(frozen=True, eq=False)
class Coverage:
    """The snapshots that some rights cover, kept by calendar since many rights share one."""

    covered: np.ndarray
    """By (snapshot, calendar). The last calendar is that of inactive rights, and covers nothing."""
    calendar: np.ndarray

    @classmethod
    def of(cls, snapshots: pd.Index, kind: str, rights: pd.DataFrame) -> Coverage:
        active, times = rights.active.to_numpy(), snapshots.get_level_values(-1)
        calendars = Calendars.of(rights[active])
        if isinstance(times, pd.DatetimeIndex):
            covered = calendars.cover(times if times.tz is None else times.tz_convert(None))
        elif calendars.needs_times.any():
            names = rights.index[active][calendars.needs_times[calendars.of_right]]
            raise InputError(
                f"{kind} {', '.join(map(repr, names))}: start, end and time_of_use need snapshots that are "
                f"times, but the network's are {listing(map(repr, times.tolist()), 3)}."
            )
        else:
            covered = np.ones((len(times), len(calendars.first)), dtype=bool)
        calendar = np.full(len(rights), covered.shape[1])
        calendar[active] = calendars.of_right
        return cls(np.pad(covered, [(0, 0), (0, 1)]), calendar)

    def at(self, frame: int) -> np.ndarray:
        """Which rights cover a frame."""
        return self.covered[frame % len(self.covered)][self.calendar]

    def hours(self, weight: np.ndarray) -> np.ndarray:
        """The weighted hours that each right covers, from the frames' weights."""
        weights = np.atleast_2d(weight).sum(axis=0)
        return np.einsum("s,sc->c", weights, self.covered)[self.calendar]
