"""Open a network, whatever its format."""

import inspect
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from pypsa_gtsp import _internals
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.io.grids.matpower.network import read_matpower
from pypsa_gtsp.io.grids.pandapower.network import from_pandapower
from pypsa_gtsp.io.grids.psse.network import read_psse
from pypsa_gtsp.io.tables.names import name_reader

_BUS_COLUMN = re.compile(r"bus\d*")
_READERS: dict[str, tuple[str, Callable[..., pypsa.Network]]] = {
    ".m": ("MATPOWER", read_matpower),
    ".mat": ("MATPOWER", read_matpower),
    ".raw": ("PSS/E", read_psse),
    ".rawx": ("PSS/E", read_psse),
    ".json": ("pandapower", from_pandapower),
}


def read_network(path: Path, **options: Any) -> pypsa.Network:
    """`options` are those of all the readers, and None where they are not given."""
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder.")
    is_folder = (path / "buses.csv").is_file()
    suffix = "" if is_folder else path.suffix.lower()
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        takers = {
            key: tool for key, (tool, read) in _READERS.items() if name in inspect.signature(read).parameters
        }
        if suffix not in takers:
            raise InputError(
                f"{path}: {name} can be set only for a {' or '.join(dict.fromkeys(takers.values()))} file."
            )
    if suffix in _READERS:
        return _READERS[suffix][1](path, **given)
    if not is_folder and suffix != ".nc":
        raise InputError(
            f"{path}: a network is a netCDF file (.nc), a PyPSA CSV folder (with buses.csv), "
            "a MATPOWER case (.m, .mat), a PSS/E case (.raw, .rawx) or a pandapower file (.json)."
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
