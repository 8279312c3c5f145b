"""The clearing that a command looks into: a stored one, or else a new one."""

import inspect
from pathlib import Path
from typing import Any

import numpy as np
import pypsa
import xarray as xr

from pypsa_gtsp.cli import options
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.io.stores import open_result
from pypsa_gtsp.market.snapshots import snapshot_positions
from pypsa_gtsp.settlement.alignment import cleared_snapshots
from pypsa_gtsp.settlement.tree import parts_of, require_a_clearing


def stored_or_cleared(
    n: pypsa.Network, result: Path | None, mode: str, settings: dict[str, Any]
) -> xr.DataTree:
    if result and (mode != "gtsp" or settings | {"snapshots": None} != _default_settings()):
        raise InputError(
            "--result was cleared with its own options, so the options for security and solving cannot be "
            "used with it."
        )
    if not result:
        return n.gtsp.clear(mode=mode, **settings)
    whole, wanted = stored("--result", result), settings["snapshots"]
    if wanted is None:
        return whole
    require_a_clearing(whole, "--result with --start or --end")
    cleared = cleared_snapshots(n, whole["buses"].lmp, "--result")
    if not len(at := np.flatnonzero(cleared.isin(n.snapshots[snapshot_positions(n, wanted)]))):
        raise InputError(f"--result {result}: has no snapshots between --start and --end.")
    (part,) = parts_of(whole, [slice(at[0], at[-1] + 1)])
    return part


def _default_settings() -> dict[str, Any]:
    parameters = inspect.signature(options.clearing).parameters
    return options.clearing(**{name: parameter.default for name, parameter in parameters.items()})


def stored(option: str, path: Path) -> xr.DataTree:
    try:
        return open_result(path)
    except InputError as error:
        raise InputError(f"{option} {error}") from None
