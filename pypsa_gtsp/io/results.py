"""Write a result to a folder, as netCDF and as CSV tables."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import xarray as xr

from pypsa_gtsp.errors import InputError, listing

# Lists the files of the last result, which alone the next one may replace or remove.
_MANIFEST = ".pypsa-gtsp"
_FORMULA = re.compile(r"\s*(?:[=@]|[-+](?![\d.]*$))")


def write_result(
    result: xr.DataTree | xr.Dataset,
    folder: Path,
    extras: Mapping[str, Callable[[Path], object]] | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
) -> list[Path]:
    """Write result.nc, the CSV tables and `extras`, all or none of them. Return their paths.

    `extras` maps the name of each further file to a function that writes it to the path it is given.
    `tables` are further CSV files, by their stems.
    """
    with staged(folder) as stage:
        result.to_netcdf(stage / "result.nc")
        for name, table in chain(_tables(result), (tables or {}).items()):
            _without_formulas(table).to_csv(stage / f"{name}.csv", index=False)
        for name, write in (extras or {}).items():
            write(stage / name)
        names = sorted(file.name for file in stage.iterdir())
        manifest = folder / _MANIFEST
        earlier = manifest.read_text("utf-8").splitlines() if manifest.is_file() else []
        present = [file for file in folder.iterdir() if file != stage]
        new = set(names).difference(earlier)
        if taken := [f.name for f in present if f.name in new and (f.suffix == ".csv" or f.is_dir())]:
            raise InputError(
                f"{folder}: the results would replace {listing(sorted(taken))}, which no earlier result "
                "wrote. Choose another folder."
            )
        (stage / _MANIFEST).write_text("\n".join(names), "utf-8")
    for file in present:
        if file.name in earlier and file.name not in names and file.is_file():
            file.unlink()
    return [folder / name for name in names]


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


def _tables(result: xr.DataTree | xr.Dataset) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield a table for each set of dimensions in each node: a repeated value would be summed twice."""
    tree = result if isinstance(result, xr.DataTree) else xr.DataTree(result)
    for path, node in tree.subtree_with_keys:
        data, stem = node.to_dataset(), "result" if path == "." else path.replace("/", "-")
        groups: dict[frozenset[Hashable], list[Hashable]] = defaultdict(list)
        for name, variable in data.data_vars.items():
            groups[frozenset(variable.dims)].append(name)
        for rank, names in enumerate(sorted(groups.values(), key=len, reverse=True)):
            part, dims = data[names], data[names[0]].dims
            if all(part.sizes.values()):
                frame = part.to_dataframe(dims) if dims else part.expand_dims("_").to_dataframe()
                labels = [dim for dim in dims if dim in part.coords]
                frame = (frame.reset_index(labels) if labels else frame).reset_index(drop=True)
                ordered = frame[[*frame.columns.difference(names, sort=False), *names]]
                yield f"{stem}-{names[0]}" if rank else stem, ordered


def _without_formulas(table: pd.DataFrame) -> pd.DataFrame:
    def as_text(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    for name in table.select_dtypes(["object", "str"]):
        changed = {value: as_text(value) for value in table[name].unique() if as_text(value) is not value}
        if changed:
            table[name] = table[name].replace(changed)
    return table
