"""Committable units as arrays: their past, the statuses that are fixed, and what a start costs."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from pypsa_gtsp.arrays import ever, lagged
from pypsa_gtsp.components.kinds.commitment import COMMITTABLE
from pypsa_gtsp.market.market import Market


class Committables:
    """Those of one component. Arrays are by (*frames, unit), or broadcast to that."""

    def __init__(self, market: Market, component: str, which: np.ndarray | None = None) -> None:
        """`which` is a mask that picks some of them."""
        self.market, self.system, self.component = market, market.system, component
        self._all = np.flatnonzero(self.system.is_committable(component))
        self._which = np.ones(len(self._all), dtype=bool) if which is None else which
        self.at = self._all[self._which]
        """Their positions among the component's names."""
        self.names: pd.Index = self.system.names(component)[self.at]
        self.snapshot = np.arange(len(self.system.positions))[:, np.newaxis]

    def __getitem__(self, attribute: str) -> np.ndarray:
        return self.system.dense(self.component, attribute)[..., self.at]

    @cached_property
    def active(self) -> np.ndarray:
        return self.system.modelled(self.component)[..., self.at]

    @cached_property
    def was_on(self) -> np.ndarray:
        """Before the first snapshot. As in PyPSA, time off overrules time on."""
        return ((self["up_time_before"] > 0) & (self["down_time_before"] <= 0))[..., :1, :]

    def time_in(self, state: str) -> np.ndarray:
        """For how long each unit has been "up" or "down" at the start: infinite if it never entered that."""
        before = self[f"{state}_time_before"][..., :1, :]
        return np.where((before > 0) & (self.was_on == (state == "up")), before, np.inf)

    @property
    def imposed(self) -> np.ndarray:
        """The status that `commitment=` or a day-ahead result prescribes, and NaN where it is free."""
        imposed = self.market.earlier.get(f"{self.component} status")
        return np.full(self.active.shape, np.nan) if imposed is None else imposed[..., self._which]

    @cached_property
    def fixed(self) -> np.ndarray:
        """The status that a `Commitment` or else `commitment=` prescribes, and NaN where it is free."""
        fixed = self.imposed
        if (self._rows >= 0).any():
            own = self.market.dense("Commitment", "status")[..., self._rows]
            fixed = np.where((self._rows >= 0) & ~np.isnan(own), own, fixed)
        return np.where(self.active, fixed, np.nan)

    @cached_property
    def start_up_costs(self) -> list[np.ndarray | None]:
        """For each unit that has them: rows of (snapshots off, cost)."""
        stated = self.market["Commitment"].start_up_costs.to_numpy() if (self._rows >= 0).any() else ()
        return [np.array(stated[row], float) if row >= 0 and stated[row] else None for row in self._rows]

    @cached_property
    def is_fast_start(self) -> np.ndarray:
        flags = self.market["Commitment"].fast_start.to_numpy() if (self._rows >= 0).any() else ()
        return np.array([row >= 0 and flags[row] for row in self._rows], dtype=bool)

    @property
    def has_own_rules(self) -> np.ndarray:
        """Which units have a fixed status or start-up costs by time off. PyPSA knows neither.

        In real time all have, since their starts and stops are free of ramp limits.
        """
        has_costs = np.array([each is not None for each in self.start_up_costs], bool)
        return ever(~np.isnan(self.fixed)) | has_costs | self.market.is_real_time

    def is_bound(self, state: str, lag: int) -> np.ndarray:
        """Where a switch into a state, `lag` snapshots ago, still holds the unit there.

        A fixed status waives the minimum time since a fixed switch. A fixed exit ends that time.
        """
        left = self._last_fixed_outside[state]
        is_waived = (left == self.snapshot) & lagged(~np.isnan(self.fixed), lag, False)
        has_left = lagged(left, 1, -1) > self.snapshot - lag
        return (lag == 0) | ((lag < self[f"min_{state}_time"]) & ~is_waived & ~has_left)

    def is_held_by_its_past(self, state: str) -> np.ndarray:
        """The same for a switch before the first snapshot, which counts as fixed."""
        is_early = self.time_in(state) + self.snapshot < self[f"min_{state}_time"]
        return is_early & (self._last_fixed_outside[state] < 0) & self.active

    @cached_property
    def known(self) -> np.ndarray:
        """The status where it is fixed or the past decides it, and NaN elsewhere."""
        held = [~self.active, self.is_held_by_its_past("up"), self.is_held_by_its_past("down")]
        return np.select(held, [0.0, 1.0, 0.0], self.fixed)

    @cached_property
    def _last_fixed_outside(self) -> dict[str, np.ndarray]:
        """For each state, the last snapshot so far with the other status fixed, or -1."""
        return {
            state: np.maximum.accumulate(np.where(self.fixed == other, self.snapshot, -1), axis=-2)
            for state, other in (("up", 0), ("down", 1))
        }

    @cached_property
    def _rows(self) -> np.ndarray:
        """Each unit's active `Commitment`, or -1."""
        rows: dict[tuple[str, str], int] = {}
        if self.market.has("Commitment"):
            data, resolve = self.market["Commitment"], self.system.directory.resolve
            units = data.unit.to_numpy()
            rows = {
                resolve(units[row], COMMITTABLE): int(row) for row in np.flatnonzero(data.active.to_numpy())
            }
        return np.array([rows.get((self.component, name), -1) for name in self.names], dtype=int)


def start_up_cost_after(table: np.ndarray, time_off: np.ndarray | float) -> np.ndarray:
    """From a unit's rows of (snapshots off, cost)."""
    return table[np.searchsorted(table[1:, 0], time_off, "right"), 1]


def with_imposed_statuses(market: Market, statuses: Mapping[str, np.ndarray]) -> Market:
    """Take statuses by (*frames, name) for some components, NaN where they are free."""
    is_committable = market.system.is_committable
    return market.with_earlier(
        {f"{c} status": status[..., is_committable(c)] for c, status in statuses.items()}
    )


def is_imposed(market: Market, component: str) -> np.ndarray | None:
    """Where `commitment=` prescribes a status, by (*frames, name). None without that option."""
    if (status := market.earlier.get(f"{component} status")) is None:
        return None
    imposed = np.zeros(market.system.modelled(component).shape, dtype=bool)
    imposed[..., market.system.is_committable(component)] = ~np.isnan(status)
    return imposed
