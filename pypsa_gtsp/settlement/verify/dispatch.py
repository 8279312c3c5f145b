"""The limits of generators, links and processes, and that they follow their prices within them."""

import numpy as np

from pypsa_gtsp.arrays import ever, per_unit, pick
from pypsa_gtsp.components import storage
from pypsa_gtsp.market.offers import SITES
from pypsa_gtsp.settlement.schema import GROUPS
from pypsa_gtsp.settlement.verify.audit import Audit, Checks, breach
from pypsa_gtsp.settlement.verify.commitment import is_committable, module_size
from pypsa_gtsp.settlement.verify.headroom import HeldReserve
from pypsa_gtsp.settlement.verify.ramps import is_held_by_ramps, ramp_excess
from pypsa_gtsp.settlement.verify.reading import DISPATCH


def check_dispatch(audit: Audit) -> Checks:
    """Identity 1."""
    for group, variable in DISPATCH.items():
        p, (lower, upper) = audit.get(group, variable), bounds(audit, group)
        yield f"{GROUPS[group].component.lower()} limits", breach(np.maximum(lower - p, p - upper), p)
        yield f"set points of {group}", off_set_point(audit, group, variable, "p_set")
        yield f"ramps of {group}", breach(ramp_excess(audit, group), p)
    hours = audit.system.n.snapshot_weightings["generators"].to_numpy()
    energy = hours @ audit.get("generators", "p")
    lowest, highest = (audit.given("generators", f"e_sum_{end}")[..., 0, :] for end in ("min", "max"))
    excess = np.fmax(lowest - energy, energy - highest)
    yield "energy limits of generators", breach(excess[audit.active("generators").any(axis=-2)], energy)


def off_set_point(audit: Audit, group: str, variable: str, attribute: str) -> float:
    wanted = audit.stated(group, attribute)
    is_set = ~np.isnan(wanted) & audit.active(group)
    return breach(np.abs(audit.get(group, variable)[is_set] - wanted[is_set]), wanted[is_set])


def bounds(audit: Audit, group: str) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that each asset may do at its status, with what offers add to a link."""
    lower, upper = audit.dispatch_range(group)
    may_idle = has_loose_bounds(audit, group)
    if audit.has(group, "committed") and (committable := is_committable(audit, group)).any():
        module = module_size(audit, group)
        size = np.where(module > 0, module, audit.capacity(group))
        size = np.where(
            committable & ~may_idle, per_unit(audit.get(group, "committed"), size), audit.capacity(group)
        )
        lower, upper = audit.system.dispatch_range(GROUPS[group].component, size)
    if group == "links":
        links = audit.system.slice_of("Link", SITES)
        lower, upper = lower - audit.lift[1, ..., links], upper + audit.lift[0, ..., links]
        may_idle = may_idle | audit.switched_off[..., links]
    if not may_idle.any():
        return lower, upper
    return np.where(may_idle, np.minimum(lower, 0), lower), np.where(may_idle, np.maximum(upper, 0), upper)


def has_loose_bounds(audit: Audit, group: str) -> np.ndarray:
    """Where the result does not tell the bounds, so that an asset may be anywhere from zero to its range."""
    loose, committable = audit.given(group, "maintainable") > 0, is_committable(audit, group)
    if not committable.any():
        return loose
    if not audit.has(group, "committed"):
        return loose | committable
    # PyPSA switches an extendable unit by a big M, which is exact only for a whole status and one direction.
    has_big_m = committable & (audit.given(group, "p_nom_extendable") > 0) & (module_size(audit, group) == 0)
    return loose | has_big_m & (ever(audit.given(group, "p_min_pu") < 0) | (not audit.has_whole_statuses))


def is_free(audit: Audit, group: str) -> np.ndarray:
    """Where nothing but its bounds keeps an asset from following its price."""
    system, component = audit.system, GROUPS[group].component
    tied = ~np.isnan(audit.stated(group, "p_set")) | is_held_by_ramps(audit, group)
    for limit in ("e_sum_min", "e_sum_max"):
        tied |= np.isfinite(audit.stated(group, limit)[..., :1, :])
    # A relaxed status comes with rows of its own on the dispatch.
    tied |= system.has_piecewise_cost(component) | (
        is_committable(audit, group) & (not audit.has_whole_statuses)
    )
    return ~tied & audit.active(group) & audit.has_price & (not audit.has_own_rows)


def marginal_cost(audit: Audit, group: str, p: np.ndarray) -> np.ndarray:
    return audit.given(group, "marginal_cost") + 2 * audit.given(group, "marginal_cost_quadratic") * p


def forgone(audit: Audit, group: str, margin: np.ndarray) -> np.ndarray:
    """What an asset would gain per MWh by moving its energy and reserve, if one more MW earns `margin`."""
    p, (lowest, highest) = audit.get(group, DISPATCH[group]), bounds(audit, group)
    least, most = HeldReserve(audit, group).margins(highest - p, p - lowest)
    gain = np.maximum(margin - most, least - margin).clip(0)
    is_unsure = has_loose_bounds(audit, group)
    return gain * ~is_unsure if is_unsure.any() else gain


def check_dispatch_prices(audit: Audit) -> Checks:
    """Identity 4: a generator that only its own limits hold runs where its price covers its marginal cost."""
    system = audit.system
    if audit.has_own_rows or not storage.own_constraints(system.n).empty:
        return
    price = pick(audit.lmp, system.bus_of("Generator")) * audit.given("generators", "sign")
    margin = price - audit.output_prices - marginal_cost(audit, "generators", audit.get("generators", "p"))
    gain = forgone(audit, "generators", margin) * is_free(audit, "generators")
    yield "generators follow their prices", audit.at_own_prices(breach(gain, audit.lmp))
