"""The grid's limits in every state: which exist, their size, which are broken, their factors and names."""

from pypsa_gtsp.security.grid_limits import GridLimits
from pypsa_gtsp.security.limits import DIRECTIONS, INTACT, SIGNS, Limits
from pypsa_gtsp.security.monitor import Monitor
from pypsa_gtsp.security.names import ROW, describe_limits, find_limits, limit_labels
from pypsa_gtsp.security.ratings import Ratings, emergency_mw

__all__ = [
    "DIRECTIONS",
    "INTACT",
    "ROW",
    "SIGNS",
    "GridLimits",
    "Limits",
    "Monitor",
    "Ratings",
    "describe_limits",
    "emergency_mw",
    "find_limits",
    "limit_labels",
]
