"""Rights, or bids for them, as arrays: which way each counts, and in which frames."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pypsa_gtsp.arrays import name_coordinate, selection
from pypsa_gtsp.components.calendars import TERM
from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.components.values import Number
from pypsa_gtsp.market.coverage import Coverage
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


class Holdings:
    """The MW of the held FTRs: negative for one that was sold, and 0 outside its calendar."""

    def __init__(self, market: Market) -> None:
        self.rights = labels_of(market, "FTR")
        self._coverage = Coverage.of(market.system.n.snapshots, "FTR", self.rights)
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
