"""Refuse the networks on which PyPSA's model would give prices that only look right."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa
from pypsa import consistency

from pypsa_gtsp.errors import InputError, listing, raise_faults

ASSETS = ("Generator", "Load", "StorageUnit", "Store", "Line", "Transformer", "Link", "Process")

_WIDEST_WEIGHTS = 1e8

# Inputs that the linear model never reads.
_UNUSED = {"q_set", "weight", "g", "b", "length", "terrain_factor", "v_ang_min"}


def check_network(n: pypsa.Network, weighs_periods: bool) -> None:
    """Fill in the dependent values of a working copy, and raise InputError for what is wrong with it."""
    if n.c.buses.static.empty:
        raise InputError("The network has no buses.")
    if n.has_risk_preference:
        raise InputError(
            "A risk preference (CVaR) is not supported: its duals carry risk-adjusted probabilities, "
            "so they are not market prices."
        )
    if weighs_periods and not n.has_periods:
        raise InputError("multi_investment_periods is set, but the network has no investment periods.")
    try:
        for c in n.components:
            if c.name in ASSETS:
                consistency.check_for_unknown_buses(n, c, strict=True)
                consistency.check_phase_shift_bounds(c, strict=True)
                consistency.check_maintenance_attributes(n, c, strict=True)
                consistency.check_dispatch_delays(n, c, strict=True)
        consistency.check_scenario_invariant_attributes(n, strict=True)
        n.calculate_dependent_values()
    except ValueError as error:
        raise InputError(str(error)) from error
    raise_faults([*_weighting_faults(n, weighs_periods), *_missing_values(n)])


def _weighting_faults(n: pypsa.Network, weighs_periods: bool) -> Iterator[str]:
    weightings = {"snapshots": n.snapshot_weightings["objective"]}
    if weighs_periods:
        weightings["periods"] = n.investment_period_weightings["objective"]
    if n.has_scenarios:
        weightings["scenarios"] = n.scenario_weightings["weight"]
    for what, weights in weightings.items():
        if len(unweighted := weights.index[~(weights > 0)]):
            yield (
                f"The {what} {listing(unweighted)} have no positive weight in the objective, "
                "so they have no prices. Weight them or leave them out."
            )
            return
    if (
        spread := np.prod([weights.max() / weights.min() for weights in weightings.values()])
    ) > _WIDEST_WEIGHTS:
        yield (
            f"The weights in the objective differ by a factor of {spread:.3g}. Beyond {_WIDEST_WEIGHTS:g}, "
            "the prices of the lightest snapshots would be lost in rounding."
        )


def _missing_values(n: pypsa.Network) -> Iterator[str]:
    """PyPSA reads a NaN load as none, and a NaN limit as no limit."""
    for c in (n.c[name] for name in ASSETS):
        if c.static.empty:
            continue
        defaults = c.defaults
        is_number = defaults["type"].str.contains("float|series")
        needed = defaults.index[(defaults.status != "Output") & is_number & defaults.default.notna()]
        active = c.static["active"].to_numpy(bool)
        for attribute in needed.difference(_UNUSED):
            series = c.dynamic.get(attribute, pd.DataFrame())
            missing = c.static[attribute].isna().to_numpy(copy=True) if attribute in c.static else ~active
            if len(series.columns):
                at = c.static.index.get_indexer(series.columns)
                missing[at[at >= 0]] = np.isnan(series.to_numpy(float)).any(axis=0)[at >= 0]
            if (missing & active).any():
                names = c.static.index[missing & active].unique("name")
                yield f"{c.name} {listing(map(repr, names))}: {attribute} is NaN."
