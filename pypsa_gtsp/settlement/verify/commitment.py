"""The statuses of committable generators, links and processes."""

import numpy as np

from pypsa_gtsp.settlement.schema import GROUPS
from pypsa_gtsp.settlement.verify.audit import Audit, Checks, breach, mismatch
from pypsa_gtsp.settlement.verify.reading import DISPATCH


def check_statuses(audit: Audit) -> Checks:
    """Identity 1."""
    for group in DISPATCH:
        if not audit.has(group, "committed"):
            continue
        status = audit.get(group, "committed")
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
        yield f"minimum times of {group}", breach([_too_soon(audit, group, way) for way in ("up", "down")])


def is_committable(audit: Audit, group: str) -> np.ndarray:
    return audit.system.is_committable(GROUPS[group].component)


def module_size(audit: Audit, group: str) -> np.ndarray:
    """Where a status counts modules: the MW of one. Otherwise 0."""
    return audit.given(group, "p_nom_mod") * is_committable(audit, group)


def status_before(audit: Audit, group: str) -> np.ndarray:
    """The status of the snapshot before. Time spent off before the first snapshot overrules time on."""
    up, down = (audit.given(group, f"{way}_time_before")[..., :1, :] for way in ("up", "down"))
    first = (up > 0) & (down <= 0) & is_committable(audit, group)
    return np.concatenate([first, audit.get(group, "committed")[..., :-1, :]], axis=-2)


def starts_and_stops(audit: Audit, group: str) -> dict[str, np.ndarray]:
    change = (audit.get(group, "committed") - status_before(audit, group)) * audit.active(group)
    return {"up": change.clip(0), "down": (-change).clip(0)}


def _too_soon(audit: Audit, group: str, way: str) -> np.ndarray:
    """Where a unit has left a state within the minimum time since it entered that state."""
    status, least = audit.get(group, "committed"), audit.given(group, f"min_{way}_time")
    entered = np.cumsum(starts_and_stops(audit, group)[way], axis=-2)
    now = np.arange(status.shape[-2])[:, np.newaxis]
    since = now - np.nan_to_num(least).clip(0, len(now)).astype(int)
    recent = entered - np.take_along_axis(entered, since.clip(0), axis=-2) * (since >= 0)
    # A model that the user has solved may have taken its history from earlier outputs.
    if not audit.has_own_rows:
        before = audit.given(group, f"{way}_time_before")
        is_overruled = (audit.given(group, "down_time_before") > 0) & (way == "up")
        recent = recent + ((before > 0) & ~is_overruled & (before + now < least))
    applies = (
        is_committable(audit, group) & audit.active(group) & (module_size(audit, group) == 0) & (least > 0)
    )
    return (recent - (status if way == "up" else 1 - status)) * applies
