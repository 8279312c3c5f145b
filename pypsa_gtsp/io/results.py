"""Write a result to a folder, as netCDF and as CSV tables."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import xarray as xr

from pypsa_gtsp.errors import InputError


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield a temporary folder, whose files move into `folder` only once all are written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=folder, prefix=".partial-") as stage:
            yield Path(stage)
            for file in Path(stage).iterdir():
                file.replace(folder / file.name)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}.") from None


def write_result(result: xr.DataTree, folder: Path) -> None:
    with staged(folder) as stage:
        result.to_netcdf(stage / "result.nc")
        for name, node in result.children.items():
            if len(table := node.to_dataset().to_dataframe()):
                table.to_csv(stage / f"{name}.csv")
