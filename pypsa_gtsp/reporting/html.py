"""The report: one HTML file that needs no network and runs no script."""

import base64
import io
import warnings
from dataclasses import replace
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from pypsa_gtsp.errors import InputError
from pypsa_gtsp.io.results import staged
from pypsa_gtsp.plot._common import bar_height
from pypsa_gtsp.reporting.contents import Chart, Result, contents_of, group_of
from pypsa_gtsp.reporting.digest import Digest
from pypsa_gtsp.reporting.map import grid_map
from pypsa_gtsp.reporting.months import monthly_tables
from pypsa_gtsp.settlement.redispatched import with_redispatch

_MOST_ROWS = 50
_CHART_INCHES = 6.4
_DOTS_PER_INCH = 150


def report(
    result: Result,
    path: str | PathLike[str],
    *,
    title: str | None = None,
    redispatch: xr.DataTree | None = None,
) -> Path:
    """Write the headline figures, charts and tables of a result to one HTML file, and return its path.

    Parameters
    ----------
    result
        A clearing, a comparison, a sweep, a valuation, an explanation, an auction, a settlement
        or an AC check.
    path
        The file. Its folder is created if necessary. If writing fails, an older file stays as it was.
    title
        A heading in place of the kind of result.
    redispatch
        For a zonal `result`, the result of `relieve(schedule=result)`. The report then shows both.
    """
    if redispatch is not None:
        result = with_redispatch(result, redispatch)
    page, file = render(result, title), Path(path)
    if file.is_dir():
        raise InputError(f"{file}: is a folder. Name a file, such as {file / 'report.html'}.")
    with staged(file.parent) as stage:
        (stage / file.name).write_text(page, encoding="utf-8")
    return file


def render(result: Result, title: str | None = None) -> str:
    digest = Digest.of(result, _MOST_ROWS)
    if contents_of(result).has_months and isinstance(result, xr.DataTree):
        digest = replace(digest, tables=[*monthly_tables(result, _MOST_ROWS), *digest.tables])
    charts = [_picture(chart, result) for chart in contents_of(result).charts if _applies(chart, result)]
    templates = Environment(
        loader=PackageLoader("pypsa_gtsp", "reporting"), autoescape=True, undefined=StrictUndefined
    )
    values = {
        "digest": digest,
        "charts": [chart for chart in charts if not chart["is_wide"]],
        "wide_charts": [chart for chart in charts if chart["is_wide"]],
        "map": None if digest.opening.mapped is None else grid_map(digest.opening.mapped),
        "title": title or digest.title,
        "version": version("pypsa-gtsp"),
    }
    return templates.get_template("report.html.jinja").render(values)


def _applies(chart: Chart, result: Result) -> bool:
    if chart.needs and not chart.needs(result):
        return False
    if chart.needs_variable:
        group, variable = chart.needs_variable
        return variable in group_of(result, group)
    if chart.needs_snapshots:
        return group_of(result, "totals").sizes["snapshot"] > 1
    return not chart.group or group_of(result, chart.group).sizes.get("name", 0) > 0


def _picture(chart: Chart, result: Result) -> dict[str, Any]:
    figure = Figure(figsize=(_CHART_INCHES * (1 + chart.is_wide), 4.2), layout="constrained")
    ax = chart.draw(result, ax=figure.add_subplot())
    if not ax.axison:
        figure.set_figheight(5.4)
    elif ax.yaxis_inverted():
        legend = ax.get_legend()
        figure.set_figheight(bar_height(len(ax.get_yticks())) + 0.1 * len(legend.texts[2:] if legend else []))
    png = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is still readable in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(png, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    encoded = base64.b64encode(png.getvalue()).decode()
    return {"title": ax.get_title(loc="left"), "png": encoded, "is_wide": chart.is_wide}
