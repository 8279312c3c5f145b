"""Open a network, whatever its format."""

from __future__ import annotations

from pathlib import Path

import pypsa

from pypsa_gtsp import _internals
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.io.matpower import read_matpower


def read_network(path: Path) -> pypsa.Network:
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder.")
    if path.suffix.lower() == ".m":
        return read_matpower(path)
    if not (path / "buses.csv").is_file() and path.suffix != ".nc":
        raise InputError(
            f"{path}: a network is a netCDF file (.nc), a PyPSA CSV folder or a MATPOWER case (.m)."
        )
    try:
        with _internals.quiet():
            return pypsa.Network(path)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path}: PyPSA cannot read it: {error}") from None
