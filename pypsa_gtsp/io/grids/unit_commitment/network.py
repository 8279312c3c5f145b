"""An instance of UnitCommitment.jl as a network. Its costs are per time step, and ours are per hour."""

from collections import defaultdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_gtsp.components import editing
from pypsa_gtsp.io.grids.building import add_assets, importing
from pypsa_gtsp.io.grids.thermal import LOAD_SHEDDING, ThermalUnit, add_thermal_units, whole_snapshots
from pypsa_gtsp.io.grids.unit_commitment.instance import InstanceEntry, load_instance
from pypsa_gtsp.io.grids.unit_commitment.storage import add_storage

_OLD_RESERVE, _OLD_NAME = "Spinning (MW)", "spinning"
_MOST_STEPS = 1_000_000
_RAMPS = {"up": "Ramp up", "down": "Ramp down", "start_up": "Startup", "shut_down": "Shutdown"}


def read_unit_commitment(path: str | PathLike[str]) -> pypsa.Network:
    """Read an instance of UnitCommitment.jl. Clear it with `outages="listed"`.

    The snapshots are numbered from 0. Each bus with a load gets a generator "<bus> shedding" at the
    instance's penalty. Anything that has no counterpart here, such as a flexible-ramp reserve, is refused.

    Parameters
    ----------
    path
        A JSON file, plain or gzipped, of any version up to 0.4.
    """
    file = Path(path)
    with importing(file):
        instance, n = (
            InstanceEntry(load_instance(file), "the file"),
            pypsa.Network(name=file.name.split(".")[0]),
        )
        instance.get("SOURCE", None), instance.get("LICENSE", None)
        parameters = InstanceEntry(instance.get("Parameters"), "Parameters")
        instance.steps, hours = _horizon(parameters)
        parameters.steps = instance.steps
        n.set_snapshots(range(instance.steps))
        n.snapshot_weightings = n.snapshot_weightings.astype(float) * hours
        _add_buses(n, instance, parameters.series("Power balance penalty ($/MW)", 1000.0) / hours)
        parameters.require_read()
        _add_lines(n, instance, hours)
        offers = _add_generators(n, instance, hours)
        add_storage(n, instance, hours)
        _add_bids(n, instance, hours)
        _add_reserves(n, instance, offers, hours)
        _add_contingencies(n, instance)
        instance.require_read()
    return n


def _horizon(parameters: InstanceEntry) -> tuple[int, float]:
    """The number of time steps, and the hours of each."""
    for label in ("Version", "Scenario name", "Scenario weight"):
        parameters.get(label, None)
    step = parameters.number("Time step (min)", 60)
    if "Time horizon (min)" in parameters:
        minutes = parameters.number("Time horizon (min)")
    else:
        minutes = 60 * parameters.number("Time (h)" if "Time (h)" in parameters else "Time horizon (h)")
    if not (step > 0 and 1 <= minutes / step <= _MOST_STEPS and minutes % step == 0):
        raise ValueError(f"a horizon of {minutes:g} minutes cannot be cut into time steps of {step:g}")
    return int(minutes // step), step / 60


def _add_buses(n: pypsa.Network, instance: InstanceEntry, penalty: np.ndarray) -> None:
    loads = {bus.name: bus.series("Load (MW)") for bus in instance.entries("Buses")}
    if not loads:
        raise ValueError("has no 'Buses'")
    n.add("Bus", list(loads))
    n.add("Carrier", LOAD_SHEDDING)
    add_assets(n, "Load", {bus: {"bus": bus, "p_set": load} for bus, load in loads.items() if load.any()})
    shedding = {
        f"{bus} shedding": {
            "bus": bus,
            "p_nom": peak,
            "p_max_pu": load.clip(0) / peak,
            "marginal_cost": penalty,
        }
        for bus, load in loads.items()
        if (peak := load.max()) > 0
    }
    add_assets(n, "Generator", shedding, carrier=LOAD_SHEDDING)


def _add_lines(n: pypsa.Network, instance: InstanceEntry, hours: float) -> None:
    lines, emergency, penalties = {}, {}, []
    for line in instance.entries("Transmission lines"):
        line.get("Reactance (ohms)", None)
        if not (susceptance := line.number("Susceptance (S)")):
            raise line.fault("Susceptance (S)", "is 0")
        normal, after = (line.series(f"{state} flow limit (MW)", np.inf) for state in ("Normal", "Emergency"))
        size, penalty = normal.max(), line.number("Flow limit penalty ($/MW)", 5000.0) / hours
        ends = {"bus0": line.bus(n, "Source bus"), "bus1": line.bus(n, "Target bus")}
        lines[line.name] = ends | {
            "x": 1 / susceptance,
            "s_nom": size,
            "s_max_pu": normal / size if 0 < size < np.inf else 1.0,
        }
        if np.isfinite([normal, after]).any():
            emergency[line.name] = after
            penalties.append(penalty)
    add_assets(n, "Line", lines)
    if emergency:
        ratings = {"branch": list(emergency), "emergency_mw": _by_name(n, emergency), "penalty": penalties}
        editing.add(n, "Rating", list(emergency), ratings)


def _add_generators(
    n: pypsa.Network, instance: InstanceEntry, hours: float
) -> dict[str, list[tuple[str, str]]]:
    """Return the units that may hold each reserve."""
    thermal, profiled, offers = [], {}, defaultdict(list)
    has_one_reserve = isinstance(reserves := instance.get("Reserves", {}), dict) and _OLD_RESERVE in reserves
    for entry in instance.entries("Generators"):
        if (sort := str(entry.get("Type", "thermal")).lower()) == "profiled":
            highest, lowest = entry.series("Maximum power (MW)"), entry.series("Minimum power (MW)", 0.0)
            size, cost = np.abs([lowest, highest]).max() or 1.0, entry.series("Cost ($/MW)") / hours
            limits = {"p_nom": size, "p_min_pu": lowest / size, "p_max_pu": highest / size}
            profiled[entry.name] = {"bus": entry.bus(n), "marginal_cost": cost, **limits}
        elif sort == "thermal":
            thermal.append(unit := _thermal_unit(n, entry, hours))
            is_eligible = entry.number("Provides spinning reserves?", True) and has_one_reserve
            for reserve in [_OLD_NAME] if is_eligible else entry.names("Reserve eligibility"):
                offers[reserve].append(unit.asset)
        else:
            raise entry.fault("Type", "is neither 'Thermal' nor 'Profiled'")
    add_thermal_units(n, thermal)
    add_assets(n, "Generator", profiled)
    return offers


def _thermal_unit(n: pypsa.Network, entry: InstanceEntry, hours: float) -> ThermalUnit:
    def in_steps(time: float) -> int:
        return int(whole_snapshots(time, hours))

    mw, cost = entry.points("Production cost curve (MW)"), entry.points("Production cost curve ($)") / hours
    if mw.shape != cost.shape or (np.diff(mw) < 0).any() or not np.isfinite([mw, cost]).all():
        raise entry.fault("Production cost curve (MW)", "must rise, and have a finite cost for each point")
    delays, costs = entry.points("Startup delays (h)", [1]), entry.points("Startup costs ($)", [0.0])
    if delays.shape != costs.shape or np.ptp([delays, costs], axis=1).any() or (np.diff(delays) <= 0).any():
        raise entry.fault("Startup delays (h)", "must rise, and have one constant cost for each delay")
    if not (initial := entry.number("Initial status (h)")):
        raise entry.fault("Initial status (h)", "is 0, so the unit is neither on nor off")
    attributes = {
        "bus": entry.bus(n),
        "min_up_time": in_steps(entry.number("Minimum uptime (h)", 1)),
        "min_down_time": in_steps(entry.number("Minimum downtime (h)", 1)),
        "up_time_before": in_steps(max(initial, 0)),
        "down_time_before": in_steps(max(-initial, 0)),
        "p_init": entry.number("Initial power (MW)"),
    }
    status, must_run = (
        entry.series("Commitment status", np.nan, has_gaps=True),
        entry.series("Must run?", False) > 0,
    )
    if (must_run & (status == 0)).any():
        raise entry.fault("Must run?", "contradicts its 'Commitment status'")
    status = np.where(must_run, 1.0, status)
    ramps = {key: entry.number(f"{word} limit (MW)", np.inf) for key, word in _RAMPS.items()}
    starts = list({in_steps(delay): price for delay, price in zip(delays[0], costs[0], strict=True)}.items())
    return ThermalUnit(
        entry.name, attributes, mw, cost, [*starts], ramps, None if np.isnan(status).all() else status
    )


def _add_bids(n: pypsa.Network, instance: InstanceEntry, hours: float) -> None:
    buses, mw, price = {}, {}, {}
    for load in instance.entries("Price-sensitive loads"):
        buses[load.name], mw[load.name] = load.bus(n), load.series("Demand (MW)")
        price[load.name] = load.series("Revenue ($/MW)") / hours
    if buses:
        editing.add(
            n,
            "Bid",
            list(buses),
            {"bus": list(buses.values()), "mw": _by_name(n, mw), "price": _by_name(n, price)},
        )


def _add_reserves(
    n: pypsa.Network, instance: InstanceEntry, offers: dict[str, list[tuple[str, str]]], hours: float
) -> None:
    mw, penalties = {}, []
    if _OLD_RESERVE in (section := InstanceEntry(instance.get("Reserves", {}), "Reserves", instance.steps)):
        mw[_OLD_NAME], penalties = section.series(_OLD_RESERVE), [-1.0]
        section.require_read()
    for reserve in () if mw else instance.entries("Reserves"):
        if str(sort := reserve.get("Type")).lower() != "spinning":
            raise reserve.fault("Type", f"is {sort!r}, but only a spinning reserve can be represented")
        mw[reserve.name] = reserve.series("Amount (MW)")
        penalties.append(reserve.number("Shortfall penalty ($/MW)", -1))
    if unknown := set(offers) - set(mw):
        raise ValueError(f"a generator is eligible for the unknown reserve {min(unknown)!r}")
    if mw:
        prices = [np.inf if penalty < 0 else penalty / hours for penalty in penalties]
        editing.add(n, "Reserve", list(mw), {"mw": _by_name(n, mw), "shortage_price": prices})
    for name, units in offers.items():
        editing.add(
            n, "ReserveOffer", [f"{unit} {name}" for _, unit in units], {"reserve": name, "unit": units}
        )


def _add_contingencies(n: pypsa.Network, instance: InstanceEntry) -> None:
    lost = {
        each.name: (
            [("Line", line) for line in each.names("Affected lines")],
            each.names("Affected generators"),
        )
        for each in instance.entries("Contingencies")
    }
    if lost := {name: pair for name, pair in lost.items() if any(pair)}:
        lines, generators = ([each or None for each in column] for column in zip(*lost.values(), strict=True))
        editing.add(
            n,
            "Contingency",
            list(lost),
            {"branches": lines} | ({"generators": generators} if any(generators) else {}),
        )


def _by_name(n: pypsa.Network, values: dict[str, np.ndarray]) -> Any:
    """A table by snapshot if any of them varies, and otherwise a list."""
    table = pd.DataFrame(values, n.snapshots)
    return table if (table != table.iloc[0]).any(axis=None) else table.iloc[0].tolist()
