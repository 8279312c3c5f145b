"""The levels at which stores must end."""

import numpy as np

from pypsa_gtsp.market import STORAGE
from pypsa_gtsp.market.cycles import LAST_LEVEL
from pypsa_gtsp.market.market import ENDS_WINDOW
from pypsa_gtsp.market.real_time import day_ahead_levels, highest_levels
from pypsa_gtsp.model.terms import Builder, by_name


def define_last_levels(b: Builder) -> None:
    system = b.system
    is_last = np.arange(len(system.positions))[:, np.newaxis] == len(system.positions) - 1
    for component, (level, _, _) in STORAGE.items():
        if LAST_LEVEL not in system.table(component):
            continue
        names, lowest = system.names(component), system.dense(component, LAST_LEVEL)
        where = is_last & (lowest > -np.inf)
        if (day_ahead := day_ahead_levels(b.market, component)) is not None:
            is_known = ~np.isnan(day_ahead)
            lowest = np.where(is_known, np.minimum(day_ahead, highest_levels(system, component)), lowest)
            where = where | is_known & (is_last | b.market.earlier[ENDS_WINDOW])
        if (where := where & system.active(component)).any():
            stored = by_name(names, b.m[f"{component}-{level}"].labels, system.frames.dims)
            b.rows(f"gtsp-{component}-last_level", names, [(1.0, stored)], ">=", np.nan_to_num(lowest), where)
