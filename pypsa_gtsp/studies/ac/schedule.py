"""What a power flow needs to know of a result."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pypsa
import xarray as xr

from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.clearing.record import options_from
from pypsa_gtsp.clearing.verification import audit_of
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.market import Market
from pypsa_gtsp.market.snapshots import snapshot_positions
from pypsa_gtsp.security import Ratings
from pypsa_gtsp.settlement import ELEMENT_GROUPS, groups_of
from pypsa_gtsp.settlement.alignment import cleared_snapshots
from pypsa_gtsp.settlement.numbers import Numbers
from pypsa_gtsp.settlement.schema import PASSIVE_GROUPS

_CALLER = "check_ac"
_SAME_MW = 1e-4


@dataclass(frozen=True, eq=False)
class LinearSchedule:
    """Arrays are by (frame, x)."""

    market: Market
    flow: np.ndarray
    """By element."""
    limit: np.ndarray
    """By (side, frame, element), with the capacity that was built or bought."""
    loss: np.ndarray
    """By branch, as are `in_service` and `shift`, which is in radians."""
    in_service: np.ndarray
    shift: np.ndarray
    injection: np.ndarray
    """What each bus feeds into its lines and transformers."""
    generation: np.ndarray
    """The positive output of the generators at each bus, where the result tells it."""
    is_running: np.ndarray
    """By generator."""

    @classmethod
    def of(cls, n: pypsa.Network, result: xr.DataTree) -> LinearSchedule:
        is_relief = isinstance(result, xr.DataTree) and result.attrs.get("kind") == "relief"
        return _after_relief(n, result) if is_relief else _of_clearing(n, result)


def positions_among(n: pypsa.Network, schedule: LinearSchedule, snapshots: object) -> np.ndarray:
    """Where some of the network's snapshots stand among the schedule's. None is all of those."""
    known = schedule.market.system.positions
    wanted = known if snapshots is None else snapshot_positions(n, snapshots)
    if len(absent := np.setdiff1d(wanted, known)):
        raise InputError(f"The result has no snapshots {listing(n.snapshots[absent])}.")
    return np.searchsorted(known, wanted)


def _of_clearing(n: pypsa.Network, result: xr.DataTree) -> LinearSchedule:
    audit = audit_of(n, result, _CALLER)
    system, flow = audit.system, by_frame(audit.joined("flow", *ELEMENT_GROUPS))
    if np.isnan(flow).any():
        raise InputError("The result has no schedule to check: its market was infeasible.")
    lift = audit.lift.reshape(2, len(flow), -1)[..., : flow.shape[1]]
    is_off = system.is_committable("Generator") & (audit.get("generators", "committed") == 0)
    return LinearSchedule(
        audit.market,
        flow,
        audit.ratings.intact + lift,
        by_frame(audit.passive("loss")),
        system.grid.in_service & ~by_frame(audit.is_open),
        by_frame(audit.shift),
        by_frame(np.sum([audit.withdrawal(group) for group in PASSIVE_GROUPS], axis=0)),
        by_frame(audit.injection("generators").clip(0)) @ system.at_buses("Generator"),
        by_frame(system.active("Generator") & ~is_off),
    )


def _after_relief(n: pypsa.Network, result: xr.DataTree) -> LinearSchedule:
    """Such a result holds flows, but not the grid that a clearing may have set for them."""
    snapshots = cleared_snapshots(n, result["buses"].adjustment, _CALLER)
    options = options_from({"ftr_price": "congestion", **result.attrs}, "gtsp", snapshots)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        # The auction has given these warnings already.
        market = replace(options, outages=None).market_of(n)
    system, grid, groups = market.system, market.system.grid, groups_of(result)
    for group, component in ELEMENT_GROUPS.items():
        if list(groups[group]["name"].to_numpy()) != list(system.names(component)):
            raise InputError(f"The result's {group} are not those of this network.")
        if n.has_scenarios:
            groups[group] = groups[group].sel(scenario=list(n.scenarios))
    numbers = Numbers(market, groups)
    flow, stated, preferred = (
        by_frame(numbers.joined(name, *ELEMENT_GROUPS)) for name in ("flow", "limit", "preferred_flow")
    )
    on_branches, shift = flow[:, : len(system.branches)], by_frame(system.fixed_shift)
    injection = on_branches @ grid.incidence
    for topology, frames in grid.topologies():
        if not np.allclose(
            topology.flows(injection[frames], shift[frames]), on_branches[frames], atol=_SAME_MW
        ):
            raise InputError(
                "The flows of this relief depend on a switched branch or a chosen phase shift, which its "
                "result does not hold. Set them in the network, and call relieve again."
            )
    limit = np.where([preferred >= 0, preferred < 0], stated, Ratings.of(market).intact)
    is_running = by_frame(system.active("Generator"))
    return LinearSchedule(
        market, flow, limit, 0 * on_branches, grid.in_service, shift, injection, 0 * injection, is_running
    )
