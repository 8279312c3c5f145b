"""The statuses of committable generators, links and processes."""

import numpy as np
import xarray as xr

from pypsa_gtsp.market.commitments import Committables
from pypsa_gtsp.settlement.schema import GROUPS
from pypsa_gtsp.settlement.verify.audit import Audit, Checks, breach, mismatch
from pypsa_gtsp.settlement.verify.reading import DISPATCH

_FOR_EVER = 1e9


def check_statuses(audit: Audit) -> Checks:
    """Identity 1."""
    for group in DISPATCH:
        if not audit.has(group, "committed"):
            continue
        status = audit.get(group, "committed")
        if audit.has(group, "imposed"):
            imposed = audit.get(group, "imposed")
            yield (
                f"imposed statuses of {group}",
                mismatch(imposed, (imposed > 0) & is_committable(audit, group)),
            )
        if not is_committable(audit, group).any():
            yield f"status of {group}", breach(np.abs(status))
            continue
        most, module = np.ones(status.shape), module_size(audit, group)
        np.divide(audit.capacity(group), module, out=most, where=module > 0)
        allowed = np.clip(np.round(status) if audit.has_whole_statuses else status, 0, most)
        yield (
            f"status of {group}",
            mismatch(status, allowed * is_committable(audit, group) * audit.active(group)),
        )
        if audit.seam is not None:
            start = _status_at_seam(audit, group, audit.seam)
            valid = np.clip(np.round(start) if audit.has_whole_statuses else start, 0, most[..., :1, :])
            yield f"status of {group} at seams", mismatch(start, valid)
        yield f"minimum times of {group}", breach([_too_soon(audit, group, way) for way in ("up", "down")])
        yield f"fixed statuses of {group}", breach(np.nan_to_num(np.abs(status - fixed_status(audit, group))))


def is_committable(audit: Audit, group: str) -> np.ndarray:
    return audit.system.is_committable(GROUPS[group].component)


def fixed_status(audit: Audit, group: str) -> np.ndarray:
    """By (*frames, name), and NaN where it is free."""
    fixed, units = (
        np.full(audit.active(group).shape, np.nan),
        Committables(audit.market, GROUPS[group].component),
    )
    fixed[..., units.at] = units.fixed
    return fixed


def start_up_cost(audit: Audit, group: str) -> np.ndarray:
    """What a start would cost in each snapshot, after the time for which the unit has been off."""
    cost, units = (
        np.array(audit.given(group, "start_up_cost")),
        Committables(audit.market, GROUPS[group].component),
    )
    time_off = _times_in_state(audit, group)[..., :-1, :]
    for at, table in zip(units.at, units.start_up_costs, strict=True):
        if table is not None:
            cost[..., at] = table[0, 1]
            for time, price in table:
                cost[..., at] = np.where(time_off[..., at] >= time, price, cost[..., at])
    return cost


def _times_in_state(audit: Audit, group: str) -> np.ndarray:
    """For how many snapshots each unit has had its status, before each snapshot and after the last."""
    before = (
        np.concatenate([status_before(audit, group)[..., :1, :], audit.get(group, "committed")], -2) > 0.5
    )
    up, down = (audit.given(group, f"{way}_time_before")[..., :1, :] for way in ("up", "down"))
    initial = np.where(down > 0, down, np.where(up > 0, up, np.inf))
    now = np.arange(before.shape[-2])[:, np.newaxis]
    entered = np.where(np.diff(before, axis=-2, prepend=before[..., :1, :]) != 0, now - 1, -initial)
    return now - np.maximum.accumulate(entered, axis=-2)


def module_size(audit: Audit, group: str) -> np.ndarray:
    """Where a status counts modules: the MW of one. Otherwise 0."""
    return audit.given(group, "p_nom_mod") * is_committable(audit, group)


def status_before(audit: Audit, group: str) -> np.ndarray:
    """The status of the snapshot before. Time spent off before the first snapshot overrules time on."""
    up, down = (audit.given(group, f"{way}_time_before")[..., :1, :] for way in ("up", "down"))
    first = (up > 0) & (down <= 0) & is_committable(audit, group)
    if group in audit.statuses_before:
        first = audit.statuses_before[group]
    return np.concatenate([first, audit.get(group, "committed")[..., :-1, :]], axis=-2)


def time_in_state(audit: Audit, group: str, way: str) -> np.ndarray:
    """For how many snapshots each unit has been "up" or "down" at the end."""
    is_in = (audit.get(group, "committed")[..., -1:, :] > 0.5) == (way == "up")
    return is_in * np.minimum(_times_in_state(audit, group)[..., -1:, :], _FOR_EVER)


def _status_at_seam(audit: Audit, group: str, seam: xr.Dataset) -> np.ndarray:
    return status_before(audit, group)[..., :1, :] + audit.jump(seam, "status_jump", GROUPS[group].component)


def starts_and_stops(audit: Audit, group: str) -> dict[str, np.ndarray]:
    change = (audit.get(group, "committed") - status_before(audit, group)) * audit.active(group)
    return {"up": change.clip(0), "down": (-change).clip(0)}


def _too_soon(audit: Audit, group: str, way: str) -> np.ndarray:
    """Where a unit has left a state within the minimum time since it entered that state."""
    status, least = audit.get(group, "committed"), audit.given(group, f"min_{way}_time")
    events = starts_and_stops(audit, group)[way]
    if audit.seam is not None:
        # A partition starts from the status that its warm-up left, whose age is unknown.
        change = (status[..., :1, :] - _status_at_seam(audit, group, audit.seam)) * audit.active(group)[
            ..., :1, :
        ]
        events[..., :1, :] = (change if way == "up" else -change).clip(0)
    entered = np.cumsum(events, axis=-2)
    now = np.arange(status.shape[-2])[:, np.newaxis]
    since = now - np.nan_to_num(least).clip(0, len(now)).astype(int)
    recent = entered - np.take_along_axis(entered, since.clip(0), axis=-2) * (since >= 0)
    # A model that the user has solved may have taken its history from earlier outputs.
    if not audit.has_own_rows and audit.seam is None:
        before = audit.given(group, f"{way}_time_before")
        is_overruled = (audit.given(group, "down_time_before") > 0) & (way == "up")
        recent = recent + ((before > 0) & ~is_overruled & (before + now < least))
    applies = (
        is_committable(audit, group) & audit.active(group) & (module_size(audit, group) == 0) & (least > 0)
    )
    excess, is_fixed = recent - (status if way == "up" else 1 - status), ~np.isnan(fixed_status(audit, group))
    if is_fixed.any():
        # The time is waived between two fixed snapshots. The past and earlier windows count as fixed.
        time = _times_in_state(audit, group)[..., :-1, :]
        entry = (now - np.minimum(time, len(now) + 1)).astype(int)
        window = (audit.model_options or {}).get("window", audit.start + len(now))
        first = ((audit.start + now) // window * window - audit.start).clip(0)
        was_fixed = np.take_along_axis(is_fixed, entry.clip(0), axis=-2) | (entry < first)
        leaves = starts_and_stops(audit, group)["down" if way == "up" else "up"]
        is_known = (entry >= 0) | (not audit.has_own_rows) if audit.seam is None else entry > 0
        own = leaves * (time < least) * ~(is_fixed & was_fixed) * is_known * audit.has_whole_statuses
        excess = np.where(is_fixed.any(axis=-2, keepdims=True), own, excess)
    return excess * applies
