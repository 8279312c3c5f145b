"""The option `commitment=`: statuses that an earlier result or a table prescribes."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.components.kinds.commitment import COMMITTABLE
from pypsa_gtsp.errors import InputError, listing, raise_faults, warn
from pypsa_gtsp.io.stores import open_result
from pypsa_gtsp.io.tables.statuses import read_statuses
from pypsa_gtsp.market import Market, System
from pypsa_gtsp.market.commitments import with_imposed_statuses
from pypsa_gtsp.market.offers import NEGLIGIBLE_MW
from pypsa_gtsp.settlement.alignment import frame_positions
from pypsa_gtsp.settlement.schema import DISPATCH_OF
from pypsa_gtsp.settlement.tree import is_a_clearing


def with_commitment(market: Market, given: Any) -> Market:
    system = market.system
    if isinstance(given, str | PathLike):
        given = _read(system, Path(given).expanduser())
    if not (is_a_clearing(given) or isinstance(given, pd.DataFrame)):
        raise InputError(
            "commitment must be the result of a clearing, a DataFrame by snapshot and unit, or a file."
        )
    statuses = _of_table(system, given) if isinstance(given, pd.DataFrame) else _of_result(system, given)
    faults = []
    for component, status in statuses.items():
        is_wrong = ~np.isnan(status) & ~np.isin(status, (0, 1))
        if len(
            names := system.names(component)[
                by_frame(is_wrong).any(axis=0) & system.is_committable(component)
            ]
        ):
            faults.append(
                f"commitment: the status of {component} {listing(map(repr, names))} is not 0, 1 or NaN."
            )
    raise_faults(faults)
    return with_imposed_statuses(market, statuses)


def _read(system: System, path: Path) -> xr.DataTree | pd.DataFrame:
    is_result = path.is_dir() or path.suffix.lower() == ".nc"
    return open_result(path) if is_result else read_statuses(system.n, path)


def _of_result(system: System, result: xr.DataTree) -> dict[str, np.ndarray]:
    at, statuses = frame_positions(system, result["buses"].lmp, "commitment", "commitment"), {}
    for component, (group, dispatch) in DISPATCH_OF.items():
        names, is_committable = system.names(component), system.is_committable(component)
        if not is_committable.any():
            continue
        if "committed" not in result[group]:
            raise InputError("commitment: the result holds no statuses, since release 0.1.0 stored none.")
        data = (
            result[group].to_dataset()[["committed", dispatch]].isel(at).reindex(name=names.to_numpy(object))
        )
        status, p = (
            data[each].transpose(*system.frames.dims, "name").to_numpy() for each in ("committed", dispatch)
        )
        # A unit that ran with a status of 0 was not committable then.
        is_unknown = by_frame(np.isnan(status) | (status == 0) & (np.abs(p) > 10 * NEGLIGIBLE_MW)).any(axis=0)
        if len(free := names[is_unknown & is_committable]):
            warn(
                f"commitment: the result has no status for {component} {listing(map(repr, free))}. "
                "It is left free."
            )
        statuses[component] = np.where(is_unknown, np.nan, np.round(status, 6))
    return statuses


def _of_table(system: System, table: pd.DataFrame) -> dict[str, np.ndarray]:
    if table.index.has_duplicates:
        raise InputError(
            f"commitment repeats the snapshots {listing(table.index[table.index.duplicated()])}."
        )
    if (rows := table.index.get_indexer(system.n.snapshots)).min() < 0:
        raise InputError(
            f"commitment has no snapshots {listing(system.n.snapshots[rows < 0])}. NaN leaves a status free."
        )
    statuses = {c: np.full(system.modelled(c).shape, np.nan) for c in COMMITTABLE}
    is_committable = {c: system.is_committable(c) for c in COMMITTABLE}
    faults, seen, ignored = [], set(), []
    for label, column in table.items():
        try:
            unit = component, name = system.directory.resolve(
                label if isinstance(label, tuple) else str(label), COMMITTABLE
            )
            status = column.to_numpy(float, na_value=np.nan)[rows]
        except (TypeError, ValueError) as error:
            faults.append(f"commitment: the column {label!r} cannot be read: {error}.")
            continue
        if unit in seen:
            faults.append(f"commitment has two columns for {component} {name!r}.")
        seen.add(unit)
        statuses[component][..., at := system.names(component).get_loc(name)] = status
        ignored += [name] * (not is_committable[component][at])
    raise_faults(faults)
    if ignored:
        warn(f"commitment: {listing(map(repr, ignored))} are not committable, so their columns are unused.")
    return statuses
