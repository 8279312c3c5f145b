"""Print a result, and write it to a folder."""

import json
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text
from typer import Option

from pypsa_gtsp.errors import warn
from pypsa_gtsp.io.results import SPREADSHEET_ROWS, write_result
from pypsa_gtsp.reporting.contents import Result
from pypsa_gtsp.reporting.digest import Digest, totals_of
from pypsa_gtsp.reporting.html import render
from pypsa_gtsp.reporting.sections import Section

Output = Callable[..., None]
"""Takes a result, and by keyword any further tables to write."""

_MOST_ROWS = 15
_REPORT = "report.html"


def output(
    out: Annotated[
        Path | None,
        Option(
            help="Write an HTML report, netCDF and CSV tables here.",
            metavar="FOLDER",
            rich_help_panel="Output",
        ),
    ] = None,
    as_json: Annotated[
        bool, Option("--json", help="Print only the totals, as one JSON object.", rich_help_panel="Output")
    ] = False,
) -> Output:
    def deliver(result: Result, **tables: pd.DataFrame) -> None:
        if out:
            _warn_of_hourly_payoffs(result)
            write_result(
                result, out, {_REPORT: lambda path: path.write_text(render(result), encoding="utf-8")}, tables
            )
        if as_json:
            totals = totals_of(result)
            labels = {
                name: v for name, v in totals.coords.items() if name not in totals.indexes and v.ndim == 1
            }
            print(json.dumps({name: _plain(values) for name, values in {**labels, **totals}.items()}))
            return
        _show(Digest.of(result, _MOST_ROWS))
        if out:
            print(f"Report: {(out / _REPORT).resolve()}")

    return deliver


def _warn_of_hourly_payoffs(result: Result) -> None:
    is_hourly = result.attrs.get("kind") == "ftr_settlement" and "payoff" in result
    if is_hourly and (rows := result["payoff"].size) >= SPREADSHEET_ROWS:
        warn(
            f"The table of hourly payoffs has {rows:,} rows, but a spreadsheet opens {SPREADSHEET_ROWS:,}. "
            "--no-hourly leaves it out."
        )


def _plain(values: xr.DataArray) -> Any:
    """JSON has no NaN or infinity, so those are null. A labelled dimension becomes an object."""
    if not values.ndim:
        item = values.item()
        return None if isinstance(item, float) and not math.isfinite(item) else item
    parts = [_plain(part) for part in values]
    if values.dims[0] not in values.indexes:
        return parts
    keys = [f"{key:.15g}" if isinstance(key, float) else str(key) for key in values.indexes[values.dims[0]]]
    return dict(zip(keys, parts, strict=True))


def _show(digest: Digest) -> None:
    console = Console(highlight=False)
    console.print(Text(_printable(digest.title), "bold"))
    for note in digest.notes:
        console.print(Text(note), soft_wrap=True)
    for finding in digest.opening.findings:
        console.print(Text(f"\n{_printable(finding)}"))
    for table in (
        table for table in (digest.headline, *digest.opening.tables, *digest.tables) if len(table.cells)
    ):
        grid = _grid(table)
        console.print(Text(f"\n{table.title}", "bold"), Text(table.note, "dim"))
        # A number that is cut short to fit would still look like a number.
        needed = console.measure(grid, options=console.options.update(width=10_000)).maximum
        Console(highlight=False, width=max(console.width, needed)).print(grid)
    console.print()


def _grid(table: Section) -> Table:
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, heading in enumerate(table.cells.columns):
        words, bracket, unit = heading.partition(" (")
        lines = [*words.split(" ", 1), *([f"({unit}"] if bracket else [])]
        grid.add_column(
            Text("\n".join(lines)), justify="left" if position < table.labels else "right", no_wrap=True
        )
    for row in table.cells.to_numpy():
        grid.add_row(*(Text(_printable(cell)) for cell in row))
    return grid


def _printable(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)
