"""The limits of a case beyond its branches' ratings: on angles, on interfaces, and those that may give."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_gtsp.components import editing
from pypsa_gtsp.errors import listing
from pypsa_gtsp.io.grids.matpower.case import Case


def with_angle_limits(branches: pd.DataFrame) -> pd.DataFrame:
    """Make the angles that are no limit infinite, and give PyPSA those that it can hold as `v_ang_max`."""
    unlimited = (branches.angmin == 0) & (branches.angmax == 0)
    angmin = branches.angmin.mask(unlimited | (branches.angmin <= -360), -np.inf)
    angmax = branches.angmax.mask(unlimited | (branches.angmax >= 360), np.inf)
    if len(crossed := branches.index[branches.active & (angmin > angmax)]):
        raise ValueError(f"branch rows {listing(crossed)} have an angmin above their angmax")
    # PyPSA's angle limit is the same both ways, and inside out on a negative reactance.
    suits_pypsa = (angmin == -angmax) & (branches.x > 0)
    return branches.assign(angmin=angmin, angmax=angmax, v_ang_max=angmax.where(suits_pypsa, np.inf))


def add_angle_flowgates(n: pypsa.Network, branches: pd.DataFrame, base_mva: float) -> None:
    """Write the angle limits that PyPSA cannot hold as limits on the flow."""
    branches = branches[branches.active & np.isinf(branches.v_ang_max)]
    room = pd.DataFrame(
        {"up": branches.angmax - branches["shift"], "down": branches["shift"] - branches.angmin}
    )
    if len(unmet := branches.index[(room < 0).any(axis=1) & (branches.x == 0)]):
        raise ValueError(
            f"branch rows {listing(unmet)} have no reactance, so no flow meets their angle limits"
        )
    limited = np.isfinite(room).any(axis=1) & (branches.x != 0)
    branches, room = branches[limited], room[limited]
    if branches.empty:
        return
    reactance = branches.x * branches.tap.replace(0, 1)
    mw = np.radians(room).mul(base_mva / reactance.abs(), axis=0)
    members = [{name: sign} for name, sign in zip(branches.name, np.sign(reactance), strict=True)]
    limits = {"branches": members, "mw": list(mw.up), "mw_reverse": list(mw.down)}
    names = list(branches.name + " angle")
    editing.add(n, "Flowgate", names, limits)


def add_interfaces(n: pypsa.Network, case: Case, branches: pd.DataFrame) -> None:
    members, limits = case.matrix("if.map"), case.matrix("if.lims")
    if members.shape[1] != 2 or limits.shape[1] != 3:
        raise ValueError("interfaces need the tables if.map, of 2 columns, and if.lims, of 3")
    names, signs = _rows(branches, np.abs(members[:, 1]), "if.map").name, np.sign(members[:, 1])
    weights = pd.Series(signs, [members[:, 0], names]).groupby(level=[0, 1], sort=False).sum()
    if odd := set(members[:, 0]) ^ set(limits[:, 0]):
        raise ValueError(
            f"the interfaces {listing(f'{k:g}' for k in odd)} are not in both if.map and if.lims"
        )
    numbers, lower, upper = limits.T
    gates = {
        "branches": [weights.loc[k].to_dict() for k in numbers],
        "mw": list(upper),
        "mw_reverse": list(-lower),
    }
    editing.add(n, "Flowgate", [f"interface {number:g}" for number in numbers], gates)


def _rows(branches: pd.DataFrame, numbers: np.ndarray, field: str) -> pd.DataFrame:
    if unknown := [f"{number:g}" for number in numbers[~np.isin(numbers, branches.index)]]:
        raise ValueError(f"{field} names the branch rows {listing(unknown)}, which the case lacks")
    return branches.loc[numbers.astype(int)]
