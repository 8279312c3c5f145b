"""What the importers of grids share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_gtsp import _internals
from pypsa_gtsp.errors import InputError


@contextmanager
def importing(source: object) -> Iterator[None]:
    """Keep PyPSA quiet, and turn a ValueError into an InputError that names the source."""
    try:
        with _internals.quiet(), np.errstate(all="ignore"):
            yield
    except ValueError as error:
        raise InputError(f"{source}: {str(error).rstrip('.')}.") from None


def add_rows(n: pypsa.Network, component: str, names: pd.Index | pd.Series, **columns: Any) -> None:
    """Add components from columns that are in the order of `names`, whatever their index."""
    if len(names):
        n.add(component, list(names), **{key: np.asarray(values) for key, values in columns.items()})
