"""Charts of comparisons, sweeps and valuations."""

from collections.abc import Sequence
from itertools import cycle, product

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from pypsa_gtsp.components.values import as_list
from pypsa_gtsp.components.variables import MONEY
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.plot import _common as common
from pypsa_gtsp.plot._common import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    INK,
    MODE_NAMES,
    ORANGE,
    axes,
    bar_height,
    chart,
    group,
    name_rows,
)
from pypsa_gtsp.settlement.summary import over_horizon

_MODE_COLOURS = {"gtsp": BLUE, "tsp": ORANGE, "unconstrained": GREEN}
_DASHES = {"tsp": "--", "unconstrained": ":"}


@chart
def modes(
    comparison: xr.DataTree, variable: str = "buses/lmp", *, most: int = 20, ax: Axes | None = None
) -> Axes:
    """Draw GTSP against TSP for one variable, such as "transactions/p", "ftrs/payoff" or "totals/welfare".

    Money is summed over the horizon, and other variables are averaged. If there are more names than
    `most`, the chart shows those with the largest difference.
    """
    values = _over_horizon(comparison, variable, "compare", ["mode"])
    shown = [mode for mode in ("gtsp", "tsp") if mode in values["mode"]]
    values = values if "name" in values.dims else values.expand_dims(name=[""])
    table, title = values.sel(mode=shown).transpose("name", "mode").to_pandas(), _title(values)
    if len(table) > most:
        title = f"{title} ({most} of {len(table):,} that differ most)"
        table, _ = common.largest(table, most, "", table.max(axis=1) - table.min(axis=1))
    ax = axes(ax, title, bar_height(len(table)))
    rows = name_rows(ax, table.index, _unit(values))
    for offset, mode in zip(np.arange(len(shown)) - (len(shown) - 1) / 2, shown, strict=True):
        label, colour = MODE_NAMES[mode], _MODE_COLOURS[mode]
        label += " (infeasible)" if len(table) and table[mode].isna().all() else ""
        ax.barh(rows + 0.38 * offset, table[mode], 0.38, color=colour, label=label if len(rows) else None)
    common.legend_below(ax)
    return ax


def _over_horizon(result: xr.DataTree, variable: str, source: str, keep: list[str]) -> xr.DataArray:
    path, _, name = variable.strip("/").rpartition("/")
    path = path or "totals"
    if isinstance(result, xr.DataTree) and (
        path not in result.children or name not in result[path].data_vars
    ):
        raise InputError(
            f"The result has no variable {variable!r}. Name one as group/variable, such as 'buses/lmp'."
        )
    return over_horizon(group(result, path, name, source, keep)[name], result)


def _title(values: xr.DataArray) -> str:
    name = str(values.attrs.get("long_name", values.name))
    return name[0].upper() + name[1:]


def _unit(values: xr.DataArray) -> str:
    units = values.attrs.get("units", "")
    return {MONEY: "Money over the horizon", "1": ""}.get(units, units.replace("currency/", "per "))


@chart
def sweep(
    result: xr.DataTree,
    variable: str = "totals/welfare",
    names: str | Sequence[str] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw one variable, such as "transactions/p", along a `sweep` or a `sweep_volume`.

    There is a line for each mode and each of `names`. By default these are the few that change most.
    Money is summed over the horizon, and other variables are averaged. An infeasible point leaves a gap.
    """
    dims = result["totals"].dims if isinstance(result, xr.DataTree) and "totals" in result.children else ()
    along = "factor" if "factor" in dims else "value"
    keep = [along, *(["mode"] if "mode" in dims else [])]
    values = _over_horizon(result, variable, "sweep or sweep_volume", keep).sortby(along)
    if "name" in values.dims:
        values = values.sel(name=_chosen_names(values, along, names))
    ax = axes(ax, _title(values))
    names_shown = list(values["name"].to_numpy()) if "name" in values.dims else [None]
    modes_shown = list(values["mode"].to_numpy()) if "mode" in values.dims else [None]
    for (name, name_colour), mode in product(zip(names_shown, cycle(COLOURS)), modes_shown):
        line = values.sel({dim: key for dim, key in {"name": name, "mode": mode}.items() if key is not None})
        mode_label, mode_colour = MODE_NAMES.get(mode or "", ""), _MODE_COLOURS.get(mode or "", BLUE)
        label = ", ".join(filter(None, [name and common.shortened(name), mode_label]))
        ax.plot(
            line[along],
            line,
            color=name_colour if name else mode_colour,
            linestyle=_DASHES.get(mode or "", "-") if name else "-",
            marker="." if line.size <= 30 else "",
            label=label and f" {label}",
        )
    swept = values[along]
    _finish_lines(ax, f"{_title(swept)} ({unit})" if (unit := _unit(swept)) else _title(swept), _unit(values))
    return ax


def _chosen_names(values: xr.DataArray, along: str, names: str | Sequence[str] | None) -> list[str]:
    if names is None:
        movement = values.max(along) - values.min(along)
        movement = movement.max("mode") if "mode" in movement.dims else movement
        return list(
            movement.to_pandas().fillna(0).nlargest(len(COLOURS) // values.sizes.get("mode", 1)).index
        )
    wanted = as_list(names)
    if unknown := [name for name in wanted if name not in values.indexes["name"]]:
        raise InputError(f"The result has no name {listing(map(repr, unknown))} there.")
    return wanted


@chart
def value_curve(valuation: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the value of an addition against its size, between its bounds."""
    if not isinstance(valuation, xr.Dataset) or "value" not in valuation or "mw" not in valuation.coords:
        raise InputError("This chart takes the result of value_generation or value_transfer.")
    if "snapshot" in valuation.dims:
        raise InputError("Choose one snapshot first, with result.sel(snapshot=...), or draw hourly_values.")
    curve = valuation.expand_dims("mw") if not valuation["mw"].ndim else valuation.sortby("mw")
    given = valuation.attrs
    where = (
        f"generation at {given['bus']}"
        if "bus" in given
        else f"transfer from {given['source']} to {given['sink']}"
    )
    ax = axes(ax, f"Value of {where}")
    if curve.upper_bound.notnull().any():
        ax.fill_between(
            curve["mw"], curve.lower_bound, curve.upper_bound, color=BLUE, alpha=0.15, lw=0, label="Bounds"
        )
    points = curve["value"].to_series()
    if saturates := (saturation := float(curve.saturation_mw.max())) <= points.index.max():
        points[saturation] = float(curve.saturation_value.max())
    ax.plot(points.sort_index(), color=BLUE, marker="o", markersize=4, label="Value")
    if saturates:
        ax.axvline(saturation, color=INK, linestyle=":", label=f"Stops growing at {saturation:,.0f} MW")
    _finish_lines(
        ax, "Size (MW)", f"Money {'in the snapshot' if 'by_snapshot' in given else 'over the horizon'}"
    )
    return ax


def _finish_lines(ax: Axes, across: str, up: str) -> None:
    ax.set(xlabel=across, ylabel=up)
    ax.grid(color=GREY, linewidth=0.5)
    ax.yaxis.set_major_formatter(FuncFormatter(common.number))
    common.legend_below(ax)
