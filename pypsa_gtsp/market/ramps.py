"""Ramp limits in MW, with the meaning that PyPSA gives them."""

from dataclasses import dataclass, replace

import numpy as np

from pypsa_gtsp.arrays import ever, lagged, per_unit
from pypsa_gtsp.market.commitments import Committables
from pypsa_gtsp.market.system import System


@dataclass(frozen=True, eq=False)
class Ramps:
    """Arrays are by (*frames, unit), for the step into each snapshot, and infinite for no limit."""

    up: np.ndarray
    down: np.ndarray
    start: tuple[np.ndarray, np.ndarray]
    """The least and the most output in the snapshot of a start."""
    stop: tuple[np.ndarray, np.ndarray]
    """The same in the snapshot before a stop."""
    initial: np.ndarray
    """The output before the first snapshot, or 0 where that is unknown and so limits nothing."""

    @classmethod
    def of(cls, system: System, component: str, at: np.ndarray, was_on: np.ndarray | bool = True) -> "Ramps":
        def given(attribute: str) -> np.ndarray:
            return system.dense(component, attribute)[..., at]

        initial = np.where(was_on, given("p_init")[..., :1, :], 0.0)
        applies = system.modelled(component)[..., at] & lagged(
            np.ones(given("p_nom").shape, bool), 1, ~np.isnan(initial)
        )

        def limits(*attributes: str) -> list[np.ndarray]:
            """If either is given, the other counts as the whole capacity."""
            shares = [given(f"ramp_limit_{attribute}") for attribute in attributes]
            is_limited = applies & ~np.isnan(shares).all(axis=0)
            return [
                np.where(is_limited, per_unit(np.nan_to_num(each, nan=1.0), given("p_nom")), np.inf)
                for each in shares
            ]

        (up, start), (down, stop) = limits("up", "start_up"), limits("down", "shut_down")
        # PyPSA's row for one direction also binds at a switch in the other.
        with np.errstate(invalid="ignore"):
            least_start, least_stop = (np.nan_to_num(each, nan=-np.inf) for each in (stop - down, start - up))
        return cls(up, down, (least_start, start), (least_stop, stop), np.nan_to_num(initial))

    def with_free_stops(self, where: np.ndarray) -> "Ramps":
        """Let these stops come from any output. The unit is off there, so nothing else is lifted."""
        stop = np.where(where, -np.inf, self.stop[0]), np.where(where, np.inf, self.stop[1])
        up, down = (np.where(where, np.inf, limit) for limit in (self.up, self.down))
        return replace(self, up=up, down=down, stop=stop)

    def in_real_time(
        self, lowest: np.ndarray, highest: np.ndarray, may_run: np.ndarray, was_on: np.ndarray | bool
    ) -> "Ramps":
        """Free the starts and stops. Widen each limit by as much as a sudden change of availability needs."""
        up, down = self.up.copy(), self.down.copy()
        low = high = self.initial[..., 0, :]
        runs_on = may_run & lagged(may_run, 1, was_on)
        for snapshot in range(up.shape[-2]):
            now = (..., snapshot, slice(None))
            up[now] = np.where(runs_on[now], np.fmax(up[now], lowest[now] - high), up[now])
            down[now] = np.where(runs_on[now], np.fmax(down[now], low - highest[now]), down[now])
            low = np.where(runs_on[now], np.maximum(low - down[now], lowest[now]), lowest[now])
            high = np.where(runs_on[now], np.minimum(high + up[now], highest[now]), highest[now])
        free = np.full(up.shape, -np.inf), np.full(up.shape, np.inf)
        return replace(self, up=up, down=down, start=free, stop=free)


def unreachable_stops(units: Committables, ramps: Ramps) -> np.ndarray:
    """The fixed stops before which the ramp limits cannot bring a unit to an output that allows a stop.

    This follows each unit as it stays off, or stops, wherever it can.
    """
    waived = np.zeros(units.fixed.shape, dtype=bool)
    if not (ever(units.fixed == 0) & ever(np.isfinite(ramps.stop[1]) | np.isfinite(ramps.stop[0]))).any():
        return waived
    lower, upper = (per_unit(units[f"p_{end}_pu"], units["p_nom"]) for end in ("min", "max"))
    is_on, low, high = units.was_on[..., 0, :], ramps.initial[..., 0, :], ramps.initial[..., 0, :]
    time_on, least_time_on = units.time_in("up")[..., 0, :], units["min_up_time"][..., 0, :]
    for snapshot in range(len(units.snapshot)):
        now = (..., snapshot, slice(None))
        can_stop = np.maximum(low, ramps.stop[0][now]) <= np.minimum(high, ramps.stop[1][now]) + 1e-9
        waived[now] = is_on & ~can_stop & (units.fixed[now] == 0)
        low = np.maximum(np.where(is_on, low - ramps.down[now], ramps.start[0][now]), lower[now])
        high = np.minimum(np.where(is_on, high + ramps.up[now], ramps.start[1][now]), upper[now])
        must_stay = is_on & (~can_stop | (time_on < least_time_on))
        time_on = np.where(is_on, time_on, 0) + 1
        is_on = np.where(np.isnan(units.fixed[now]), must_stay, units.fixed[now] == 1)
    return waived
