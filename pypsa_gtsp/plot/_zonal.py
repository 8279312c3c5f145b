"""The map of a zonal market."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from pypsa_gtsp.on_disk import in_chunks
from pypsa_gtsp.plot._common import INK, RED, axes, chart, group, shortened
from pypsa_gtsp.plot._grid import BRANCH_COLOUR, Drawing, chosen_snapshots, colour_range
from pypsa_gtsp.settlement import PASSIVE_GROUPS
from pypsa_gtsp.settlement.redispatched import with_redispatch
from pypsa_gtsp.settlement.summary import over_horizon

_MOST_LABELS = 20
_NOTHING = 1e-6
# Of the largest redispatch. Markers for less would only hide the prices.
_LEAST_SHOWN = 0.02


@chart
def zonal_map(
    result: xr.DataTree,
    redispatch: xr.DataTree | None = None,
    snapshot: Any = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Map each zone's price, the branches that its schedule overloads, and the redispatch that relieves them.

    Parameters
    ----------
    result
        The result of `clear_zonal`.
    redispatch
        The result of `relieve(schedule=result)`.
    snapshot
        One snapshot. By default prices and redispatch are means, and each branch shows its largest overload.
    ax
        Axes to draw on; new ones by default. Buses without coordinates get a graph layout.
    """
    group(result, "zones", "price", "clear_zonal")
    result = result if redispatch is None else with_redispatch(result, redispatch)
    buses = result["buses"].to_dataset()
    when = chosen_snapshots(buses, snapshot)
    drawing = Drawing.of(result)
    buses, places, few = buses.sel(name=drawing.buses, snapshot=when), drawing.places, drawing.is_small
    price, segments = over_horizon(buses.lmp, result).to_numpy(), places[drawing.ends]

    shown = ", overloads and redispatch" if "redispatch" in buses else " and overloads"
    title = f"{'Mean zonal' if len(when) > 1 else 'Zonal'} prices{shown}"
    (ax := axes(ax, title, height=6.5)).set_title(title, pad=12)
    ax.set_aspect(drawing.aspect, "datalim")
    ax.add_collection(
        LineCollection(list(segments), colors=BRANCH_COLOUR, linewidths=1.6 if few else 0.5, zorder=1)
    )
    _draw_overloads(ax, segments, _largest_overloads(result, when, drawing), zorder=1.5 if few else 3)
    low, high, extend = colour_range(price)
    size = 420 if few else np.clip(14_000 / len(price), 4, 70)
    x, y = places.T
    dots = ax.scatter(x, y, size, price, vmin=low, vmax=high, cmap="viridis", linewidths=0, zorder=2)
    dots.set_clip_on(False)
    ax.figure.colorbar(dots, ax=ax, label="Price per MWh", shrink=0.7, extend=extend)
    if "redispatch" in buses:
        _draw_redispatch(ax, places, [over_horizon(buses[way], result).to_numpy() for way in ("up", "down")])
    _name_zones(ax, places, buses["zone"].to_numpy(), price)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.02), ncols=2, markerscale=0.7)
    ax.margins(0.12 if few else 0.02)
    ax.set_axis_off()
    return ax


def _largest_overloads(result: xr.DataTree, when: np.ndarray, drawing: Drawing) -> np.ndarray:
    """By branch of the drawing. A link has none."""
    overloads = (in_chunks(result[group].overload.sel(snapshot=when)) for group in PASSIVE_GROUPS)
    largest = np.hstack([each.max(result["totals"].welfare.dims, skipna=False) for each in overloads])
    return np.pad(largest, (0, len(drawing.branches) - len(largest)))


def _draw_overloads(ax: Axes, segments: np.ndarray, mw: np.ndarray, zorder: float) -> None:
    if (is_over := mw > _NOTHING).any():
        style: dict[str, Any] = {
            "linewidths": 1.5 + 3 * mw[is_over] / mw.max(),
            "capstyle": "round",
            "zorder": zorder,
        }
        label = f"Overload, up to {_mw(mw.max())}"
        ax.add_collection(LineCollection(list(segments[is_over]), colors=RED, label=label, **style))


def _draw_redispatch(ax: Axes, places: np.ndarray, means: list[np.ndarray]) -> None:
    """Up and down are kept apart, so that they do not cancel in a mean."""
    for way, marker, face, mean in zip(("Up", "Down"), "^v", ("white", INK), means, strict=True):
        if (moves := mean > max(_NOTHING, _LEAST_SHOWN * np.max(means))).any():
            style: dict[str, Any] = {
                "marker": marker,
                "facecolors": face,
                "edgecolors": INK if way == "Up" else "white",
            }
            area, label = 8 + 170 * mean[moves] / np.max(means), f"{way}, by up to {_mw(mean.max())}"
            ax.scatter(
                places[moves, 0],
                places[moves, 1],
                area,
                label=label,
                linewidths=0.7,
                zorder=4,
                clip_on=False,
                **style,
            )


def _name_zones(ax: Axes, places: np.ndarray, zone: np.ndarray, price: np.ndarray) -> None:
    """Put each label at the zone's most central bus."""
    names = [name for name in dict.fromkeys(zone) if name]
    box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
    for name in names if len(names) <= _MOST_LABELS else ():
        own = places[zone == name]
        centre = own[np.hypot(*(own - own.mean(axis=0)).T).argmin()]
        text = f"{shortened(name)}: {price[zone == name][0]:z,.2f}"
        ax.annotate(
            text, centre, (0, 15), textcoords="offset points", ha="center", size=9, bbox=box, zorder=5
        )


def _mw(value: float) -> str:
    return f"{value:,.0f} MW" if value >= 100 else f"{value:.3g} MW"
