"""The operating costs of PyPSA's participants, from the inputs and the schedule."""

import numpy as np

from pypsa_gtsp.market import NOMINAL
from pypsa_gtsp.settlement.schema import GROUPS
from pypsa_gtsp.settlement.verify.audit import Audit, Checks, breach, mismatch
from pypsa_gtsp.settlement.verify.commitment import is_committable, start_up_cost, starts_and_stops
from pypsa_gtsp.settlement.verify.pieces import area_under, breakpoints
from pypsa_gtsp.settlement.verify.reading import DISPATCH
from pypsa_gtsp.settlement.verify.storage import UNITS, lost_power, room_to_cycle, round_trip_loss


def check_costs(audit: Audit) -> Checks:
    """Identity 5."""
    for group in DISPATCH:
        yield f"cost of {group}", mismatch(audit.get(group, "cost"), _dispatch_cost(audit, group))
    stores = _hourly(audit, "stores", audit.get("stores", "p")) + _holding(audit, "stores")
    yield "cost of stores", mismatch(audit.get("stores", "cost"), stores * audit.hours)
    cost, (least, most) = audit.get(UNITS, "cost"), _storage_unit_costs(audit)
    yield (
        f"cost of {UNITS}",
        breach(np.maximum(least - cost, cost - most), cost, audit.get(UNITS, "stored") * audit.hours),
    )
    yield "cost of loads", breach(np.abs(audit.get("loads", "cost")))
    if not audit.has_own_rows:
        other = audit.get("totals", "other_cost") - audit.zonal_penalty_cost
        yield (
            "no other cost without own terms",
            breach(np.abs(other), audit.get("totals", "welfare"), audit.get("generators", "cost")),
        )


def _hourly(audit: Audit, group: str, p: np.ndarray, on: np.ndarray | float = 1.0) -> np.ndarray:
    """The cost of `p` MW for an hour. A curve scales with the status `on`."""
    component = GROUPS[group].component
    cost = p * audit.given(group, "marginal_cost")
    for asset, shares, steps in breakpoints(audit.system, component, "marginal_cost"):
        size = audit.given(group, NOMINAL[component])[..., asset] * np.broadcast_to(on, p.shape)[..., asset]
        share = np.divide(p[..., asset], size, out=np.zeros(size.shape), where=size > 0)
        cost[..., asset] = area_under(share, shares, steps) * size
    return np.where(audit.active(group), cost + p**2 * audit.given(group, "marginal_cost_quadratic"), 0.0)


def _holding(audit: Audit, group: str) -> np.ndarray:
    return audit.get(group, "stored") * audit.given(group, "marginal_cost_storage")


def _dispatch_cost(audit: Audit, group: str) -> np.ndarray:
    """The result's own cost stands in where its schedule does not give it."""
    system, p, committable = audit.system, audit.get(group, DISPATCH[group]), is_committable(audit, group)
    constant = system.no_load_cost if group == "generators" else 0.0
    if not committable.any() or not audit.has(group, "committed"):
        return np.where(
            committable, audit.get(group, "cost"), (_hourly(audit, group, p) + constant) * audit.hours
        )
    on, events = np.where(committable, audit.get(group, "committed"), 1.0), starts_and_stops(audit, group)
    start, stop = start_up_cost(audit, group), audit.given(group, "shut_down_cost")
    stand_by = audit.given(group, "stand_by_cost")
    cost = (_hourly(audit, group, p, on) + on * (stand_by * committable + constant)) * audit.hours
    cost += (events["up"] * start + events["down"] * stop) * (system.probability > 0).to_numpy()[
        ..., np.newaxis
    ]
    # PyPSA books a start or a stop that pays, even where none takes place.
    return np.where(committable & (np.minimum(start, stop) < 0), audit.get(group, "cost"), cost)


def _storage_unit_costs(audit: Audit) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most. The result does not say which lost MW were spilled, and which burnt."""
    lost, per_mw, room = lost_power(audit), round_trip_loss(audit), room_to_cycle(audit)
    inflow, has_loss = audit.given(UNITS, "inflow").clip(0), np.abs(per_mw) > 1e-9
    # The MW that are charged and dispatched at once, if nothing is spilled and if all inflow is.
    ends = [np.clip((lost - spill) / np.where(has_loss, per_mw, 1.0), 0, room) for spill in (0.0, inflow)]
    cycled = np.where(has_loss, ends, [0 * room, room])
    running = [_hourly(audit, UNITS, audit.get(UNITS, "p").clip(0) + each) for each in cycled]
    spilling = np.clip(lost - per_mw * cycled, 0, inflow) * audit.given(UNITS, "spill_cost")
    least, most = (
        (extreme(running, axis=0) + extreme(spilling, axis=0) + _holding(audit, UNITS)) * audit.hours
        for extreme in (np.min, np.max)
    )
    # With no hours for the level, nothing tells what was spilled or burnt.
    is_known = audit.system.n.snapshot_weightings["stores"].to_numpy()[:, np.newaxis] > 0
    return np.where(is_known, least, -np.inf), np.where(is_known, most, np.inf)
