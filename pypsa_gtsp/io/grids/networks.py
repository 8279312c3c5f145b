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
from pypsa_gtsp.io.grids.rts_gmlc.network import read_rts_gmlc, source_folder
from pypsa_gtsp.io.grids.unit_commitment.instance import is_instance
from pypsa_gtsp.io.grids.unit_commitment.network import read_unit_commitment
from pypsa_gtsp.io.tables.names import name_reader

_BUS_COLUMN = re.compile(r"bus\d*")
_Reader = Callable[..., pypsa.Network]
_SOURCES: dict[_Reader, str] = {
    read_matpower: "a MATPOWER file",
    read_psse: "a PSS/E file",
    from_pandapower: "a pandapower file",
    read_rts_gmlc: "an RTS-GMLC folder",
}
_BY_SUFFIX: dict[str, _Reader] = {
    ".m": read_matpower,
    ".mat": read_matpower,
    ".raw": read_psse,
    ".rawx": read_psse,
    ".json": from_pandapower,
    ".gz": read_unit_commitment,
}


def read_network(path: Path, **options: Any) -> pypsa.Network:
    """`options` are those of all the readers, and None where they are not given."""
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder.")
    read, given = _reader_of(path), {name: value for name, value in options.items() if value is not None}
    for name in given:
        takers = [reader for reader in _SOURCES if name in inspect.signature(reader).parameters]
        if read not in takers:
            sources = " or ".join(_SOURCES[reader] for reader in takers)
            raise InputError(f"{path}: {name} can be set only for {sources}.")
    return read(path, **given)


def _reader_of(path: Path) -> _Reader:
    suffix = path.suffix.lower()
    if (path / "buses.csv").is_file() or suffix == ".nc":
        return _read_pypsa
    if path.is_dir() and source_folder(path):
        return read_rts_gmlc
    if suffix == ".json" and is_instance(path):
        return read_unit_commitment
    if suffix not in _BY_SUFFIX:
        raise InputError(
            f"{path}: a network is a netCDF file (.nc), a PyPSA CSV folder (with buses.csv), "
            "a MATPOWER case (.m, .mat), a PSS/E case (.raw, .rawx), a pandapower file (.json), "
            "an RTS-GMLC folder (with gen.csv) or an instance of UnitCommitment.jl (.json, .json.gz)."
        )
    return _BY_SUFFIX[suffix]


def _read_pypsa(path: Path) -> pypsa.Network:
    try:
        with _internals.quiet():
            if path.is_dir():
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
