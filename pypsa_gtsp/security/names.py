"""What a limit is called, in results and in messages."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_gtsp.arrays import name_coordinate
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.market import Market
from pypsa_gtsp.security.limits import INTACT, Limits

ROW = "contingency"
"""The dimension of a result's post-outage limits."""

Names = Sequence[tuple[str, str]]
"""The (component, name) of each element, and of whatever else a list of limits numbers after them."""


def limit_labels(
    market: Market, limits: Limits, dim: str = ROW, names: Names | None = None
) -> dict[Any, Any]:
    """The coordinates that say which frame, element and outage each row is."""
    frames = market.system.frames
    at = dict(zip(frames.dims, np.unravel_index(limits.frame, frames.shape), strict=True))
    coords = {name: coord.to_numpy()[at[coord.dims[0]]] for name, coord in frames.coords.items()}
    coords["component"], coords["branch"] = (
        np.array(names or market.elements, dtype=object).reshape(-1, 2)[limits.element].T
    )
    coords["outage"] = _outage_names(market)[limits.outage]
    return {
        name: (dim, name_coordinate(pd.Index(v)) if v.dtype.kind in "OU" else v) for name, v in coords.items()
    }


def find_limits(market: Market, rows: xr.Dataset, with_intact: bool = False) -> Limits:
    """The post-outage limits that a result's rows stand for, and on request those of the intact grid."""
    frames = market.system.frames
    if not rows.sizes.get(ROW) or not (market.rules.outages or with_intact):
        return Limits.of()
    places = [frames.indexes[dim].get_indexer(rows[dim].to_numpy()) for dim in frames.dims]
    labels = pd.MultiIndex.from_arrays([rows.component.to_numpy(), rows.branch.to_numpy()])
    elements = pd.MultiIndex.from_tuples(market.elements).get_indexer(labels)
    numbers = {outage.name: number for number, outage in enumerate(market.rules.outages)}
    outages = np.array([numbers.get(outage, INTACT) for outage in rows.outage.to_numpy()])
    is_intact = with_intact & (rows.outage.to_numpy() == "")
    if min(part.min(initial=0) for part in (*places, elements, outages[~is_intact])) < 0:
        raise InputError("The result's contingencies are not those of this network.")
    return Limits.of(np.ravel_multi_index(places, frames.shape), elements, outages)


def describe_limits(market: Market, limits: Limits, names: Names | None = None) -> list[tuple[str, str]]:
    """For each limit: words for its element, and for its outage with a leading space or as ""."""
    names, outages = names or market.elements, _outage_names(market)[limits.outage]
    return [
        ("{} {!r}".format(*names[element]), outage and f" after the outage of {outage}")
        for element, outage in zip(limits.element, outages, strict=True)
    ]


def _outage_names(market: Market) -> np.ndarray:
    """The last one is that of the intact grid."""
    return np.array([*(outage.name for outage in market.rules.outages), ""], dtype=object)
