"""What the importers of grids share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_gtsp import _internals
from pypsa_gtsp.errors import InputError, listing, warn
from pypsa_gtsp.io.tables.text import find_encoding, read_text, require_size


class LineError(ValueError):
    """A fault at a known line of a file."""

    def __init__(self, line: int, reason: str) -> None:
        super().__init__(f"line {line}: {reason}")


@contextmanager
def importing(source: object) -> Iterator[None]:
    """Keep PyPSA quiet, and turn a ValueError into an InputError that names the source."""
    try:
        with _internals.quiet(), np.errstate(all="ignore"):
            yield
    except ValueError as error:
        if isinstance(error, InputError) and str(error).startswith(f"{source}{os.sep}"):
            raise  # It names a file in the folder already.
        text = str(error).removeprefix(f"{source}: ").rstrip(".")
        raise InputError(f"{source}{',' if isinstance(error, LineError) else ':'} {text}.") from None


def add_rows(n: pypsa.Network, component: str, names: pd.Index | pd.Series, **columns: Any) -> None:
    """Add components from columns that are in the order of `names`, whatever their index."""
    if len(names):
        n.add(component, list(names), **{key: np.asarray(values) for key, values in columns.items()})


def add_assets(n: pypsa.Network, component: str, rows: dict[str, dict[str, Any]], **common: Any) -> None:
    """Add assets whose attributes are values, or arrays by snapshot. Only what varies becomes a series."""
    if not rows:
        return
    static: dict[str, dict[str, Any]] = {}
    series: dict[str, dict[str, np.ndarray]] = {}
    for name, attributes in rows.items():
        for key, value in attributes.items():
            static.setdefault(key, {})[name] = value.flat[0] if isinstance(value, np.ndarray) else value
            if isinstance(value, np.ndarray) and np.ptp(value) > 0:
                series.setdefault(key, {})[name] = value
    defaults = n.c[component].defaults.default
    columns = {key: [values.get(name, defaults.get(key)) for name in rows] for key, values in static.items()}
    n.add(component, list(rows), **columns, **common)
    for key, values in series.items():
        dynamic = n.c[component].dynamic
        dynamic[key] = pd.concat([dynamic[key], pd.DataFrame(values, n.snapshots)], axis=1).rename_axis(
            columns="name"
        )


def as_names(numbers: pd.Series) -> pd.Series:
    return numbers.map(lambda number: f"{number:.15g}").astype(object)


def add_buses(n: pypsa.Network, buses: pd.DataFrame) -> None:
    """Add a table by name of `kv`, which is 0 where unknown, `control`, and the numbers `area` and `zone`."""
    regions = {region: as_names(buses[region]) for region in ("area", "zone")}
    add_rows(n, "Bus", buses.index, v_nom=buses.kv.where(buses.kv > 0, 1.0), control=buses.control, **regions)


def read_grid_text(path: Path, encoding: str | None = None) -> str:
    """An unknown code page can harm only comments and descriptions, so it is no reason to refuse a grid."""
    if encoding:
        require_size(path)
        return path.read_text(find_encoding(path, encoding))
    try:
        return read_text(path)
    except InputError:
        return read_text(path, ascii_data=True)


def describe(table: pd.DataFrame, column: str, texts: list[str]) -> None:
    table[column] = texts
    if garbled := [text for text in texts if "\ufffd" in text]:
        warn(f"{column}: {listing(garbled, 3)} lost letters of an unknown code page. Save the file as UTF-8.")
