"""Open a network, whatever its format."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from pypsa_gtsp import _internals
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.io.grids.matpower import read_matpower
from pypsa_gtsp.io.grids.pandapower.network import from_pandapower
from pypsa_gtsp.io.tables.table import name_reader

_BUS_COLUMN = re.compile(r"bus\d*")


def read_network(path: Path, **pandapower_options: Any) -> pypsa.Network:
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder.")
    suffix, is_folder = path.suffix.lower(), (path / "buses.csv").is_file()
    if suffix == ".json" and not is_folder:
        return from_pandapower(path, **pandapower_options)
    if given := [name for name, value in pandapower_options.items() if value is not None]:
        raise InputError(f"{path}: {' and '.join(given)} can be set only for a pandapower file.")
    if suffix == ".m" and not is_folder:
        return read_matpower(path)
    if not is_folder and suffix != ".nc":
        raise InputError(
            f"{path}: a network is a netCDF file (.nc), a PyPSA CSV folder (with buses.csv), "
            "a MATPOWER case (.m) or a pandapower file (.json)."
        )
    try:
        with _internals.quiet():
            if is_folder:
                n = _internals.read_csv_folder(path, partial(_with_written_names, path))
            else:
                n = pypsa.Network()
                n.import_from_netcdf(path)
    except Exception as error:  # PyPSA checks little, so a damaged file may raise anything.
        raise InputError(f"{path}: PyPSA cannot read it: {error}") from None
    if n.c.buses.static.empty:
        raise InputError(f"{path}: holds no PyPSA network: it has no buses.")
    return n


def _with_written_names(folder: Path, list_name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Put back the names that PyPSA has read as numbers or as missing, such as 007 and NA."""
    texts = partial(pd.read_csv, dtype=str, keep_default_na=False)
    written = texts(folder / f"{list_name}.csv")
    if len(written.columns) == 1 and re.search("[;\t]", written.columns[0]):
        raise ValueError(f"{list_name}.csv is not separated by commas.")
    table = table.set_axis(pd.Index(written.iloc[:, 0], dtype=object, name=table.index.name))
    if columns := [column for column in table if _BUS_COLUMN.fullmatch(column)]:
        bus = name_reader([], set(texts(folder / "buses.csv").iloc[:, 0]))
        table = table.assign(**{column: written[column].map(bus).to_numpy(object) for column in columns})
    return table
