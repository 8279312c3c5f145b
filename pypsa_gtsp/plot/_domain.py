"""The chart of a flow-based domain."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from pypsa_gtsp.errors import InputError, require_choice
from pypsa_gtsp.plot._common import BLUE, GREY, INK, RED, axes, chart, legend_below, number, shortened
from pypsa_gtsp.settlement.words import named

Border = str | tuple[str, str]

_MOST_LABELS = 12
_FAR = 1e7
_TOLERANCE = 1e-6
_OPEN = -1
"""Stands for the limit along an edge that only closes the picture."""


@chart
def domain(limits: xr.Dataset, x: Border, y: Border, *, ax: Axes | None = None) -> Axes:
    """Draw the exchanges over two borders that a flow-based domain allows, and the cleared exchanges.

    All other trade stays as it cleared. Each edge is a limit, raised by any overload at a penalty.

    Parameters
    ----------
    limits
        The result of `n.gtsp.flow_based_domain`.
    x, y
        For each axis, the name of a `Border`, or a pair of zones (from, to).
    ax
        Axes to draw on; new ones by default.
    """
    if not isinstance(limits, xr.Dataset) or "net_position" not in limits or "ptdf" not in limits:
        raise InputError("This chart takes the result of n.gtsp.flow_based_domain.")
    pairs = [_zones_of(limits, border) for border in (x, y)]
    zones = limits["zone"].to_numpy()
    exchanges = np.column_stack([1.0 * (zones == source) - (zones == sink) for source, sink in pairs])
    if np.linalg.matrix_rank(exchanges) < 2:
        raise InputError("x and y must be borders between different pairs of zones.")
    point = np.linalg.lstsq(exchanges, limits.net_position.to_numpy(), rcond=None)[0]
    factors = limits.ptdf.to_numpy() @ exchanges
    room = (limits.ram + limits.overload - limits.flow).to_numpy().clip(0) + factors @ point
    corners, edges = _polygon(factors, room, point, _FAR)
    if (edges == _OPEN).any():
        near = corners[np.abs(corners - point).max(axis=1) < _FAR / 100]
        reach = np.abs(np.vstack([near, [0, 0]]) - point).max()
        corners, edges = _polygon(factors, room, point, 2 * max(reach, 1.0))

    ax = axes(ax, "Flow-based domain", height=5.5)
    ax.fill(*corners.T, color=BLUE, alpha=0.15, linewidth=0, label="Domain")
    _draw_edges(ax, limits, corners, edges)
    ax.plot(*point, "o", color=INK, label="Market", zorder=4)
    for axis, (source, sink) in zip((ax.xaxis, ax.yaxis), pairs, strict=True):
        axis.set_label_text(f"From {shortened(source)} to {shortened(sink)} (MW)")
        axis.set_major_formatter(FuncFormatter(number))
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    ax.margins(0.15)
    ax.locator_params(nbins=6)
    legend_below(ax)
    return ax


def _zones_of(limits: xr.Dataset, border: Border) -> tuple[str, str]:
    if isinstance(border, str) and border in limits.indexes["border"]:
        return str(limits.zone0.sel(border=border).item()), str(limits.zone1.sel(border=border).item())
    if isinstance(border, str) or np.shape(border) != (2,):
        raise InputError(f"{border!r} is neither the name of a Border nor a pair of zones.")
    for zone in border:
        require_choice("A zone", zone, limits.indexes["zone"][limits.island.to_numpy() >= 0])
    if np.ptp(limits.island.sel(zone=list(border)).to_numpy()):
        raise InputError(f"The zones {border[0]!r} and {border[1]!r} are in different islands.")
    return border


def _polygon(
    factors: np.ndarray, room: np.ndarray, centre: np.ndarray, size: float
) -> tuple[np.ndarray, np.ndarray]:
    """Cut a square down by the limits that its corners pass. Return them, and the limit that follows each."""
    corners, edges = centre + size * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]), np.full(4, _OPEN)
    while len(room) and (excess := factors @ corners.T - room[:, np.newaxis]).max() > _TOLERANCE:
        limit = int(excess.max(axis=1).argmax())
        over, kept = excess[limit] - _TOLERANCE / 2, []
        for this, following in enumerate(np.roll(np.arange(len(corners)), -1)):
            if over[this] <= 0:
                kept.append((corners[this], edges[this]))
            if (over[this] <= 0) != (over[following] <= 0):
                share = over[this] / (over[this] - over[following])
                crossing = corners[this] + share * (corners[following] - corners[this])
                kept.append((crossing, limit if over[this] <= 0 else edges[this]))
        corners, edges = map(np.array, zip(*kept, strict=True))
    return corners, edges


def _draw_edges(ax: Axes, limits: xr.Dataset, corners: np.ndarray, edges: np.ndarray) -> None:
    """Name the longest edges, and those with a price."""
    segments = np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)[edges != _OPEN]
    rows = limits.isel(limit=edges[edges != _OPEN])
    lengths = np.hypot(*((segments[:, 1] - segments[:, 0]) / np.ptp(corners, axis=0).clip(_TOLERANCE)).T)
    is_priced = rows.shadow_price.to_numpy() > 0
    legend = {True: "Limit with a price", False: "Limit"}
    for rank, edge in enumerate(np.argsort(-lengths - 10 * is_priced)):
        colour, label = RED if is_priced[edge] else BLUE, legend.pop(bool(is_priced[edge]), None)
        ax.plot(*segments[edge].T, color=colour, linewidth=2, label=label, solid_capstyle="round")
        if rank < _MOST_LABELS and (is_priced[edge] or lengths[edge] > 0.15):
            component, branch, outage = (
                rows[key].to_numpy()[edge] for key in ("component", "branch", "outage")
            )
            branch, outage = shortened(named(component, branch)), shortened(outage)
            _write_along(ax, segments[edge], branch + (outage and f"\nwithout {outage}"), colour)


def _write_along(ax: Axes, edge: np.ndarray, text: str, colour: str) -> None:
    """Edges run anticlockwise, so the outside is above one that runs to the left."""
    run, rise = edge[1] - edge[0]
    turned = {"rotation_mode": "anchor", "transform_rotates_text": True}
    angle = np.degrees(np.arctan2(-rise, -run) if run < 0 else np.arctan2(rise, run))
    outside = {"ha": "center", "va": "bottom" if run < 0 else "top"}
    style: dict[str, Any] = turned | outside | {"rotation": angle, "size": 8, "color": colour}
    size = np.maximum(ax.dataLim.size, _TOLERANCE)
    outward = np.array([rise, -run]) / size[::-1]
    x, y = edge.mean(axis=0) + 0.015 * size * outward / max(np.hypot(*outward), _TOLERANCE)
    ax.text(x, y, text, **style)
