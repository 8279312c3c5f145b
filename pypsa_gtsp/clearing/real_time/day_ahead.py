"""What a real-time market takes from the day-ahead result: statuses, levels and the state at its start."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from pypsa_gtsp.arrays import ever, per_unit, pick
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.market import STORAGE, System
from pypsa_gtsp.market.cycles import LAST_LEVEL
from pypsa_gtsp.market.initial_state import InitialState, recorded_state
from pypsa_gtsp.market.offers import NEGLIGIBLE_MW
from pypsa_gtsp.settlement.markets.pairing import Nesting
from pypsa_gtsp.settlement.schema import GROUP_OF


@dataclass(frozen=True)
class DayAheadSchedule:
    """Arrays are by (*frames, name), with the names of the real-time `system`."""

    result: xr.DataTree
    system: System
    intervals: Nesting

    def has(self, component: str) -> np.ndarray:
        """Which names the day-ahead market has too."""
        return self._positions(component) >= 0

    def was_committable(self, component: str) -> np.ndarray:
        """By name, as far as the result records it."""
        return ever(~np.isnan(self._recorded(component, "up_time_before")))

    def dispatch(self, component: str, at: np.ndarray | None = None) -> np.ndarray:
        """In each real-time snapshot, or else `at` some day-ahead snapshots."""
        return self._read(component, "flow" if component == "Link" else "p", at)

    def status(self, component: str, at: np.ndarray | None = None) -> np.ndarray:
        """A unit that was not committable then is on where it runs."""
        if "committed" not in self.result[GROUP_OF[component]]:
            raise InputError("day_ahead holds no statuses, since release 0.1.0 stored none. Clear it again.")
        status = self._read(component, "committed", at).round(6)
        is_partial = ever(~np.isin(status, (0, 1))) & self.system.is_committable(component)
        if len(names := self.system.names(component)[is_partial]):
            raise InputError(
                f"day_ahead: the status of {component} {listing(map(repr, names))} is not 0 or 1."
            )
        return np.maximum(status, np.abs(self.dispatch(component, at)) > 10 * NEGLIGIBLE_MW)

    def levels(self, component: str) -> np.ndarray:
        """At the end of each real-time snapshot. It is NaN for storage that only real time has."""
        at, progress = self.intervals.at, self.intervals.progress[:, np.newaxis]
        level = (1 - progress) * self._level_before(component, at) + progress * self._read(
            component, "stored"
        )
        return np.where(self.has(component), level, np.nan)

    def initial_state(self) -> InitialState:
        """At the start of the first real-time snapshot."""
        system, state = self.system, {}
        for component in ("Generator", "Link", "Process"):
            if system.is_committable(component).any():
                for way, time in self._times_in_state(component).items():
                    state[component, f"{way}_time_before"] = time
            if len(system.names(component)):
                own = self._initial(component, "p_init")
                before = self.dispatch(component, self._past[-1:]) if len(self._past) else own
                state[component, "p_init"] = np.where(self.has(component), before, own)
        for component, (_, initial, _) in STORAGE.items():
            if len(system.names(component)):
                state[component, initial] = self._first_level(component)
        return {key: (system.names(key[0]), values[..., 0, :]) for key, values in state.items()}

    @cached_property
    def _past(self) -> np.ndarray:
        """The day-ahead snapshots that have begun before the real-time market does."""
        return np.arange(self.intervals.at[0] + (self.intervals.offset[0] > 0))

    def _times_in_state(self, component: str) -> dict[str, np.ndarray]:
        """In real-time snapshots. Both are 0 for a unit that has never run."""
        intervals = self.intervals
        length = np.where(self.was_committable(component), intervals.day_ahead_hours[0], intervals.hours[0])
        up, down = (self._initial(component, f"{way}_time_before") * length for way in ("up", "down"))
        is_on = (up > 0) & (down <= 0)
        hours = np.where(is_on, up, np.where(down > 0, down, np.inf))
        if len(self._past):
            lengths = intervals.day_ahead_hours[self._past]
            lengths[-1] = intervals.offset[0] or lengths[-1]
            statuses = self.status(component, self._past) > 0
            is_like_last = np.concatenate([is_on, statuses], axis=-2) == statuses[..., -1:, :]
            is_on = statuses[..., -1:, :]
            in_last_run = np.flip(np.cumprod(np.flip(is_like_last, axis=-2), axis=-2), axis=-2)
            hours = per_unit(in_last_run[..., :1, :], hours)
            hours += (in_last_run[..., 1:, :] * lengths[:, np.newaxis]).sum(axis=-2, keepdims=True)
        count = np.floor(np.nan_to_num(hours, posinf=0.0) / (intervals.hours[0] or 1.0) + 1e-3).clip(1)
        count *= self.has(component) & (is_on | np.isfinite(hours))
        return {"up": count * is_on, "down": count * ~is_on}

    def _first_level(self, component: str) -> np.ndarray:
        system, intervals, (_, initial, _) = self.system, self.intervals, STORAGE[component]

        def given(attribute: str) -> np.ndarray:
            return system.dense(component, attribute)[..., :1, :]

        at = intervals.at[:1]
        passed = intervals.offset[0] / (intervals.day_ahead_hours[at[0]] or 1.0)
        level = (1 - passed) * self._level_before(component, at) + passed * self._read(
            component, "stored", at
        )
        # PyPSA spares an initial level its standing loss, which is right only for the day-ahead market's own.
        hours = system.n.snapshot_weightings["stores"].iloc[0]
        level *= (1 - given("standing_loss")) ** (
            hours * (self._is_cyclic(component) | (len(self._past) > 0))
        )
        size = ("e_max_pu", "e_nom") if component == "Store" else ("max_hours", "p_nom")
        most = per_unit(*map(given, size))
        # Storage that has lost capacity loses what no longer fits.
        level = np.where(self._read_capacity(component) > given(size[1]), np.minimum(level, most), level)
        return np.where(self.has(component), level, given(initial))

    def _read_capacity(self, component: str) -> np.ndarray:
        capacity = self.result[GROUP_OF[component]].capacity.expand_dims(snapshot=1)
        return pick(self.intervals.read(capacity, np.zeros(1, int)), self._positions(component))

    def _level_before(self, component: str, at: np.ndarray) -> np.ndarray:
        before = self._read(component, "stored", (at - 1).clip(0))
        if at.min() > 0:
            return before
        last = self._read(component, "stored", np.array([len(self.intervals.day_ahead_hours) - 1]))
        first = np.where(self._is_cyclic(component), last, self._initial(component, STORAGE[component][1]))
        return np.where(at[:, np.newaxis] > 0, before, first)

    def _is_cyclic(self, component: str) -> np.ndarray:
        if (key := (component, STORAGE[component][1])) in self._record:
            return np.isnan(self._recorded(*key))
        return ~np.isnan(self.system.dense(component, LAST_LEVEL)[..., :1, :])

    def _initial(self, component: str, attribute: str) -> np.ndarray:
        """Before the first day-ahead snapshot. Where the result has no value, the network's stands in."""
        recorded = self._recorded(component, attribute)
        return np.where(np.isnan(recorded), self.system.dense(component, attribute)[..., :1, :], recorded)

    def _recorded(self, component: str, attribute: str) -> np.ndarray:
        recorded = np.full(self.system.dense(component, attribute)[..., :1, :].shape, np.nan)
        if (component, attribute) in self._record:
            names, values = self._record[component, attribute]
            at = self.system.names(component).get_indexer(names)
            recorded[..., 0, at[at >= 0]] = values[..., at >= 0]
        return recorded

    @cached_property
    def _record(self) -> InitialState:
        totals = self.result["totals"]
        state, first = recorded_state(self.result, self.system)
        if first not in (None, str(totals.indexes["snapshot"][0])):
            raise InputError(
                f"day_ahead was cut from a result that starts at {first}, so it lacks the state at its own "
                "start. Pass the whole result: the real-time market may cover any part of it."
            )
        return state

    def _positions(self, component: str) -> np.ndarray:
        return self.result[GROUP_OF[component]].indexes["name"].get_indexer(self.system.names(component))

    def _read(self, component: str, variable: str, at: np.ndarray | None = None) -> np.ndarray:
        own = self.intervals.read(
            self.result[GROUP_OF[component]][variable], self.intervals.at if at is None else at
        )
        values = pick(own, self._positions(component))
        return np.broadcast_to(values, (*self.system.frames.shape[:-1], *values.shape[-2:]))
