"""The grid of a result as a drawing: where its buses lie, and which of them its branches join."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_gtsp.errors import InputError
from pypsa_gtsp.plot._common import MODE_NAMES, group
from pypsa_gtsp.plot._layout import graph_layout

_MOST_LABELS = 40
BRANCH_GROUPS = {"lines": "Line", "transformers": "Transformer", "links": "Link"}
BRANCH_COLOUR = "#9AA3AD"
_ALIKE = 1e-6


@dataclass(frozen=True, eq=False)
class Drawing:
    buses: pd.Index
    places: np.ndarray
    """By (bus, x or y)."""
    aspect: float
    """The length of a unit of y, in units of x."""
    branches: pd.MultiIndex
    """Of component and name."""
    ends: np.ndarray
    """By (branch, end): the position of its bus."""

    @classmethod
    def of(cls, result: xr.DataTree) -> Drawing:
        buses, tables = group(result, "buses", "lmp", "clear"), {}
        for name, component in BRANCH_GROUPS.items():
            data = result[name].to_dataset()
            data = data.isel(name=data.transmission.to_numpy().astype(bool)) if name == "links" else data
            tables[component] = pd.DataFrame({"bus0": data.bus0, "bus1": data.bus1}, data["name"].to_numpy())
        branches = pd.concat(tables)
        on_grid = buses.carrier.isin(["AC", "DC"]) | buses["name"].isin(branches.to_numpy().ravel())
        buses = buses.isel(name=on_grid.to_numpy()) if on_grid.any() else buses
        return cls.of_tables(buses.indexes["name"], np.column_stack([buses.x, buses.y]), branches)

    @classmethod
    def of_tables(cls, names: pd.Index, places: np.ndarray, branches: pd.DataFrame) -> Drawing:
        """`branches` holds `bus0` and `bus1` by component and name."""
        ends = np.column_stack([names.get_indexer(branches[end]) for end in branches])
        # PyPSA puts a bus without coordinates at the origin.
        if np.isnan(places).any() or (places == 0).all(axis=1).sum() > max(1, len(places) / 10):
            return cls(names, graph_layout(len(places), ends), 1.0, branches.index, ends)
        latitude = places[:, 1].mean()
        return cls(
            names,
            places,
            1 / np.cos(np.radians(latitude)) if abs(latitude) < 80 else 1.0,
            branches.index,
            ends,
        )

    @property
    def is_small(self) -> bool:
        """Whether there is room for the name of every bus."""
        return len(self.buses) <= _MOST_LABELS


def is_grid_bus(buses: Any) -> np.ndarray:
    """The AC and DC buses, or all buses if there are none of those."""
    on_grid = buses["carrier"].isin(["AC", "DC"]).to_numpy()
    return np.asarray(on_grid | ~on_grid.any())


def open_ends(below: Any, above: Any) -> str:
    """The ends of a colour bar that some values pass, as matplotlib names them."""
    return ("neither", "min", "max", "both")[int(below) + 2 * int(above)]


def colour_range(price: np.ndarray) -> tuple[float, float, str]:
    """On a large grid a few spikes would leave all other buses one colour."""
    price = price[np.isfinite(price)] if np.isfinite(price).any() else np.zeros(1)
    low, high = np.percentile(price, (2, 98) if len(price) > _MOST_LABELS else (0, 100))
    if high - low < _ALIKE:
        low, high = price.min() - 1, price.max() + 1
    below, above = price.min() < low - _ALIKE, price.max() > high + _ALIKE
    return low, high, open_ends(below, above)


def chosen_snapshots(buses: xr.Dataset, snapshot: Any) -> np.ndarray:
    """All of them, or the one that is named."""
    try:
        return np.atleast_1d(buses["snapshot"].sel({} if snapshot is None else {"snapshot": snapshot}))
    except KeyError:
        raise InputError(f"The result has no snapshot {snapshot!r}.") from None


def price_title(result: xr.DataTree, is_mean: bool) -> str:
    coords = result["buses"].coords
    mode = f" ({MODE_NAMES[coords['mode'].item()]})" if "mode" in coords else ""
    return f"{'Mean prices' if is_mean else 'Prices'} and binding branches{mode}"
