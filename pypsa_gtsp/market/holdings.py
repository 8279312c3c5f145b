"""Rights, or bids for them, as arrays: which way each counts, and in which frames."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pypsa_gtsp.arrays import by_frame, name_coordinate, selection
from pypsa_gtsp.components.calendars import TERM, Calendars
from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.components.values import Number
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.market.market import Market
from pypsa_gtsp.market.system import System

PATH = ("source", "sink", "flowgate", "hedge")
LABELS = (*PATH, *TERM, "owner")


def labels_of(market: Market, kind: str) -> pd.DataFrame:
    """A kind's attributes that are not numbers, so that no snapshot or study varies them."""
    rows, attributes = market[kind], KINDS[kind].attributes
    columns = {
        key: rows[key].to_numpy() for key in attributes if not isinstance(attributes[key].type, Number)
    }
    return pd.DataFrame(columns, market.system.names(kind), dtype=object).astype({"active": bool})


def signs(rights: pd.DataFrame) -> np.ndarray:
    """1 for each right that was bought, -1 for one that was sold, and 0 for an inactive one."""
    return np.where(rights.side == "sell", -1.0, 1.0) * rights.active.to_numpy()


def positions(rights: pd.DataFrame) -> np.ndarray:
    """Number the *positions*: the rights of one owner, path and hedge, which add up or cancel."""
    return rights.fillna("").groupby([*PATH, "owner"]).ngroup().to_numpy()


def on_flowgates(system: System, rights: pd.DataFrame) -> sp.csr_array:
    """By (right, flowgate): 1 for each flowgate right."""
    flowgates = system.names("Flowgate")
    return selection(flowgates.get_indexer(rights.flowgate), len(flowgates))


@dataclass(frozen=True, eq=False)
class Coverage:
    """The snapshots that some rights cover, kept by calendar since many rights share one."""

    covered: np.ndarray
    """By (snapshot, calendar). The last calendar is that of inactive rights, and covers nothing."""
    calendar: np.ndarray

    @classmethod
    def of(cls, system: System, kind: str, rights: pd.DataFrame) -> Coverage:
        active, times = rights.active.to_numpy(), system.n.snapshots.get_level_values(-1)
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

    def hours(self, system: System) -> np.ndarray:
        """The weighted hours that each right covers."""
        weights = by_frame(system.weight.to_numpy()).sum(axis=0)
        return np.einsum("s,sc->c", weights, self.covered)[self.calendar]


class Holdings:
    """The MW of the held FTRs: negative for one that was sold, and 0 outside its calendar."""

    def __init__(self, market: Market) -> None:
        self.rights = labels_of(market, "FTR")
        self._coverage = Coverage.of(market.system, "FTR", self.rights)
        self._mw, self._signs = market.dense("FTR", "mw"), signs(self.rights)

    def at(self, frame: int) -> np.ndarray:
        return self._mw[np.unravel_index(frame, self._mw.shape[:-1])] * self._signs * self._coverage.at(frame)

    @property
    def never_covered(self) -> pd.Index:
        """The active rights whose calendar misses every snapshot."""
        covers = self._coverage.covered.sum(axis=0)[self._coverage.calendar] > 0
        return self.rights.index[self.rights.active & ~covers]

    def dense(self) -> np.ndarray:
        """By (*study, *frames, name)."""
        held = self._mw * self._signs
        held *= self._coverage.covered[:, self._coverage.calendar]
        return held


def label_coordinates(rights: pd.DataFrame, *others: str) -> dict[str, tuple[str, np.ndarray]]:
    """What a result carries along by `name`: each right's path, calendar and owner, "" where unset."""
    keys = (*LABELS, *others)
    return {key: ("name", name_coordinate(pd.Index(rights[key].astype(object).fillna("")))) for key in keys}
