"""Branches in per unit, as MATPOWER and PSS/E state them."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_gtsp.errors import listing
from pypsa_gtsp.io.grids.building import add_rows
from pypsa_gtsp.io.grids.reactive import known


def add_branches(n: pypsa.Network, branches: pd.DataFrame, base_mva: float) -> None:
    """Add rows of `name`, `bus0`, `bus1`, `r`, `x`, `b`, `tap`, `shift`, `rate`, `active` and `v_ang_max`.

    A `tap` of 0 is no transformer, and a `rate` of 0 no limit.
    """
    if len(negative := branches.name[branches.rate < 0]):
        raise ValueError(f"the branches {listing(negative)} have a negative rating")
    kv0, kv1 = (n.c.buses.static.v_nom.loc[branches[end]].to_numpy() for end in ("bus0", "bus1"))
    is_line = (branches.tap == 0) & (branches["shift"] == 0) & (kv0 == kv1)
    branches = branches.assign(tap=branches.tap.replace(0, 1), rate=branches.rate.replace(0, np.inf), kv=kv0)
    common = ["bus0", "bus1", "active", "v_ang_max"]
    lines, others = branches[is_line], branches[~is_line]
    ohms = lines.kv**2 / base_mva
    impedance = {"x": lines.x * ohms, "r": lines.r * ohms, "b": known(lines.b) / ohms}
    add_rows(n, "Line", lines.name, **impedance, s_nom=lines.rate, **lines[common])
    # A transformer's impedance is per unit of its s_nom, which must therefore be finite.
    s_nom = others.rate.replace(np.inf, base_mva)
    impedance = {"x": others.x * s_nom / base_mva, "r": others.r * s_nom / base_mva}
    charging = {"b": known(others.b) * base_mva / s_nom, "model": np.full(len(others), "pi", object)}
    ratios = {"tap_ratio": others.tap, "phase_shift": others["shift"], "s_max_pu": others.rate / s_nom}
    add_rows(n, "Transformer", others.name, s_nom=s_nom, **impedance, **charging, **ratios, **others[common])
