"""The ramp limits of generators, links and processes."""

import numpy as np

from pypsa_gtsp.arrays import compact, ever, per_unit
from pypsa_gtsp.settlement.verify.audit import AT_BOUND, Audit
from pypsa_gtsp.settlement.verify.commitment import fixed_status, is_committable, status_before
from pypsa_gtsp.settlement.verify.reading import DISPATCH

_LIMITS = {1: ("ramp_limit_up", "ramp_limit_start_up"), -1: ("ramp_limit_down", "ramp_limit_shut_down")}


def ramp_excess(audit: Audit, group: str) -> np.ndarray:
    """By how much the step into each snapshot passes its limit; minus infinity where none is known."""
    p = audit.get(group, DISPATCH[group])
    if not has_ramps(audit, group).any():
        return np.broadcast_to(-np.inf, p.shape)
    now = before = np.ones(p.shape)
    if audit.has(group, "committed"):
        committable = is_committable(audit, group)
        now, before = (
            np.where(committable, each, 1.0)
            for each in (audit.get(group, "committed"), status_before(audit, group))
        )
    first = np.where(before[..., :1, :] > 0, audit.stated(group, "p_init")[..., :1, :], 0.0)
    step = np.diff(p, axis=-2, prepend=first + (np.nan if audit.has_own_rows else 0.0))
    applies = audit.active(group) & ~np.isnan(step) & ~_is_unknown(audit, group)
    applies[..., 0, :] &= audit.seam is None
    applies[..., 1:, :] &= ~audit.starts_period[1:]
    # A fixed stop may come from any output, if the ramp limits cannot reach it.
    applies &= fixed_status(audit, group) != 0
    if audit.market.is_real_time:
        applies &= now == before
    excess = np.full(p.shape, -np.inf)
    for sign, attributes in _LIMITS.items():
        running, switching = (audit.stated(group, each) for each in attributes)
        share = np.where(np.isnan(running), 1.0, running) * (before if sign > 0 else now)
        share += per_unit(sign * (now - before), np.where(np.isnan(switching), 1.0, switching))
        is_limited = applies & ~(np.isnan(running) & np.isnan(switching))
        np.maximum(excess, sign * step - per_unit(share, audit.capacity(group)), out=excess, where=is_limited)
    if audit.market.is_real_time:
        # A limit gives way where a unit must follow its availability.
        lowest, highest = audit.dispatch_range(group)
        follows = np.where(step > 0, p - lowest, highest - p) < AT_BOUND * np.maximum(np.abs(p), 1.0)
        excess = np.where(follows, excess.clip(max=0), excess)
    return excess


def is_held_by_ramps(audit: Audit, group: str) -> np.ndarray:
    """Where a ramp limit into or out of a snapshot may have a price."""
    if not (limited := has_ramps(audit, group)).any() or audit.may_overlap or not audit.prices_its_schedule:
        # Neither the snapshots that a window looked ahead to nor a pricing run are in the result.
        return limited
    p = audit.get(group, DISPATCH[group])
    held = ramp_excess(audit, group) > -AT_BOUND * np.maximum(np.abs(p), 1.0)
    held |= limited & (fixed_status(audit, group) == 0)
    held[..., :-1, :] |= held[..., 1:, :].copy()
    # The steps into a partition and out of a piece are not known here.
    held[..., 0, :] |= limited & (audit.seam is not None)
    held[..., -1, :] |= limited & audit.is_continued
    return held | limited & _is_unknown(audit, group)


def has_ramps(audit: Audit, group: str) -> np.ndarray:
    limits = (audit.stated(group, attribute) for pair in _LIMITS.values() for attribute in pair)
    return np.any([ever(~np.isnan(compact(limit))) for limit in limits], axis=0)


def _is_unknown(audit: Audit, group: str) -> np.ndarray:
    """PyPSA has other rules for a committable unit that is extendable or modular."""
    has_other_rules = (audit.given(group, "p_nom_extendable") > 0) | (audit.given(group, "p_nom_mod") > 0)
    return is_committable(audit, group) & (has_other_rules | (not audit.has(group, "committed")))
