"""Make zones from a label on each bus."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_gtsp.components import editing
from pypsa_gtsp.components.parsing import is_unset
from pypsa_gtsp.components.references import static_table
from pypsa_gtsp.components.values import Text
from pypsa_gtsp.errors import InputError, listing, suggestion, warn
from pypsa_gtsp.grid import Topology
from pypsa_gtsp.market import Market, System
from pypsa_gtsp.zonal.zones import has_branch


def add_zones(n: pypsa.Network, labels: Any) -> None:
    system = Market.of(n).system
    label = _by_bus(system, labels)
    if len(bare := system.buses[has_branch(system) & (label == "")]):
        raise InputError(f"Bus {listing(map(repr, bare))}: it has a line or transformer, but no label.")
    island = Topology(system.grid, system.grid.in_service.max(axis=0)).island
    table = pd.DataFrame({"label": label, "island": island}, system.buses)[system.on_grid & (label != "")]
    if table.empty:
        raise InputError("No grid bus has a label, so there is no zone to add.")
    zones: dict[str, list[str]] = {}
    taken, splits = set(table.label), []
    for name, rows in table.groupby("label", sort=False):
        parts = sorted(
            (list(part.index) for _, part in rows.groupby("island", sort=False)), key=len, reverse=True
        )
        names = [str(name), *_free_names(str(name), len(parts) - 1, taken)]
        zones |= dict(zip(names, parts, strict=True))
        if len(parts) > 1:
            splits.append(f"{name!r} into {listing(map(repr, names))}")
    editing.add(n, "Zone", list(zones), {"buses": list(zones.values())})
    if splits:
        warn(
            "A zone must lie in one island, so these labels are split, "
            f"largest part first: {'; '.join(splits)}."
        )


def _by_bus(system: System, labels: Any) -> np.ndarray:
    """Each bus's label, or "" for none."""
    if isinstance(labels, str):
        buses = static_table(system.n, "Bus")
        if labels not in buses:
            raise InputError(f"n.buses has no column {labels!r}.{suggestion(labels, buses.columns)}")
        labels = buses[labels]
    if not isinstance(labels, pd.Series | Mapping):
        raise InputError("labels must be the name of a column of n.buses, or a Series or dict by bus.")
    given = pd.Series(labels, dtype=object).rename(str)
    if len(twice := given.index[given.index.duplicated()].unique()):
        raise InputError(f"Bus {listing(map(repr, twice))}: it has more than one label.")
    if len(unknown := given.index.difference(system.buses)):
        raise InputError(f"The network has no Bus {listing(map(repr, unknown))}.")
    return np.array([_text(bus, label) for bus, label in given.reindex(system.buses).items()], dtype=object)


def _text(bus: object, label: Any) -> str:
    try:
        return "" if is_unset(label) else Text().parse(label)
    except ValueError:
        raise InputError(f"Bus {bus!r}: its label {label!r} is not a name.") from None


def _free_names(label: str, count: int, taken: set[str]) -> list[str]:
    numbered = (f"{label} {number}" for number in range(2, 2 + count + len(taken)))
    return [name for name in numbered if name not in taken][:count]
