"""Operations on whole results."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_gtsp.arrays import plain_labels
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.on_disk import cut_groups, in_chunks
from pypsa_gtsp.security import ROW
from pypsa_gtsp.settlement.groups import Groups
from pypsa_gtsp.settlement.schema import FORMAT_VERSION

BATCH = "point"


def as_tree(groups: Mapping[str, xr.Dataset], attrs: Mapping[str, Any]) -> xr.DataTree:
    """Join groups into a result. `attrs` must be texts and numbers, which netCDF can store."""
    root = xr.Dataset(attrs={"format_version": FORMAT_VERSION, **attrs})
    return xr.DataTree(root, children={name: xr.DataTree(group) for name, group in groups.items()})


def groups_of(tree: xr.DataTree) -> Groups:
    return {name: child.to_dataset() for name, child in tree.children.items()}


def parts_of(result: xr.DataTree, spans: list[slice]) -> Iterator[xr.DataTree]:
    """A clearing on each of some spans of its snapshots. What holds for the whole horizon stays as it is."""
    attrs = {str(key): value for key, value in result.attrs.items()}
    return (as_tree(groups, attrs) for groups in cut_groups(groups_of(result), spans))


def by_probability(values: xr.DataArray) -> xr.DataArray:
    """Weigh each scenario. One of probability 0 has no prices, and adds nothing."""
    return values.where(values.probability > 0, 0.0) * values.probability


def expectation(values: xr.DataArray) -> xr.DataArray:
    """Sum money over snapshots, and weigh scenarios by their probabilities. NaN stays NaN."""
    values = in_chunks(values)
    if "scenario" in values.dims:
        values = by_probability(values)
    return values.sum([dim for dim in ("scenario", "snapshot") if dim in values.dims], skipna=False).load()


def blanked(groups: Groups) -> Groups:
    """The same groups with NaN for every number, to stand for a market that cannot clear."""
    return {
        name: group.map(lambda values: xr.full_like(values, np.nan), keep_attrs=True)
        for name, group in groups.items()
    }


def gather(parts: Sequence[tuple[np.ndarray, Groups]], study: xr.Coordinates) -> Groups:
    """Put results of one network at their flat positions on new leading dimensions.

    A part has one position, or a list of them and the first dimension `BATCH`. Where no part is
    put there is NaN. A contingency that does not bind in some result has there a price of 0 and
    a flow of NaN. The parts are emptied group by group, so that nothing large is held twice.
    """
    positions = [at for at, _ in parts]
    is_blank = [bool(np.isnan(groups["totals"].variables["welfare"].data).all()) for _, groups in parts]
    gathered = {}
    for name in list(parts[0][1]):
        pieces = [groups.pop(name) for _, groups in parts]
        if name in _SPARSE_GROUPS:
            pieces = _on_common_rows(pieces, _SPARSE_GROUPS[name], is_blank)
        gathered[name] = _placed(pieces, positions, study)
    return gathered


def _placed(pieces: list[xr.Dataset], positions: list[np.ndarray], study: xr.Coordinates) -> xr.Dataset:
    shape = tuple(study.sizes.values())
    data: dict[Hashable, xr.Variable] = {}
    for piece, at in zip(pieces, positions, strict=True):
        for name in piece.data_vars:
            values = piece.variables[name]
            if name not in data:
                blank = np.full((*shape, *values.shape[at.ndim :]), np.nan)
                data[name] = xr.Variable((*study.dims, *values.dims[at.ndim :]), blank, values.attrs)
            data[name].data[np.unravel_index(at, shape)] = values.data
    own = {name: coord for name, coord in pieces[0].coords.variables.items() if name != BATCH}
    return xr.Dataset(data, {**study.variables, **own})


# The groups whose rows depend on the solution, with the dimension of those rows.
_SPARSE_GROUPS = {"contingencies": ROW, "uplift": "name"}


def _on_common_rows(parts: list[xr.Dataset], dim: str, infeasible: list[bool]) -> list[xr.Dataset]:
    labels = [name for name, coord in parts[0].coords.items() if coord.dims == (dim,)]
    filled = [part for part in parts if part.sizes[dim]]
    if not filled:
        return parts
    table = pd.concat([pd.DataFrame({name: part[name].to_numpy() for name in labels}) for part in filled])
    rows = pd.MultiIndex.from_frame(table.drop_duplicates())
    coords = {name: (dim, plain_labels(rows.get_level_values(name))) for name in labels}
    aligned = []
    for part, blank in zip(parts, infeasible, strict=True):
        own = pd.MultiIndex.from_arrays([part[name].to_numpy() for name in labels])
        numbered = part.drop_vars(labels).assign_coords(
            {dim: rows.get_indexer(own) if len(own) else np.zeros(0, int)}
        )
        fill = {name: np.nan if blank or name == "flow" else 0.0 for name in part.data_vars}
        aligned.append(
            numbered.reindex({dim: np.arange(len(rows))}, fill_value=fill)
            .drop_vars(dim)
            .assign_coords(coords)
        )
    return aligned


def kind_of(result: Any) -> str:
    """Say what type of result this is. Nodal results of releases up to 0.2.0 do not say so themselves."""
    attrs = getattr(result, "attrs", {})
    is_nodal = isinstance(result, xr.DataTree) and "buses" in result.children and "ftr_price" in attrs
    return str(attrs.get("kind", "nodal" if is_nodal else ""))


def is_a_clearing(result: Any) -> bool:
    """Whether it is a nodal or zonal clearing, or a study with the same groups."""
    return kind_of(result) in ("nodal", "zonal")


def is_real_time(result: Any) -> bool:
    """Whether it was cleared after a day-ahead result."""
    return kind_of(result) == "nodal" and "day_ahead" in result.attrs


def require_a_clearing(result: xr.DataTree, caller: str) -> None:
    if not is_a_clearing(result):
        raise InputError(f"{caller} takes the result of a clearing.")


def require_one_clearing(values: xr.DataArray, caller: str) -> None:
    """Refuse a variable that has the dimension of a study."""
    if others := [dim for dim in values.dims if dim not in ("scenario", "snapshot", "name")]:
        raise InputError(f"{caller} takes one clearing. Choose it with result.sel({others[0]}=...).")
