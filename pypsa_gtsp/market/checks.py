"""Refuse the networks on which PyPSA's model would give prices that only look right."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa
from pypsa import consistency

from pypsa_gtsp.components import storage
from pypsa_gtsp.errors import InputError, listing, raise_faults
from pypsa_gtsp.market.columns import ASSETS

_WIDEST_WEIGHTS = 1e8

# Inputs that the linear model never reads, or reads only through the impedance, which is checked apart.
_NEVER_READ = r"q_set|weight|[gbrx]|length|terrain_factor|v_ang_min|num_parallel|tap_.*"
# Inputs that it reads only where a flag is set.
_READ_WITH = {
    r"._nom_(min|max|mod)|capital_cost|fom_cost": r"._nom_extendable",
    r"(start_up|shut_down|stand_by)_cost|min_(up|down)_time|(up|down)_time_before": "committable",
    r"maintenance_.*": "maintainable",
}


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
            if n.has_scenarios:
                # PyPSA wants this output alike in all scenarios, even where the fixed capacities differ.
                c.static[c.static.filter(regex="^._nom_opt$").columns] = 0.0
        consistency.check_scenario_invariant_attributes(n, strict=True)
        n.calculate_dependent_values()
    except ValueError as error:
        raise InputError(str(error)) from error
    raise_faults(
        [
            *_weighting_faults(n, weighs_periods),
            *_missing_values(n),
            *_missing_in_sums(n),
            *_undeclared_faults(n),
        ]
    )


def _weighting_faults(n: pypsa.Network, weighs_periods: bool) -> Iterator[str]:
    weightings = {"snapshots": n.snapshot_weightings["objective"]}
    if weighs_periods:
        weightings["periods"] = n.investment_period_weightings["objective"]
    if n.has_scenarios:
        weightings["scenarios"] = n.scenario_weightings["weight"]
    for what, weights in weightings.items():
        if len(unweighted := weights.index[~(weights >= 0)]):
            yield f"The {what} {listing(unweighted)} have a weight in the objective that is negative or NaN."
            return
    spread = np.prod([weights.max() / weights[weights > 0].min() for weights in weightings.values()])
    if spread > _WIDEST_WEIGHTS:
        yield (
            f"The weights in the objective differ by a factor of {spread:.3g}. Beyond {_WIDEST_WEIGHTS:g}, "
            "the prices of the snapshots with the smallest weights would be lost in rounding."
        )


def _missing_values(n: pypsa.Network) -> Iterator[str]:
    """PyPSA reads a NaN load as none, and a NaN limit as no limit. An unread NaN gets its default."""
    for c in (n.c[name] for name in ASSETS):
        if c.static.empty:
            continue
        defaults = c.defaults
        is_number = defaults["type"].str.contains("float|int|series")
        needed = defaults.default[(defaults.status != "Output") & is_number & defaults.default.notna()]
        for attribute, default in needed[needed.index.isin(c.static.columns)].items():
            series = c.dynamic.get(attribute, pd.DataFrame())
            missing = np.isnan(c.static[attribute].to_numpy(float))
            if len(series.columns):
                at = c.static.index.get_indexer(series.columns)
                missing[at[at >= 0]] = _is_ever_missing(n, c, series.loc[:, at >= 0])
            if not missing.any() or re.fullmatch(_NEVER_READ, attribute):
                continue
            if (at_fault := missing & _is_read(n, c, attribute) & c.static["active"].to_numpy(bool)).any():
                names = c.static.index[at_fault].unique("name")
                yield f"{c.name} {listing(map(repr, names))}: {attribute} is NaN."
            c.static[attribute] = c.static[attribute].fillna(default)
            if len(series.columns):
                c.dynamic[attribute] = series.fillna(default)


def _missing_in_sums(n: pypsa.Network) -> Iterator[str]:
    """PyPSA drops a balance of storage or a limit on energy that holds a NaN."""
    constraints, generators = storage.own_constraints(n), n.c.generators.static
    is_read = {
        "stores": len(n.c.stores.static) or len(n.c.storage_units.static),
        "generators": len(constraints) or np.isfinite(generators[["e_sum_min", "e_sum_max"]]).any(axis=None),
    }
    for column in filter(is_read.get, is_read):
        if len(unweighted := n.snapshots[n.snapshot_weightings[column].isna()]):
            yield f"The snapshots {listing(unweighted)} have a weighting of {column} that is NaN."
    if len(names := constraints.index[constraints.constant.isna()].unique("name")):
        yield f"GlobalConstraint {listing(map(repr, names))}: constant is NaN."


def _undeclared_faults(n: pypsa.Network) -> Iterator[str]:
    """PyPSA reads these columns, but has no defaults for them."""
    read = [(component, "sign") for component in ("Link", "Line", "Transformer")]
    read += [("Load", "build_year"), ("Load", "lifetime")] * n.has_periods
    for component, column in read:
        if column not in (static := n.c[component].static):
            continue
        values = pd.to_numeric(static[column], errors="coerce")
        if column == "sign" and component != "Link":
            is_wrong, fault = values != 1, "is not 1, so PyPSA's flows would not balance the buses"
        else:
            is_wrong, fault = values.isna(), "is NaN, or is not a number"
        if len(names := static.index[is_wrong & static["active"]].unique("name")):
            yield (
                f"{component} {listing(map(repr, names))}: {column} {fault}. "
                "PyPSA reads this column, so rename it if it is your own."
            )
        static[column] = values.fillna(1.0)


def _is_ever_missing(n: pypsa.Network, c: pypsa.Components, series: pd.DataFrame) -> np.ndarray:
    """Before an asset is built and after it retires, nothing is read."""
    missing = np.isnan(series.to_numpy(float))
    if n.has_periods and missing.any() and "build_year" in c.static:
        built, lifetime = c.static.loc[series.columns, ["build_year", "lifetime"]].to_numpy(float).T
        period = n.snapshots.get_level_values("period").to_numpy()[:, np.newaxis]
        missing &= (built <= period) & (period < built + lifetime)
    return np.asarray(missing.any(axis=0))


def _is_read(n: pypsa.Network, c: pypsa.Components, attribute: str) -> np.ndarray | bool:
    """For which assets the model reads an attribute."""

    def flag(pattern: str) -> np.ndarray:
        return c.static.filter(regex=f"^{pattern}$").to_numpy(bool).any(axis=1)

    for pattern, needs in _READ_WITH.items():
        if re.fullmatch(pattern, attribute):
            return flag(needs)
    if re.fullmatch(r"._nom", attribute):
        return ~flag(r"._nom_extendable")
    if attribute in ("lifetime", "build_year"):
        return n.has_periods or c.static["overnight_cost"].notna().to_numpy()
    if (c.name, attribute) == ("Generator", "efficiency"):
        return bool((n.c.global_constraints.static["type"] == "primary_energy").any())
    if attribute == "spill_cost":
        return (c.static["inflow"] > 0).to_numpy() | c.static.index.isin(c.dynamic["inflow"].columns)
    if port := re.fullmatch(r"(?:efficiency|rate|delay)(\d+)", attribute):
        return (c.static[f"bus{port[1]}"].fillna("") != "").to_numpy()
    if attribute.endswith("_initial"):
        return ~flag("e_cyclic|cyclic_state_of_charge")
    return True
