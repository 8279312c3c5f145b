"""Maps of prices, of shift factors and of transfer capability."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.plot._common import GREEN, INK, RED, axes, chart, group, shortened, wrapped
from pypsa_gtsp.plot._grid import (
    BRANCH_COLOUR,
    Drawing,
    chosen_snapshots,
    colour_range,
    open_ends,
    price_title,
)
from pypsa_gtsp.settlement.constraints import Constraints
from pypsa_gtsp.settlement.summary import over_horizon
from pypsa_gtsp.settlement.words import named, outage_words


@chart
def price_map(result: xr.DataTree, snapshot: Any = None, *, ax: Axes | None = None) -> Axes:
    """Map the price of each grid bus, and mark the branches whose limits bind, with or without an outage.

    Parameters
    ----------
    result
        One clearing.
    snapshot
        One snapshot. By default prices are means, and a branch is marked if it ever binds.
    ax
        Axes to draw on; new ones by default. Buses without coordinates get a graph layout.
    """
    buses, drawing = group(result, "buses", "lmp", "clear"), Drawing.of(result)
    when = {"snapshot": chosen_snapshots(buses, snapshot)}
    price = over_horizon(buses.lmp.sel(when).sel(name=drawing.buses), result).to_numpy()
    ax = axes(ax, price_title(result, len(when["snapshot"]) > 1), height=6)
    _draw_branches(ax, drawing, drawing.branches.isin(_binding(result, when["snapshot"])), RED, "Limit binds")
    _draw_buses(ax, drawing, price, colour_range(price), "viridis", "Price per MWh")
    return ax


@chart
def shift_factor_map(result: xr.DataTree, factors: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """Map how much of one MW injected at each bus flows on one branch, from its bus0 to its bus1.

    Parameters
    ----------
    result
        Any clearing of the network, which holds its buses and branches.
    factors
        What `n.gtsp.shift_factors` returns for one branch or flowgate, and any outage.
    ax
        Axes to draw on; new ones by default.
    """
    if not isinstance(factors, xr.DataArray) or not {"bus", "branch", "outage"} <= set(factors.coords):
        raise InputError("This chart takes the result of clear, and then that of shift_factors.")
    if factors["branch"].size != 1:
        raise InputError(
            f"Choose one branch first, with .sel(branch=...): there are {listing(factors.branch.data)}."
        )
    drawing, factors = Drawing.of(result), factors.squeeze([dim for dim in factors.dims if dim != "bus"])
    if len(unknown := drawing.buses.difference(factors.indexes["bus"])):
        raise InputError(
            f"The shift factors are not of this result's grid: they lack the bus {listing(unknown)}."
        )
    component, outage = factors.component.item(), factors.outage.item()
    branch = component, factors.branch.item().removeprefix(f"{component}:")
    # The factors may be for an outage that this clearing did not count.
    after = outage and f" after {outage_words(result, counted=False)(outage)}"
    ax = axes(ax, wrapped(f"Shift factors of {named(*branch)}{after}", 66), height=6)
    is_own = drawing.branches.isin([branch])
    ends = " to ".join(drawing.buses[drawing.ends[is_own].ravel()])
    _draw_branches(ax, drawing, is_own, GREEN, f"{named(*branch)}, from {ends}")
    values = factors.sel(bus=drawing.buses).to_numpy()
    low, high, _ = colour_range(values) if np.ptp(values) > 1e-6 else (-1.0, 1.0, "")
    size = max(abs(low), abs(high))
    extend = open_ends(values.min() < -size, values.max() > size)
    _draw_buses(ax, drawing, values, (-size, size, extend), "coolwarm", "MW of flow per MW injected")
    return ax


@chart
def capability_map(capability: xr.Dataset, snapshot: Any = None, *, ax: Axes | None = None) -> Axes:
    """Map how much more each bus can send to the sink, with the branches that set those limits.

    Parameters
    ----------
    capability
        What `n.gtsp.transfer_capability` returns for a list of buses.
    snapshot
        One snapshot. By default each bus shows its least capability over all snapshots and scenarios.
    ax
        Axes to draw on; new ones by default.
    """
    if (
        not isinstance(capability, xr.Dataset)
        or "grid" not in capability.attrs
        or "source" not in capability.dims
    ):
        raise InputError("This chart takes the result of transfer_capability for a list of buses.")
    grid = json.loads(capability.attrs["grid"])
    branches = pd.DataFrame(grid["branches"], columns=["component", "name", "bus0", "bus1"])
    drawing = Drawing.of_tables(
        pd.Index(grid["buses"]), np.array(grid["places"], float), branches.set_index(["component", "name"])
    )
    if "snapshot" in capability.dims:
        capability = capability.sel(snapshot=chosen_snapshots(capability, snapshot))
    frames = [dim for dim in capability.mw.dims if dim != "source"]
    least = capability.isel(capability.mw.argmin(frames)) if frames else capability
    is_least = capability.mw.size > least.mw.size
    title = f"{'Least transfer' if is_least else 'Transfer'} capability to {capability.sink.item()}"
    ax = axes(ax, wrapped(title, 66), height=6)
    mw = least.mw.to_series().reindex(drawing.buses).to_numpy()
    # On a large grid nearly every branch limits some bus, so only those that leave no room are marked.
    limiting = least if drawing.is_small else least.isel(source=least.mw.to_numpy() <= 0)
    is_limit = drawing.branches.isin(list(zip(limiting.component.data, limiting.branch.data, strict=True)))
    _draw_branches(ax, drawing, is_limit, INK, "Sets a limit" if drawing.is_small else "Has no room")
    is_finite = np.isfinite(mw) & (mw > 0)
    high = colour_range(np.r_[0.0, mw[is_finite]])[1]
    colours = colormaps["viridis"].with_extremes(under=RED, bad=BRANCH_COLOUR)
    shown = np.where(mw <= 0, -high, np.minimum(mw, 2 * high))
    extend = open_ends((shown < 0).any(), (shown > high).any())
    _draw_buses(
        ax,
        drawing,
        shown,
        (0.0, high, extend),
        colours,
        "MW" + "; orange means no capability" * bool((shown < 0).any()),
    )
    return ax


def _draw_branches(ax: Axes, drawing: Drawing, marked: np.ndarray, colour: str, label: str) -> None:
    segments, few = drawing.places[drawing.ends], drawing.is_small
    ax.set_aspect(drawing.aspect, "datalim")
    ax.add_collection(
        LineCollection(
            list(segments[~marked]), colors=BRANCH_COLOUR, linewidths=1.6 if few else 0.6, zorder=1
        )
    )
    if marked.any():
        style: dict[str, Any] = {
            "linewidths": 4 if few else 2.2,
            "zorder": 1.5 if few else 3,
            "capstyle": "round",
        }
        ax.add_collection(LineCollection(list(segments[marked]), colors=colour, label=label, **style))
        ax.legend(loc="lower right", bbox_to_anchor=(1, -0.05))
    if marked.sum() == 1 and not few:
        # One short branch is lost among hundreds.
        ax.plot(
            *segments[marked][0].mean(axis=0), "o", markersize=16, fillstyle="none", color=colour, zorder=3
        )


def _draw_buses(
    ax: Axes, drawing: Drawing, values: np.ndarray, scale: tuple[float, float, str], colours: Any, label: str
) -> None:
    (low, high, extend), (x, y) = scale, drawing.places.T
    size = 330 if drawing.is_small else np.clip(12_000 / len(values), 3, 60)
    dots = ax.scatter(
        x,
        y,
        c=values,
        s=size,
        vmin=low,
        vmax=high,
        cmap=colours,
        linewidths=0,
        zorder=2,
        plotnonfinite=not isinstance(colours, str),
    )
    ax.figure.colorbar(dots, ax=ax, label=label, shrink=0.7, extend=extend)
    is_dark = dots.to_rgba(values)[:, :3] @ [0.3, 0.6, 0.1] < 0.55
    for name, place, dark in (
        zip(drawing.buses, drawing.places, is_dark, strict=True) if drawing.is_small else ()
    ):
        if len(name) <= 3:
            ax.annotate(name, place, ha="center", va="center", size=8, color="white" if dark else "black")
        else:
            ax.annotate(
                shortened(name), place, (0, 11), textcoords="offset points", ha="center", size=8, color=INK
            )
    ax.margins(0.06 if drawing.is_small else 0.02)
    ax.set_axis_off()


def _binding(result: xr.DataTree, snapshots: np.ndarray) -> list[tuple[str, str]]:
    priced = Constraints(result, "This chart")
    is_wanted = (priced.frames + priced.frames["snapshot"].isin(snapshots)).to_numpy().ravel() > 0
    wanted = (rows[is_wanted[rows.frame]] for rows in priced.prices_in_pieces())
    return list({pair for rows in wanted for pair in zip(rows.component, rows.branch, strict=True)})
