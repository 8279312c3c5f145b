"""Which networks `plain.py` may model. Anything that is not listed here goes to PyPSA's own builder."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pypsa

from pypsa_gtsp.arrays import compact
from pypsa_gtsp.components import storage
from pypsa_gtsp.market import System
from pypsa_gtsp.market.columns import FIXED_FLOW
from pypsa_gtsp.market.unknown import inputs_set, unknown_features
from pypsa_gtsp.model.generators import RAMP_LIMITS
from pypsa_gtsp.model.plain import dispatch_bounds

_DISPATCH = "p_nom|p_(min|max)_pu|marginal_cost(_quadratic)?"
_STORAGE = "bus|sign|standing_loss|marginal_cost_storage"
_BRANCH = "bus[01]|s_nom|s_max_pu|v_ang_max|[rxgb]|num_parallel"
_WRITTEN = {
    "Generator": f"bus|sign|{_DISPATCH}|efficiency|committable|ramp_limit_(up|down|start_up|shut_down)",
    "Load": "bus|sign|p_set",
    "StorageUnit": f"{_STORAGE}|{_DISPATCH}|max_hours|efficiency_(store|dispatch)|inflow|spill_cost|"
    "state_of_charge_initial|cyclic_state_of_charge",
    "Store": f"{_STORAGE}|marginal_cost(_quadratic)?|e_nom|e_(min|max)_pu|e_initial|e_cyclic",
    "Line": _BRANCH,
    "Transformer": f"{_BRANCH}|model|tap_(ratio|side|position)|phase_shift",
    "Link": rf"bus\d+|efficiency\d*|{_DISPATCH}",
}
# These do nothing without expansion, commitment, ramps, investment periods or global constraints.
_IDLE = (
    "name|type|carrier|active|control|q_set|weight|length|terrain_factor|._nom_(min|max)|build_year|lifetime|"
    "(capital|overnight|fom|start_up|shut_down|stand_by)_cost|discount_rate|min_(up|down)_time|"
    r"(up|down)_time_before|p_init|.*_per_period|cyclic_delay\d*"
)
_IDLE_OPTIONS = (
    "include_objective_constant",
    "linearized_unit_commitment",
    "committable_big_m",
    "meshed_thresholds",
    "cycle_basis_method",
)
_OPTIONS_WHEN_OFF = ("multi_investment_periods", "transmission_losses", "piecewise_options")


def is_plain(system: System, options: Mapping[str, Any]) -> bool:
    n = system.n
    if tangent_count(options) and _has_finite_losses(system):
        options = {**options, "transmission_losses": False}
    return (
        all(
            key in _IDLE_OPTIONS or (key in _OPTIONS_WHEN_OFF and not value) for key, value in options.items()
        )
        and not n.has_periods
        and not any(unknown_features(n))
        and storage.own_constraints(n).empty
        and n.c.processes.static.empty
        and all(_has_only(n.c[component], f"{written}|{_IDLE}") for component, written in _WRITTEN.items())
        and _has_plain_generators(system, options)
        # PyPSA's rows can be named when bounds cross.
        and all((lower <= upper).all() for lower, upper in dispatch_bounds(system).values())
    )


def tangent_count(options: Mapping[str, Any]) -> int:
    """How many tangents the losses have, or 0 where there are no losses or they are asked for otherwise."""
    losses = options.get("transmission_losses")
    count = losses.get("segments") if isinstance(losses, dict) else None
    return (
        count if type(count) is int and count > 0 and losses == {"mode": "tangents", "segments": count} else 0
    )


def _has_finite_losses(system: System) -> bool:
    return all(
        np.isfinite(compact(system.over_branches(each))).all() for each in ("s_nom", "s_max_pu", "r_pu_eff")
    )


def _has_plain_generators(system: System, options: Mapping[str, Any]) -> bool:
    """Whether commitment, ramps and curves of cost have the usual form."""
    units, has_curve = system.is_committable("Generator"), system.has_piecewise_cost("Generator")

    def given(attribute: str, which: Any = units) -> np.ndarray:
        return compact(system.dense("Generator", attribute))[..., which]

    if has_curve.any() and (
        system.n.has_scenarios or system.has_ordered_pieces("Generator", "marginal_cost").any()
    ):
        return False
    ramps = (given(each, slice(None)) for each in RAMP_LIMITS)
    return not (
        (units.any() and options.get("linearized_unit_commitment"))
        # PyPSA books a start that pays, even where none takes place.
        or any((given(f"{event}_cost") < 0).any() for event in ("start_up", "shut_down"))
        or any(np.isinf(given(each, units | has_curve)).any() for each in ("p_nom", "p_min_pu", "p_max_pu"))
        or (given("p_nom", has_curve) <= 0).any()
        or any((np.isinf(each) | (each < 0)).any() for each in ramps)
    )


def _has_only(c: pypsa.Components, allowed: str) -> bool:
    """Whether every other input is at its default."""
    has_curves = any(
        not curves.empty
        for attribute, curves in c.piecewise.items()
        if (c.name, attribute) != ("Generator", "marginal_cost")
    )
    return not (has_curves or FIXED_FLOW in c.dynamic or any(inputs_set(c, other_than=allowed)))
