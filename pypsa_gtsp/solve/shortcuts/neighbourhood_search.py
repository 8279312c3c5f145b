"""Search first among only the integers that the relaxation leaves open.

That is quick, and finds most of the rows for which the whole search would have to start again.
"""

from dataclasses import replace

import numpy as np

from pypsa_gtsp.solve import tuning
from pypsa_gtsp.solve.integers import Search


def search_near_relaxation(search: Search, relaxed: np.ndarray) -> None:
    program = search.program
    if program.integer is not None and program.integer.sum() > tuning.FEWEST_INTEGERS_FOR_HEURISTICS:
        lower = np.where(program.integer, np.floor(relaxed + 1e-6), program.lower)
        upper = np.where(program.integer, np.ceil(relaxed - 1e-6), program.upper)
        search.explore(replace(program, lower=lower, upper=upper), tuning.SHARE_OF_NEIGHBOURHOOD)
