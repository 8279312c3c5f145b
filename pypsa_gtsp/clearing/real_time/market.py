"""Set up the real-time market of a network."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pypsa
import xarray as xr

from pypsa_gtsp.arrays import ever
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.real_time.day_ahead import DayAheadSchedule
from pypsa_gtsp.components.kinds.commitment import COMMITTABLE
from pypsa_gtsp.errors import listing, raise_faults, warn
from pypsa_gtsp.market import DISPATCHABLE, NOMINAL, STORAGE, Market, System
from pypsa_gtsp.market.commitments import Committables, with_imposed_statuses
from pypsa_gtsp.market.initial_state import set_initial_state
from pypsa_gtsp.market.offers import NEGLIGIBLE_MW
from pypsa_gtsp.market.real_time import cannot_run, in_real_time, real_time_network, with_day_ahead_levels
from pypsa_gtsp.settlement.markets.pairing import Nesting, require_day_ahead, require_same_buses

HELD_DOWN = {component: f"{component} held down" for component in (*DISPATCHABLE, "StorageUnit")}
"""The keys in `Market.earlier` of where a unit is not available for its day-ahead output."""


def real_time_market(n: pypsa.Network, options: Options, day_ahead: xr.DataTree) -> Market:
    require_day_ahead(day_ahead)
    market = replace(options, cyclic=None).market_of(real_time_network(n))
    system = market.system
    require_same_buses(day_ahead["buses"].indexes["name"], system.buses)
    schedule = DayAheadSchedule(
        day_ahead, system, Nesting.of(day_ahead, system.frames, system.snapshot_hours)
    )
    raise_faults(list(_choices_of_the_long_run(system)))
    _warn_of_lost_statuses(schedule)
    statuses = {c: _statuses(market, schedule, c) for c in COMMITTABLE if system.is_committable(c).any()}
    levels = {c: schedule.levels(c) for c in STORAGE if len(system.names(c))}
    held = {key: each for c, key in HELD_DOWN.items() if (each := _is_held_down(market, schedule, c)).any()}
    set_initial_state(system, schedule.initial_state())
    market = with_day_ahead_levels(with_imposed_statuses(market, statuses), levels)
    return in_real_time(market.with_earlier(held), options.window)


def _choices_of_the_long_run(system: System) -> Iterator[str]:
    def named(component: str, which: np.ndarray, fault: str) -> Iterator[str]:
        if len(names := system.names(component)[ever(which & system.modelled(component))]):
            yield f"{component} {listing(map(repr, names))}: {fault}."

    for component in NOMINAL:
        yield from named(
            component,
            system.is_extendable(component),
            "nothing can be built in real time. Fix its size with n.optimize.fix_optimal_capacities()",
        )
    for component in DISPATCHABLE:
        yield from named(
            component,
            system.dense(component, "maintainable") > 0,
            "maintenance cannot be planned in real time. State it in p_max_pu",
        )
    yield from named(
        "Process", system.is_committable("Process"), "its day-ahead status cannot be kept. Make it a Link"
    )


def _warn_of_lost_statuses(schedule: DayAheadSchedule) -> None:
    for component in COMMITTABLE:
        system = schedule.system
        is_lost = schedule.was_committable(component) & ~system.is_committable(component)
        if len(names := system.names(component)[is_lost & ever(system.modelled(component))]):
            warn(
                f"{component} {listing(map(repr, names))} is committable only in the day-ahead market, so in "
                "real time it has no status to keep, and gets no uplift."
            )


def _statuses(market: Market, schedule: DayAheadSchedule, component: str) -> np.ndarray:
    """By (*frames, name), and NaN where free. `commitment=` overrules the day-ahead result."""
    units, status = Committables(market, component), schedule.status(component)
    own = np.where(units.is_fast_start & (status[..., units.at] == 0), np.nan, status[..., units.at])
    own = np.where(np.isnan(units.imposed), own, units.imposed)
    status[..., units.at] = np.where(cannot_run(units["p_min_pu"], units["p_max_pu"]), 0.0, own)
    return status


def _is_held_down(market: Market, schedule: DayAheadSchedule, component: str) -> np.ndarray:
    system = market.system
    lowest, highest = system.dispatch_range(component, system.dense(component, "p_nom"))
    is_off = cannot_run(system.dense(component, "p_min_pu"), system.dense(component, "p_max_pu"))
    if component in COMMITTABLE:
        units = Committables(replace(market, earlier={}), component)
        is_off[..., units.at] |= units.fixed == 0
    p = schedule.dispatch(component)
    return np.abs(p) > np.where(is_off, 0.0, np.where(p > 0, highest, -lowest).clip(0)) + 10 * NEGLIGIBLE_MW
