"""Unit commitment: starts and stops, minimum times, and start-up costs that depend on the time off.

The rows are those that Knueven, Ostrowski and Watson found best (INFORMS Journal on Computing 32, 2020):
Rajan and Takriti's for minimum times, and a matching of stops with starts for their costs.
"""

import re

import numpy as np

from pypsa_gtsp.arrays import ever
from pypsa_gtsp.components.kinds.commitment import COMMITTABLE
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.market.commitments import Committables, start_up_cost_after
from pypsa_gtsp.market.ramps import Ramps, unreachable_stops
from pypsa_gtsp.model.switching import Operand, Switching
from pypsa_gtsp.model.terms import Builder, Cost, Terms


def define_commitment(s: Switching) -> Terms:
    """Write all that concerns a unit's status alone, with its costs."""
    units = s.units
    define_transitions(s)
    costs = [s.b.hourly(s.labels("status"), units["stand_by_cost"])]
    costs += [_per_event(s, s.labels(event), units[f"{event}_cost"]) for event in ("start_up", "shut_down")]
    return Terms(costs=costs + define_start_up_costs(s))


def amend_pypsa_commitment(b: Builder) -> Terms:
    """Replace PyPSA's rows by ours for the units that have fixed statuses or start-up costs by time off."""
    costs = []
    for component in COMMITTABLE:
        own = Committables(b.market, component).has_own_rules
        if not len((units := Committables(b.market, component, own)).names):
            continue
        if len(names := units.names[ever(units["p_nom_mod"] > 0)]):
            raise InputError(
                f"{component} {listing(map(repr, names))}: the status of a modular unit counts its modules, "
                "so it cannot be fixed or have start_up_costs."
            )
        waived = unreachable_stops(units, Ramps.of(b.system, component, units.at, units.was_on))
        _lift(b, units, "com-(up|down)-time", units.active)
        _lift(b, units, "p-ramp_limit_.*", waived)
        define_transitions(s := Switching.of(b, units))
        costs += define_start_up_costs(s)
    return Terms(costs=costs)


def define_transitions(s: Switching) -> None:
    """A start or a stop is exactly a change of status, and holds the unit for its minimum time."""
    units = s.units
    s.rows("transition", [(1, s.on), (-1, s.on.before(1, units.was_on)), (-1, s.start), (1, s.stop)], "=")
    for state, switch, sign, bound in (("up", s.start, -1, 0), ("down", s.stop, 1, 1)):
        lags = range(int(np.clip(units[f"min_{state}_time"].max(), 1, len(units.snapshot))))
        recent = [(units.is_bound(state, lag), switch.before(lag)) for lag in lags]
        s.rows(f"min_{state}_time", [*recent, (sign, s.on)], "<=", bound)


def define_start_up_costs(s: Switching) -> list[Cost]:
    """Charge each start as a hot one, and add to that by the stop that it is matched with, or by none.

    Discounts on a cold start would be the same program, but the simplex would start with all of them taken.
    """
    units, tables = s.units, s.units.start_up_costs
    is_stated = np.array([table is not None for table in tables])
    if not is_stated.any():
        return []
    hot, cold = np.transpose([(0.0, 0.0) if table is None else table[[0, -1], 1] for table in tables])
    discounts, lags = _discounts(s, cold)
    is_matched = discounts.max(axis=-1) > 0
    least = (np.where(is_matched, hot, cold) - units["start_up_cost"]) * is_stated
    costs = [_per_event(s, s.labels("start_up"), least)]
    if not is_matched.any():
        return costs
    sizes = np.concatenate([discounts > 0, is_matched[..., np.newaxis]], axis=-1)
    labels = s.b.parts(f"gtsp-{units.component}-start_after", units.names, 1.0 * sizes, "lag")
    *matches, first, unmatched = (Operand.free(each) for each in np.moveaxis(labels, -1, 0))
    kinds = [(1, each) for each in (*matches, first, unmatched)]
    s.rows("start_matched", [*kinds, (-1, s.start)], "=", 0, is_matched)
    if later := [match.before(-lag) for lag, match in zip(lags, matches, strict=True)]:
        is_used = np.any([each.may_be_one for each in later], axis=0)
        s.rows("stop_matched", [*((1, each) for each in later), (-1, s.stop)], "<=", 0, is_used)
    aheads = np.flatnonzero(ever(first.may_be_one.swapaxes(-1, -2)))
    s.rows("first_stop_matched", [(1, first.before(-int(k))) for k in aheads], "<=", 1, units.snapshot == 0)
    discounts = np.concatenate([discounts, np.zeros((*is_matched.shape, 1))], axis=-1)
    return [*costs, _per_event(s, labels, (cold - hot)[:, np.newaxis] - discounts)]


def _discounts(s: Switching, cold: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """What a start saves on a cold one, by (*frames, unit, stop), and how far back those stops lie.

    The last stop is the one before the first snapshot, and has no entry in the list.
    """
    units = s.units
    tables = {unit: table for unit, table in enumerate(units.start_up_costs) if table is not None}

    def discount(time_off: np.ndarray) -> np.ndarray:
        found = np.zeros(units.active.shape)
        for unit, table in tables.items():
            own = np.broadcast_to(time_off, found.shape)[..., unit]
            found[..., unit] = cold[unit] - start_up_cost_after(table, own)
        # A fixed start may come sooner than the minimum time allows.
        return found * s.start.may_be_one * ((time_off >= units["min_down_time"]) | (units.fixed == 1))

    longest = min(int(np.ceil(max(table[-1, 0] for table in tables.values()))), len(units.snapshot))
    by_lag = {lag: discount(np.array(lag)) * s.stop.before(lag).may_be_one for lag in range(1, longest)}
    by_lag = {lag: each for lag, each in by_lag.items() if each.any()}
    return np.stack([*by_lag.values(), discount(units.time_in("down") + units.snapshot)], axis=-1), [*by_lag]


def _per_event(s: Switching, labels: np.ndarray, cost: np.ndarray) -> Cost:
    """PyPSA weighs a start by its scenario alone."""
    probability = s.b.system.probability.to_numpy()
    return Cost(
        labels, cost * probability.reshape(probability.shape + (1,) * (labels.ndim - probability.ndim))
    )


def _lift(b: Builder, units: Committables, rows: str, where: np.ndarray) -> None:
    """Free some rows of PyPSA's constraints."""
    lifted = np.zeros(b.system.active(units.component).shape, dtype=bool)
    lifted[..., units.at] = where
    for name in [name for name in b.m.constraints if re.fullmatch(f"{units.component}-{rows}", name)] * bool(
        where.any()
    ):
        is_upper = (b.m.constraints[name].sign == "<=").any()
        b.set_bounds(name, units.component, lifted, np.inf if is_upper else -np.inf)
