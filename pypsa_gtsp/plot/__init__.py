"""Charts of results, in matplotlib.

Each takes a result and an optional `ax`, and returns the axes. Scenarios are shown in expectation.
"""

from pypsa_gtsp.plot._ac_check import ac_loadings
from pypsa_gtsp.plot._clearing import prices, rents, schedules
from pypsa_gtsp.plot._domain import domain
from pypsa_gtsp.plot._durations import constraint_durations, price_durations
from pypsa_gtsp.plot._explanations import constraints, contributions
from pypsa_gtsp.plot._hourly_values import hourly_values
from pypsa_gtsp.plot._map import capability_map, price_map, shift_factor_map
from pypsa_gtsp.plot._markets import spread
from pypsa_gtsp.plot._relief import overloads
from pypsa_gtsp.plot._reserves import reserves
from pypsa_gtsp.plot._rights import awards, ftr_payoffs, ftr_scenarios
from pypsa_gtsp.plot._studies import modes, sweep, value_curve
from pypsa_gtsp.plot._zonal import zonal_map

__all__ = [
    "ac_loadings",
    "awards",
    "capability_map",
    "constraint_durations",
    "constraints",
    "contributions",
    "domain",
    "ftr_payoffs",
    "ftr_scenarios",
    "hourly_values",
    "modes",
    "overloads",
    "price_durations",
    "price_map",
    "prices",
    "rents",
    "reserves",
    "schedules",
    "shift_factor_map",
    "spread",
    "sweep",
    "value_curve",
    "zonal_map",
]
