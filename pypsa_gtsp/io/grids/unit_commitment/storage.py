"""UnitCommitment.jl's storage, which has costs and least rates in both directions."""

from typing import Any

import numpy as np
import pypsa

from pypsa_gtsp.io.grids.building import add_assets
from pypsa_gtsp.io.grids.unit_commitment.instance import InstanceEntry

_AT_ONCE = "Allow simultaneous charging and discharging"


def add_storage(n: pypsa.Network, instance: InstanceEntry, hours: float) -> None:
    """Each is a store at a bus of its own, with one link that charges it and one that discharges it."""
    stores, links = {}, {}
    for entry in instance.entries("Storage units"):
        if not entry.series(_AT_ONCE, True).all():
            raise entry.fault(_AT_ONCE, "is false, which cannot be represented")
        grid, own = entry.bus(n), f"{entry.name} storage"
        stores[entry.name] = {"bus": own} | _store(entry, hours)
        links[f"{entry.name} charge"] = {"bus0": grid, "bus1": own} | _link(entry, "charge", hours)
        links[f"{entry.name} discharge"] = {"bus0": own, "bus1": grid} | _link(entry, "discharge", hours)
    add_assets(n, "Bus", {store["bus"]: {} for store in stores.values()}, carrier="storage")
    add_assets(n, "Store", stores)
    add_assets(n, "Link", links)


def _store(entry: InstanceEntry, hours: float) -> dict[str, Any]:
    levels = {
        "min": entry.series("Minimum level (MWh)", 0.0).copy(),
        "max": entry.series("Maximum level (MWh)").copy(),
    }
    for (end, level), tighter in zip(levels.items(), (max, min), strict=True):
        level[-1] = tighter(level[-1], entry.number(f"Last period {end}imum level (MWh)", float(level[-1])))
    size, kept = levels["max"].max() or 1.0, 1 - entry.series("Loss factor", 0.0)
    return {
        "e_nom": size,
        **{f"e_{end}_pu": level / size for end, level in levels.items()},
        "standing_loss": 1 - kept ** (1 / hours),
        # PyPSA spares the initial level its first loss.
        "e_initial": entry.number("Initial level (MWh)", 0.0) * kept[0],
    }


def _link(entry: InstanceEntry, way: str, hours: float) -> dict[str, Any]:
    """The file gives rates and costs at the grid, and a link has them at its start."""
    if ((efficiency := entry.series(key := f"{way.title()} efficiency", 1.0)) <= 0).any():
        raise entry.fault(key, "is not positive")
    at_grid = efficiency if way == "discharge" else 1.0
    lowest, highest = entry.series(f"Minimum {way} rate (MW)", 0.0), entry.series(f"Maximum {way} rate (MW)")
    size = np.max(highest / at_grid) or 1.0
    return {
        "efficiency": efficiency,
        "p_nom": size,
        "p_min_pu": lowest / at_grid / size,
        "p_max_pu": highest / at_grid / size,
        "marginal_cost": entry.series(f"{way.title()} cost ($/MW)") * at_grid / hours,
        "committable": bool(lowest.any()),
    }
