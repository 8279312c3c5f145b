"""The ramp limits of a real-time market in PyPSA's model, whose own rows would bind at starts and stops."""

import numpy as np
import pypsa

from pypsa_gtsp.components.kinds.commitment import COMMITTABLE
from pypsa_gtsp.model.generators import RAMP_LIMITS, define_ramps
from pypsa_gtsp.model.terms import Builder


def remove_ramp_limits(work: pypsa.Network) -> None:
    for c in (work.c[component] for component in COMMITTABLE):
        for attribute in RAMP_LIMITS:
            c.static[attribute] = np.nan
            if attribute in c.dynamic:
                c.dynamic[attribute] = c.dynamic[attribute].iloc[:, :0]


def define_real_time_ramps(b: Builder) -> None:
    for component in COMMITTABLE:
        if f"{component}-p" in b.m.variables:
            define_ramps(b, component)
