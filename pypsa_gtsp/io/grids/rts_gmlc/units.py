"""The units of `gen.csv`: thermal ones, those that follow a series, and those with storage."""

from pathlib import Path
from typing import Any

import numpy as np
import pypsa

from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.io.grids.building import add_assets
from pypsa_gtsp.io.grids.rts_gmlc.files import SourceFile
from pypsa_gtsp.io.grids.rts_gmlc.series import StageSeries
from pypsa_gtsp.io.grids.thermal import ThermalUnit, add_thermal_units, whole_snapshots

_WITH_STORAGE = ("STORAGE", "CSP")
# Stands in the files for a time that does not apply.
_PLACEHOLDER = 9999


def add_units(n: pypsa.Network, gen: SourceFile, folder: Path, series: StageSeries, hours: float) -> None:
    # A blank would make a storage unit a free generator, or keep a unit out of the reserves.
    for header in ("Unit Type", "Category"):
        gen.require(header, gen.texts(header) != "", "is empty")
    names, types = gen.names("GEN UID"), _unit_types(gen)
    buses, carriers = gen.names("Bus ID", n.c.buses.static.index), gen.texts("Category")
    n.add("Carrier", list(dict.fromkeys(carriers)))
    places = [{"bus": bus, "carrier": carrier} for bus, carrier in zip(buses, carriers, strict=True)]
    highest, lowest = (series.of("Generator", f"{end} MW") for end in ("PMax", "PMin"))
    if unknown := set(highest).union(lowest).difference(names):
        raise InputError(
            f"{gen.table.source}: lacks the generators {listing(sorted(unknown))}, which have series."
        )
    p_max, p_min, vom = gen.numbers("PMax MW"), gen.numbers("PMin MW"), gen.numbers("VOM", 0.0)
    gen.require("PMin MW", p_min <= p_max, "is above PMax MW")
    has_storage, has_series = np.isin(types, _WITH_STORAGE), np.isin(names, [*highest, *lowest])
    burns_fuel = (gen.numbers("Fuel Price $/MMBTU", 0.0) * gen.numbers("HR_avg_0", 0.0) > 0) & (p_max > 0)
    gen.require("Fuel Price $/MMBTU", ~(burns_fuel & has_series), "is set for a unit that follows a series")
    add_thermal_units(n, _thermal_units(gen, np.flatnonzero(burns_fuel & ~has_storage), places, hours))
    others = {}
    for row in np.flatnonzero(~burns_fuel & ~has_storage):
        most, least = highest.get(names[row], p_max[row]), lowest.get(names[row], p_min[row])
        size = max(p_max[row], np.max(most))
        limits = {"p_nom": size, "p_max_pu": most / size, "p_min_pu": least / size} if size else {}
        others[names[row]] = places[row] | limits | {"marginal_cost": vom[row]}
    add_assets(n, "Generator", others)
    if has_storage.any():
        add_assets(n, "StorageUnit", _storage_units(gen, np.flatnonzero(has_storage), places, folder, series))


def _unit_types(gen: SourceFile) -> np.ndarray:
    return np.array([text.upper() for text in gen.texts("Unit Type")], dtype=object)


def _thermal_units(
    gen: SourceFile, rows: np.ndarray, places: list[dict[str, Any]], hours: float
) -> list[ThermalUnit]:
    def in_snapshots(header: str) -> np.ndarray:
        return whole_snapshots(gen.numbers(header), hours)

    names, fuel, p_min, p_max = (
        gen.names("GEN UID"),
        *map(gen.numbers, ("Fuel Price $/MMBTU", "PMin MW", "PMax MW")),
    )
    count = next(k for k in range(1, 100) if f"Output_pct_{k}" not in gen)
    points = (
        np.column_stack([gen.numbers(f"Output_pct_{k}", 0.0) for k in range(count)]) * p_max[:, np.newaxis]
    )
    rates = np.column_stack(
        [gen.numbers("HR_avg_0", 0.0), *(gen.numbers(f"HR_incr_{k}", 0.0) for k in range(1, count))]
    )
    # Heat rates are in BTU per kWh, and fuel is priced per million BTU.
    slopes = rates * fuel[:, np.newaxis] / 1000 + gen.numbers("VOM", 0.0)[:, np.newaxis]
    states, up, down = (
        ("Hot", "Warm", "Cold"),
        in_snapshots("Min Up Time Hr"),
        in_snapshots("Min Down Time Hr"),
    )
    times = np.column_stack([in_snapshots(f"Start Time {state} Hr") for state in states])
    starts = np.column_stack([gen.numbers(f"Start Heat {state} MBTU") * fuel for state in states])
    starts += gen.numbers("Non Fuel Start Cost $")[:, np.newaxis]
    ramp, stop = gen.numbers("Ramp Rate MW/Min") * 60 * hours, gen.numbers("Non Fuel Shutdown Cost $", 0.0)
    is_turbine, units = _unit_types(gen) == "CT", []
    for row in rows:
        is_used = np.diff(points[row], prepend=-1.0) > 0
        mw, cost = _curve(points[row, is_used], slopes[row, is_used], p_min[row], p_max[row])
        # Each unit starts on and free to stop, which any day allows.
        times_on = {"min_up_time": up[row], "min_down_time": down[row], "up_time_before": max(up[row], 1)}
        attributes = places[row] | times_on | {"shut_down_cost": stop[row]}
        start_up_costs = _start_up_costs(times[row], starts[row], down[row], _PLACEHOLDER / hours)
        ramps = dict.fromkeys(("up", "down"), ramp[row] or np.inf)
        units.append(
            ThermalUnit(
                names[row], attributes, mw, cost, start_up_costs, ramps, fast_start=bool(is_turbine[row])
            )
        )
    return units


def _curve(
    points: np.ndarray, slopes: np.ndarray, p_min: float, p_max: float
) -> tuple[np.ndarray, np.ndarray]:
    """The first slope is the mean up to the first point. The pieces at the ends reach the unit's limits."""
    cost = np.cumsum(np.diff(points, prepend=0.0) * slopes)
    mw = np.r_[p_min, points[1:-1].clip(p_min, p_max), p_max]
    below, above = (
        slopes[min(1, len(slopes) - 1)] * (mw - points[0]).clip(max=0),
        slopes[-1] * (mw - points[-1]).clip(0),
    )
    return mw[np.newaxis], (np.interp(mw, points, cost) + below + above)[np.newaxis]


def _start_up_costs(
    times: np.ndarray, costs: np.ndarray, min_down: int, never: float
) -> list[tuple[float, float]]:
    """From hot to cold. Of the states that a unit reaches at the same time, the coldest counts."""
    by_time = {max(time, min_down): cost for time, cost in zip(times, costs, strict=True) if time < never}
    steps = [(float(time), cost) for time, cost in sorted(by_time.items())]
    return [step for k, step in enumerate(steps) if not k or step[1] != steps[k - 1][1]] or [(1.0, costs[-1])]


def _storage_units(
    gen: SourceFile, rows: np.ndarray, places: list[dict[str, Any]], folder: Path, series: StageSeries
) -> dict[str, dict[str, Any]]:
    """A solar thermal plant is a storage unit that only the sun fills. It has no minimum or start-up cost."""
    file = SourceFile.of(folder, "storage.csv", "GEN UID")
    heads = {
        name: row for row, name in enumerate(file.texts("GEN UID")) if file.texts("position")[row] == "head"
    }
    volume, initial = (1000 * file.numbers(f"{each} Volume GWh") for each in ("Max", "Initial"))
    names, p_max, pump = gen.names("GEN UID"), gen.numbers("PMax MW"), gen.numbers("Pump Load MW", 0.0)
    efficiency = np.sqrt(gen.numbers("Storage Roundtrip Efficiency", 0.0) / 100)
    inflows, units = series.of("Generator", "Natural_Inflow"), {}
    for row in rows:
        if (head := heads.get(names[row])) is None or p_max[row] <= 0:
            raise file.table.error(f"has no head storage for {names[row]!r}, or that unit has no PMax MW")
        units[names[row]] = places[row] | {
            "p_nom": p_max[row],
            "p_min_pu": -pump[row] / p_max[row],
            "max_hours": volume[head] / p_max[row],
            "state_of_charge_initial": initial[head],
            "marginal_cost": gen.numbers("VOM", 0.0)[row],
            "inflow": inflows.get(file.texts("Storage")[head], inflows.get(names[row], 0.0)),
            **dict.fromkeys(("efficiency_store", "efficiency_dispatch"), efficiency[row] or 1.0),
        }
    return units
