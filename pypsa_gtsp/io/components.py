"""Tables of components."""

from __future__ import annotations

import io
from os import PathLike
from pathlib import Path

import pandas as pd
import pypsa

from pypsa_gtsp.components import editing
from pypsa_gtsp.components.kinds import kind_named
from pypsa_gtsp.components.values import Flag
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.io.text import read_text


def read_components(n: pypsa.Network, kind_name: str, path: str | PathLike[str]) -> None:
    kind, text = kind_named(kind_name), read_text(Path(path))
    try:
        table = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False, index_col="name")
        columns = {}
        for key, cells in table.items():
            words = {"True": True, "False": False} if isinstance(kind.attribute(key).type, Flag) else {}
            columns[key] = [words.get(cell, cell) if cell else None for cell in cells]
        editing.add(n, kind.name, table.index, columns)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
