"""Label arrays as the groups of a result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_gtsp.arrays import with_names
from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.components.variables import PRICE, Group, attributes
from pypsa_gtsp.market import Market, System
from pypsa_gtsp.settlement.schema import GROUPS, IN_REAL_TIME

Groups = dict[str, xr.Dataset]

# These hold for the whole horizon, so they have no snapshot.
_LASTING = ("capacity", "capital_cost", "uplift", "uplift_charge")


def make_group(
    market: Market, group: str | Group, values: Mapping[str, Any], study: xr.Coordinates | None = None
) -> xr.Dataset:
    """Label arrays that broadcast to (*study, *frames, name). A group of no component has no name."""
    schema = GROUPS[group] if isinstance(group, str) else group
    frames = market.system.frames
    coords: xr.Coordinates = frames.coords
    sizes = {**(study.sizes if study else {}), **frames.sizes}
    if study:
        coords = xr.Coordinates(
            {**study.variables, **coords.variables}, {**study.xindexes, **coords.xindexes}
        )
    if schema.component:
        names = market.system.names(schema.component)
        labels = {label: _label(market, schema.component, label) for label in schema.labels}
        coords, sizes["name"] = with_names(coords, names, **labels), len(names)
    data = {}
    for name, array in values.items():
        dropped = frames.dims if name == "capital_cost" else ["snapshot"] * (name in _LASTING)
        array = np.broadcast_to(array, tuple(sizes.values()))
        array = array[tuple(0 if dim in dropped else slice(None) for dim in sizes)]
        # Adding zero turns -0.0 into 0.0, which reads better in every table.
        kept = [dim for dim in sizes if dim not in dropped]
        data[name] = xr.Variable(
            kept, np.asarray(array + 0.0), attributes(IN_REAL_TIME | schema.variables, name)
        )
    return xr.Dataset(data, coords)


def zero_group(market: Market, group: str, study: xr.Coordinates | None = None) -> xr.Dataset:
    return make_group(market, group, dict.fromkeys(GROUPS[group].variables, 0.0), study)


def with_weightless_prices(groups: Groups, system: System, price: float) -> Groups:
    """Put `price` for every price of a frame of weight 0, which has none: NaN to show, 0 to reckon with."""
    if system.has_price.all():
        return groups
    has_price = system.frames.copy(data=system.has_price).reset_coords(drop=True)

    def mended(group: xr.Dataset) -> xr.Dataset:
        prices = {name: v for name, v in group.items() if v.attrs.get("units") == PRICE and v.size}
        if not prices:
            return group
        priced = has_price.sel({dim: group.variables[dim].to_base_variable() for dim in has_price.dims})
        return group.assign({name: v.variable.where(priced.variable, price) for name, v in prices.items()})

    return {name: mended(group) for name, group in groups.items()}


def _label(market: Market, component: str, label: str) -> np.ndarray:
    if not len(market.system.names(component)):
        return np.zeros(0, dtype=float if label in ("x", "y") else str)
    if component in KINDS:
        # A pair such as ("Link", "a") is labelled as in the uplift.
        texts = market[component][label].to_numpy()
        return np.array([":".join(text) if isinstance(text, tuple) else text or "" for text in texts], object)
    column = market.system.table(component)[label]
    return column.to_numpy(float if pd.api.types.is_numeric_dtype(column) else object, copy=True)
