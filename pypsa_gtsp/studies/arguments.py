"""Check the numbers that a study is asked about."""

from collections.abc import Mapping, Set
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_gtsp.components.values import Number, as_list
from pypsa_gtsp.errors import InputError, listing, raise_faults


def number(what: str, value: Any, allowed: Number) -> float:
    try:
        return allowed.parse(value)
    except ValueError as error:
        shown = value.item() if isinstance(value, np.generic) else value
        raise InputError(f"{what} = {shown!r} {error}.") from None


def numbers(what: str, values: Any, allowed: Number) -> np.ndarray:
    """Return one number or a list of distinct ones as an array, or name every one that is wrong."""
    if isinstance(values, Mapping | Set | pd.DataFrame):
        raise InputError(f"{what} must be a number or a list of numbers, but is a {type(values).__name__}.")
    if isinstance(values, xr.DataArray):
        values = values.to_numpy()
    parsed, faults = [], []
    for value in as_list(values):
        try:
            parsed.append(number(what, value, allowed))
        except InputError as error:
            faults.append(str(error))
    raise_faults(faults if faults or parsed else [f"{what} needs at least one value, but the list is empty."])
    index = pd.Index(parsed)
    if index.has_duplicates:
        raise InputError(f"{what} repeats {listing(index[index.duplicated()].unique())}.")
    return np.array(parsed)
