"""RTS-GMLC's folder as a network."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_gtsp.components import editing
from pypsa_gtsp.errors import InputError, listing, require_choice, warn
from pypsa_gtsp.io.grids.branches import add_branches
from pypsa_gtsp.io.grids.building import add_assets, add_rows, importing
from pypsa_gtsp.io.grids.ratings import add_ratings
from pypsa_gtsp.io.grids.rts_gmlc.files import SourceFile, as_names, find_file
from pypsa_gtsp.io.grids.rts_gmlc.series import DAY_AHEAD, REAL_TIME, StageSeries
from pypsa_gtsp.io.grids.rts_gmlc.units import add_units
from pypsa_gtsp.io.grids.thermal import LOAD_SHEDDING

_STAGES = {"day_ahead": DAY_AHEAD, "real_time": REAL_TIME}
_BASE_MVA = 100.0
_VALUE_OF_LOST_LOAD, _SHORTAGE_PRICE = 10_000.0, 4_000.0
_DISPOSAL = "surplus disposal"


def source_folder(folder: Path) -> Path | None:
    """The folder with `gen.csv`: this one, or its `SourceData`."""
    found = find_file(folder, "gen.csv") or find_file(folder, "SourceData/gen.csv")
    return found.parent if found else None


def read_rts_gmlc(
    folder: str | PathLike[str], start: Any = None, end: Any = None, stage: str = "day_ahead"
) -> pypsa.Network:
    """Read RTS-GMLC, or another system in its layout, with commitment, reserves and emergency ratings.

    Every thermal unit is on at the start, and may stop at once. Each bus with a load can shed it, and can
    dispose of a surplus, at 10,000 per MWh. A shortage of reserve costs 4,000 per MW and hour.

    Parameters
    ----------
    folder
        `SourceData`, or its parent.
    start, end
        The first and the last day. By default, all days that the series cover.
    stage
        "day_ahead" for hours, or "real_time" for five minutes.
    """
    require_choice("stage", stage, _STAGES)
    if not (source := source_folder(Path(folder))):
        raise InputError(f"{folder}: there is no gen.csv in it, or in a folder SourceData.")
    step, products = _settings(source, _STAGES[stage])
    series, hours = StageSeries(source, _STAGES[stage], step, start, end), step / pd.Timedelta(hours=1)
    gen = SourceFile.of(source, "gen.csv", "GEN UID")
    with importing(source):
        n = pypsa.Network(name="RTS-GMLC", snapshots=series.snapshots)
        n.snapshot_weightings = n.snapshot_weightings.astype(float) * hours
        peaks = _add_buses(n, SourceFile.of(source, "bus.csv", "Bus ID"), series)
        _add_branches(n, source)
        add_units(n, gen, source, series, hours)
        _add_reserves(n, gen, source, series, products)
        _add_last_resorts(n, peaks)
    return n


def _settings(source: Path, stage: str) -> tuple[pd.Timedelta, list[str]]:
    """The length of a snapshot, and the reserves of the stage."""
    file = SourceFile.of(source, "simulation_objects.csv", "Simulation_Parameters")
    settings = dict(zip(file.texts("Simulation_Parameters"), file.texts(stage), strict=True))
    if not (seconds := settings.get("Period_Resolution", "")).isdigit() or not int(seconds):
        raise file.table.error("has no Period_Resolution in whole seconds", file.column(stage))
    return pd.Timedelta(seconds=int(seconds)), as_names(settings.get("Reserve_Products", ""))


def _add_buses(n: pypsa.Network, file: SourceFile, series: StageSeries) -> dict[str, float]:
    """Spread each area's load over its buses. Return the peak of each bus that has a load."""
    names, areas, sizes = file.names("Bus ID"), file.texts("Area"), file.numbers("MW Load")
    place = {"x": file.numbers("lng", 0.0), "y": file.numbers("lat", 0.0)}
    add_rows(n, "Bus", pd.Index(names), v_nom=file.numbers("BaseKV"), area=areas, **place)
    by_area, totals = series.of("Area", "MW Load"), pd.Series(sizes).groupby(areas).sum()
    if empty := [area for area in by_area if not totals.get(area)]:
        raise file.table.error(
            f"has no MW Load in the areas {listing(empty)}, over which to spread their series"
        )
    loads = {
        bus: {"bus": bus, "p_set": by_area[area] * size / totals[area] if area in by_area else size}
        for bus, area, size in zip(names, areas, sizes, strict=True)
        if size
    }
    add_assets(n, "Load", loads)
    return {bus: np.max(load["p_set"]) for bus, load in loads.items()}


def _add_branches(n: pypsa.Network, source: Path) -> None:
    def ends(file: SourceFile) -> dict[str, np.ndarray]:
        return {
            "bus0": file.names("From Bus", n.c.buses.static.index),
            "bus1": file.names("To Bus", n.c.buses.static.index),
        }

    file = SourceFile.of(source, "branch.csv", "UID")
    required, optional = (
        {"x": "X", "rate": "Cont Rating"},
        {"r": "R", "b": "B", "tap": "Tr Ratio", "STE Rating": "STE Rating"},
    )
    columns = {key: file.numbers(header) for key, header in required.items()}
    columns |= {key: file.numbers(header, 0.0) for key, header in optional.items()}
    branches = pd.DataFrame(ends(file) | columns).assign(
        name=file.names("UID"), shift=0.0, active=True, v_ang_max=np.inf
    )
    add_branches(n, branches, _BASE_MVA)
    add_ratings(n, branches, "STE Rating" if "STE Rating" in file else None)
    if path := find_file(source, "dc_branch.csv"):
        file = SourceFile(path, "UID")
        sizes = {"p_nom": file.numbers("MW Load"), "p_min_pu": np.full(len(file), -1.0)}
        add_rows(n, "Link", pd.Index(file.names("UID")), **ends(file), **sizes)


def _add_reserves(
    n: pypsa.Network, gen: SourceFile, source: Path, series: StageSeries, products: list[str]
) -> None:
    """An eligible unit offers what it can ramp within the reserve's timeframe, at no price."""
    if not products:
        return
    file, areas = SourceFile.of(source, "reserves.csv", "Reserve Product"), n.c.buses.static.area
    names, seconds, mw = (
        file.names("Reserve Product"),
        file.numbers("Timeframe (sec)"),
        file.numbers("Requirement (MW)"),
    )
    regions, categories = file.texts("Eligible Regions"), file.texts("Eligible Device SubCategories")
    directions = file.names("Direction", ("Up", "Down"))
    units, ramps, has_size = gen.names("GEN UID"), gen.numbers("Ramp Rate MW/Min"), gen.numbers("PMax MW") > 0
    if absent := [product for product in products if not any(_is_of(product, name) for name in names)]:
        warn(f"{file.table.source}: has no row for the reserves {listing(absent)}, so they are left out.")
    for row, name in enumerate(names):
        if not any(_is_of(product, name) for product in products):
            continue
        buses = areas.index[areas.isin(as_names(regions[row]))]
        requirement = {
            "mw": series.of("Reserve", "Requirement").get(name, mw[row]),
            "direction": directions[row].lower(),
        }
        editing.add(
            n, "Reserve", name, requirement | {"buses": list(buses), "shortage_price": _SHORTAGE_PRICE}
        )
        may_offer = (
            np.isin(gen.texts("Category"), as_names(categories[row]))
            & np.isin(gen.texts("Bus ID"), buses)
            & has_size
        )
        offers = {
            "reserve": name,
            "unit": list(units[may_offer]),
            "mw": list(ramps[may_offer] * seconds[row] / 60),
        }
        if may_offer.any():
            editing.add(n, "ReserveOffer", [f"{unit} {name}" for unit in units[may_offer]], offers)
        else:
            warn(f"{file.table.source}: no unit is eligible for {name}, so all of that reserve is short.")


def _is_of(product: str, reserve: str) -> bool:
    """A product of the stage stands for all of its regions' reserves."""
    return reserve == product or reserve.startswith(f"{product}_")


def _add_last_resorts(n: pypsa.Network, peaks: dict[str, float]) -> None:
    sizes = {bus: {"bus": bus, "p_nom": peak} for bus, peak in peaks.items() if peak > 0}
    n.add("Carrier", [LOAD_SHEDDING, _DISPOSAL])
    shedding = {"carrier": LOAD_SHEDDING, "marginal_cost": _VALUE_OF_LOST_LOAD}
    add_assets(n, "Generator", {f"{bus} shedding": row for bus, row in sizes.items()}, **shedding)
    disposal = {
        "carrier": _DISPOSAL,
        "marginal_cost": -_VALUE_OF_LOST_LOAD,
        "p_min_pu": -1.0,
        "p_max_pu": 0.0,
    }
    add_assets(n, "Generator", {f"{bus} disposal": row for bus, row in sizes.items()}, **disposal)
