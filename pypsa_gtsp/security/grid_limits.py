"""A market's limits where no phase shift is a choice, as in relief and in a zonal market."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pypsa_gtsp.market import Market
from pypsa_gtsp.security.monitor import Monitor
from pypsa_gtsp.security.ratings import Ratings


@dataclass(frozen=True, eq=False)
class GridLimits:
    market: Market
    shift: np.ndarray
    """Radians by (frame, branch). With these known, an angle limit is one more rating."""

    @cached_property
    def monitor(self) -> Monitor:
        return Monitor.of(self.market)

    @cached_property
    def ratings(self) -> Ratings:
        return Ratings.of(self.market).within_angle_limits(self.market, self.shift)

    def overload(self, flows: np.ndarray, tolerance: float) -> np.ndarray:
        """By (frame, element), in each element's worst state and direction."""
        overload = self.monitor.overload(flows, self.ratings).max(axis=0)
        return np.where(overload > tolerance, overload, 0.0)
