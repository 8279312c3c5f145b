"""The clearing that a command looks into: a stored one, or else a new one."""

import inspect
from pathlib import Path
from typing import Any

import pypsa
import xarray as xr

from pypsa_gtsp.cli import options
from pypsa_gtsp.errors import InputError


def stored_or_cleared(
    n: pypsa.Network, result: Path | None, mode: str, settings: dict[str, Any]
) -> xr.DataTree:
    if result and (mode != "gtsp" or settings != _default_settings()):
        raise InputError(
            "--result was cleared with its own options, so it takes none for security or solving."
        )
    return stored("--result", result) if result else n.gtsp.clear(mode=mode, **settings)


def _default_settings() -> dict[str, Any]:
    parameters = inspect.signature(options.clearing).parameters
    return options.clearing(**{name: parameter.default for name, parameter in parameters.items()})


def stored(option: str, path: Path) -> xr.DataTree:
    file = path / "result.nc" if path.is_dir() else path
    if not file.is_file():
        raise InputError(f"{option} {file}: there is no such file.")
    try:
        return xr.load_datatree(file)
    except (OSError, ValueError):
        raise InputError(f"{option} {file}: is not a netCDF file, such as `clear --out` writes.") from None
