"""The limits of a case beyond its branches' ratings: on angles, on interfaces, and those that may give."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_gtsp.components import editing
from pypsa_gtsp.errors import listing
from pypsa_gtsp.io.grids.matpower.case import Case

_OTHER_SOFT_LIMITS = ("PMIN", "PMAX", "ANGMIN", "ANGMAX")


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
    # Angle limits are hard, and hold only in the intact grid.
    editing.add(n, "Rating", names, {"branch": names, "emergency_mw": np.inf, "penalty": np.inf})


def add_interfaces(n: pypsa.Network, case: Case, branches: pd.DataFrame) -> None:
    members, limits = case.matrix("if.map"), case.matrix("if.lims")
    if members.shape[1] != 2 or limits.shape[1] != 3:
        raise ValueError("interfaces need the tables if.map, of 2 columns, and if.lims, of 3")
    names, signs = _rows(branches, np.abs(members[:, 1]), "if.map").name, np.sign(members[:, 1])
    weights = pd.Series(signs, [members[:, 0], names]).groupby(level=[0, 1], sort=False).sum()
    if odd := set(limits[:, 0]) - set(members[:, 0]):
        raise ValueError(
            f"the interfaces {listing(f'{k:g}' for k in odd)} have limits, but no rows in if.map"
        )
    numbers, lower, upper = limits.T
    gates = {
        "branches": [weights.loc[k].to_dict() for k in numbers],
        "mw": list(upper),
        "mw_reverse": list(-lower),
    }
    editing.add(n, "Flowgate", [f"interface {number:g}" for number in numbers], gates)


def soft_limit_costs(case: Case, branches: pd.DataFrame) -> pd.Series:
    """By branch row: the price of a flow beyond rateA, or NaN where that is a hard limit."""
    given = {name.split(".")[1] for name in case.fields if name.startswith("softlims.")}
    others = [limit for limit in _OTHER_SOFT_LIMITS if limit in given and _change(case, limit) != "none"]
    if others:
        raise ValueError(f"softlims.{others[0]} cannot be represented: only the limits of flows may be soft")
    costs = pd.Series(np.nan, branches.index)
    if _change(case, "RATE_A") == "none":
        return costs
    if (change := _change(case, "RATE_A")) != "remove":
        raise ValueError(
            f"softlims.RATE_A.hl_mod is {change!r}, but only 'remove' and 'none' can be represented"
        )
    # Up to MATPOWER 6 only flows could be soft, so the table had no part for each limit.
    table = "softlims.RATE_A" if "RATE_A" in given else "softlims"
    rows = branches[branches.active & (branches.rate > 0)]
    if f"{table}.idx" in case:
        rows = _rows(branches, case.matrix(f"{table}.idx").ravel(), f"{table}.idx")
    prices = case.matrix(f"{table}.cost").ravel()
    if len(prices) not in (1, len(rows)) or not (prices > 0).all():
        raise ValueError(
            f"{table}.cost must hold one positive price, or one for each of {len(rows)} branches"
        )
    costs.loc[rows.index] = np.broadcast_to(prices, len(rows))
    return costs


def _change(case: Case, limit: str) -> str:
    return str(case.fields.get(f"softlims.{limit}.hl_mod", "remove"))


def _rows(branches: pd.DataFrame, numbers: np.ndarray, field: str) -> pd.DataFrame:
    if unknown := [f"{number:g}" for number in numbers[~np.isin(numbers, branches.index)]]:
        raise ValueError(f"{field} names the branch rows {listing(unknown)}, which the case lacks")
    return branches.loc[numbers.astype(int)]
