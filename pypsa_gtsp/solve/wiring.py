"""Where the grid sits in a program: all that an engine needs in order to treat flows apart."""

from dataclasses import dataclass

import numpy as np

from pypsa_gtsp.market.rules import SecurityRules
from pypsa_gtsp.security import Monitor


@dataclass(frozen=True, eq=False)
class Wiring:
    """Rows and columns of a program, -1 where there is none."""

    monitor: Monitor
    flow: np.ndarray
    """Columns by (frame, branch), which have no bounds."""
    link: np.ndarray
    """Columns by (frame, link)."""
    output: np.ndarray
    """Columns by (frame, generator that some outage loses)."""
    balance: np.ndarray
    """Rows by (frame, bus): injections - outflows = demand."""
    shift: np.ndarray
    """Columns by (frame, branch), in degrees."""
    fixed_shift: np.ndarray
    """Radians by (frame, branch)."""
    limits: np.ndarray
    """Rows by (side, frame, element)."""
    ratings: np.ndarray
    """The columns that are part of a rating, and so scale with the post-outage rating."""
    intertemporal: np.ndarray
    """The columns of storage, and of units' starts and stops."""
    status: np.ndarray
    """Columns by (frame, committable unit)."""
    emergency_mw: np.ndarray
    """By (frame, element), NaN where the rules' factor holds."""
    rules: SecurityRules
    weight: np.ndarray
    """Each frame's weight in the objective."""

    def is_laid_out_as(self, other: "Wiring") -> bool:
        """Whether two differ at most in their shifts, weights and emergency ratings."""
        places = (
            "flow",
            "link",
            "output",
            "balance",
            "shift",
            "limits",
            "ratings",
            "intertemporal",
            "status",
        )
        return (
            self.rules is other.rules
            and self.monitor.watches_as(other.monitor)
            and all(np.array_equal(getattr(self, name), getattr(other, name)) for name in places)
            and np.array_equal(np.isnan(self.emergency_mw), np.isnan(other.emergency_mw))
        )
