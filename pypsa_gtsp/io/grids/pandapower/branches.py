"""Lines, switches and impedances, as rows of PyPSA's attributes with buses by position."""

from typing import Any

import numpy as np
import pandas as pd

from pypsa_gtsp.io.grids.pandapower.sites import Sites
from pypsa_gtsp.io.grids.pandapower.tables import Elements

# The ratio of resistance to reactance that rundcopp gives a switch.
_SWITCH_R_TO_X = 0.5


def between(sites: Sites, elements: Elements, first: str, second: str, **columns: Any) -> pd.DataFrame:
    (bus0, connected0), (bus1, connected1) = sites.end(elements, first), sites.end(elements, second)
    ends = {"bus0": bus0, "bus1": bus1, "active": connected0 & connected1}
    return pd.DataFrame(ends | columns, sites.names(elements.kind))


def loading(elements: Elements) -> np.ndarray:
    """The share of its rating that each branch may carry: NaN if none is stated, and no limit for 0."""
    percent = elements.numbers("max_loading_percent", np.nan)
    elements.refuse(percent < 0, "max_loading_percent is negative")
    return np.where(percent == 0, np.inf, percent / 100)


def lines(sites: Sites, hertz: float) -> pd.DataFrame:
    line = sites.net["line"]
    km, parallel = line.numbers("length_km"), line.numbers("parallel", 1.0)
    line.refuse(parallel <= 0, "parallel is not positive")
    table = between(sites, line, "from_bus", "to_bus", length=km)
    ka = line.numbers("max_i_ka", np.inf) * line.numbers("df", 1.0) * parallel
    line.refuse(ka < 0, "its rating is negative")
    rated = (ka > 0) & (ka < np.inf)
    return table.assign(
        x=line.numbers("x_ohm_per_km") * km / parallel,
        r=line.numbers("r_ohm_per_km", 0.0) * km / parallel,
        g=line.numbers("g_us_per_km", 0.0) * 1e-6 * km * parallel,
        b=line.numbers("c_nf_per_km", 0.0) * 2e-9 * np.pi * hertz * km * parallel,
        s_nom=np.where(rated, np.sqrt(3) * sites.kv[table.bus0] * ka, np.inf),
        s_max_pu=np.where(rated, loading(line), 1.0),
    )


def switch_lines(sites: Sites) -> pd.DataFrame:
    """Switches with an impedance, and a stub to each fused bus, which thus keeps its name and its price.

    No element sits on a stub, so the loss of a switch is never taken for an outage of a line.
    """
    real = sites.couplers[sites.couplers.ohms > 0]
    x = real.ohms / np.hypot(1, _SWITCH_R_TO_X)
    ends = {end: sites.fused[real[end]] for end in ("bus0", "bus1")}
    with_impedance = pd.DataFrame(ends | {"active": real.closed, "x": x, "r": x * _SWITCH_R_TO_X}, real.index)
    joined = np.flatnonzero(sites.fused != np.arange(len(sites.fused)))
    stubs = pd.DataFrame(
        {"bus0": sites.fused[joined], "bus1": joined, "active": True, "x": 0.0, "r": 0.0},
        [f"switch to {name}" for name in sites.names("bus")[joined]],
    )
    return pd.concat([with_impedance, stubs]).assign(s_nom=np.inf, s_max_pu=1.0, length=0.0, g=0.0, b=0.0)


def impedances(sites: Sites) -> pd.DataFrame:
    """Per unit of their own rating, and perhaps between two voltages: transformers, to PyPSA."""
    impedance = sites.net["impedance"]
    impedance.refuse(impedance.numbers("sn_mva") <= 0, "sn_mva is not positive")
    values = {"x": impedance.numbers("xft_pu"), "r": impedance.numbers("rft_pu", 0.0)}
    table = between(sites, impedance, "from_bus", "to_bus", s_nom=impedance.numbers("sn_mva"), **values)
    return table.assign(s_max_pu=1.0, tap_ratio=1.0, phase_shift=0.0, g=0.0, b=0.0)
