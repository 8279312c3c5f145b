"""The map of prices."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from pypsa_gtsp.errors import InputError
from pypsa_gtsp.plot._common import INK, MODE_STYLES, RED, axes, chart, node, shortened
from pypsa_gtsp.plot._layout import graph_layout
from pypsa_gtsp.settlement.summary import over_horizon

_MOST_LABELS = 40
_PRICED = 1e-6
_BRANCH = "#9AA3AD"


@chart
def price_map(result: xr.DataTree, snapshot: Any = None, *, ax: Axes | None = None) -> Axes:
    """Map the price of each grid bus, with the branches whose limits bind, after outages too.

    Parameters
    ----------
    result
        One clearing.
    snapshot
        One snapshot. By default prices are means, and a branch is marked if it ever binds.
    ax
        Axes to draw on; new ones by default. Buses without coordinates get a graph layout.
    """
    buses = node(result, "buses", "lmp", "clear")
    when = {"snapshot": buses["snapshot"].to_numpy() if snapshot is None else _one(buses, snapshot)}
    branches = _branches(result, when)
    ends_of_branches = buses["name"].isin(branches[["bus0", "bus1"]].to_numpy().ravel())
    on_grid = buses.carrier.isin(["AC", "DC"]) | ends_of_branches
    buses = buses.isel(name=on_grid.to_numpy()) if on_grid.any() else buses
    price, names = over_horizon(buses.lmp.sel(when), result).to_numpy(), buses.indexes["name"]
    ends = np.column_stack([names.get_indexer(branches[end]) for end in ("bus0", "bus1")])

    is_mean = len(when["snapshot"]) > 1
    mode = f" ({MODE_STYLES[buses['mode'].item()][0]})" if "mode" in buses.coords else ""
    ax = axes(ax, f"{'Mean prices' if is_mean else 'Prices'} and binding branches{mode}", height=6)
    places = _places(ax, buses, ends)
    few = len(names) <= _MOST_LABELS
    binds = branches.binds.to_numpy(bool)
    ax.add_collection(
        LineCollection(list(places[ends[~binds]]), colors=_BRANCH, linewidths=1.6 if few else 0.6, zorder=1)
    )
    if binds.any():
        style: dict[str, Any] = {
            "linewidths": 4 if few else 2.2,
            "zorder": 1.5 if few else 3,
            "capstyle": "round",
        }
        ax.add_collection(LineCollection(list(places[ends[binds]]), colors=RED, label="Limit binds", **style))
        ax.legend(loc="lower right", bbox_to_anchor=(1, -0.05))
    low, high, extend = _colour_range(price)
    size = 330 if few else np.clip(12_000 / len(names), 3, 60)
    dots = ax.scatter(
        places[:, 0],
        places[:, 1],
        c=price,
        s=size,
        vmin=low,
        vmax=high,
        cmap="viridis",
        linewidths=0,
        zorder=2,
    )
    ax.figure.colorbar(dots, ax=ax, label="Price per MWh", shrink=0.7, extend=extend)
    for name, place, shade in zip(names, places, (price - low) / (high - low), strict=True) if few else ():
        if len(name) <= 3:
            ax.annotate(
                name, place, ha="center", va="center", size=8, color="white" if shade < 0.6 else "black"
            )
        else:
            ax.annotate(
                shortened(name), place, (0, 11), textcoords="offset points", ha="center", size=8, color=INK
            )
    ax.margins(0.06 if few else 0.02)
    ax.set_axis_off()
    return ax


def _one(buses: xr.Dataset, snapshot: Any) -> np.ndarray:
    try:
        return np.atleast_1d(buses["snapshot"].sel(snapshot=snapshot).to_numpy())
    except KeyError:
        raise InputError(f"The result has no snapshot {snapshot!r}.") from None


def _branches(result: xr.DataTree, when: dict[str, np.ndarray]) -> pd.DataFrame:
    rows = result["contingencies"].to_dataset()
    priced = (abs(rows.shadow_price) > _PRICED) & rows["snapshot"].isin(when["snapshot"])
    tables = []
    for name, component in {"lines": "Line", "transformers": "Transformer", "links": "Link"}.items():
        data = result[name].to_dataset()
        data = data.isel(name=data.transmission.to_numpy().astype(bool)) if name == "links" else data
        prices = abs(data.shadow_price.sel(when))
        binds = (prices > _PRICED).any([dim for dim in prices.dims if dim != "name"])
        binds = binds | data["name"].isin(
            rows.branch.to_numpy()[(priced & (rows.component == component)).to_numpy()]
        )
        tables.append(pd.DataFrame({"bus0": data.bus0, "bus1": data.bus1, "binds": binds}))
    return pd.concat(tables)


def _places(ax: Axes, buses: xr.Dataset, ends: np.ndarray) -> np.ndarray:
    places = np.column_stack([buses.x, buses.y])
    # PyPSA puts a bus without coordinates at the origin.
    if np.isnan(places).any() or (places == 0).all(axis=1).sum() > max(1, len(places) / 10):
        ax.set_aspect("equal", "datalim")
        return graph_layout(len(places), ends)
    latitude = places[:, 1].mean()
    ax.set_aspect(1 / np.cos(np.radians(latitude)) if abs(latitude) < 80 else 1, "datalim")
    return places


def _colour_range(price: np.ndarray) -> tuple[float, float, str]:
    """On a large grid a few spikes would leave all other buses one colour."""
    price = price[np.isfinite(price)] if np.isfinite(price).any() else np.zeros(1)
    low, high = np.percentile(price, (2, 98) if len(price) > _MOST_LABELS else (0, 100))
    if high - low < _PRICED:
        low, high = price.min() - 1, price.max() + 1
    below, above = price.min() < low - _PRICED, price.max() > high + _PRICED
    return low, high, ("neither", "min", "max", "both")[below + 2 * above]
