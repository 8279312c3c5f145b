"""Cyclic storage in a rolling horizon, where no window can close the cycle."""

import numpy as np
import pypsa

from pypsa_gtsp import _internals
from pypsa_gtsp.market.system import STORAGE

LAST_LEVEL = "gtsp_last_level"
"""The column of a working network with the lowest level at which a store may end, or NaN."""


def with_open_cycles(n: pypsa.Network) -> pypsa.Network:
    """Return a copy whose cyclic stores start from their initial level, and end no lower."""
    work = _internals.working_copy(n)
    for component, (_, initial, cyclic) in STORAGE.items():
        static = work.c[component].static
        static[LAST_LEVEL] = np.where(static[cyclic], static[initial], np.nan)
        static[cyclic] = False
    return work
