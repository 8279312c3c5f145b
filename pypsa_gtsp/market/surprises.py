"""Warnings of networks that can be cleared, but hardly as their author meant."""

import numpy as np

from pypsa_gtsp.arrays import by_frame, compact
from pypsa_gtsp.errors import listing, warn
from pypsa_gtsp.market.market import Market
from pypsa_gtsp.market.system import System


def warn_of_surprises(market: Market) -> None:
    system = market.system
    if len(system.names("Link")) and not system.on_grid.any():
        warn(
            "No bus has the carrier AC, DC or electricity, so no link counts as transmission and there is "
            "no congestion rent. Set the carrier of the buses that carry power."
        )
    if market.has("Flowgate"):
        is_negative = (market.dense("Flowgate", "mw") < 0) | (market.dense("Flowgate", "mw_reverse") < 0)
        forces = by_frame(is_negative & (market.dense("Flowgate", "active") > 0)).any(axis=0)
        if len(forced := system.names("Flowgate")[forces]):
            warn(f"The flowgates {listing(forced)} have a negative limit, which forces a flow the other way.")
    size, extendable = (compact(system.over_branches(each)) for each in ("s_nom", "s_nom_extendable"))
    if system.has_no_circuit.any():
        planned = np.concatenate(
            [system.modelled(c) & ~system.available(c) for c in ("Line", "Transformer")], -1
        )
        _warn(
            system,
            system.taken_out & ~planned & system.has_no_circuit & ((extendable > 0) | (size > 0)),
            "with an infinite impedance in a loop, it carries nothing whatever its rating. "
            "Give it a num_parallel or an s_nom that sets its impedance.",
        )
    is_zero = (size == 0) & (extendable == 0) | (compact(system.over_branches("s_max_pu")) == 0)
    is_zero &= market.is_monitored[: len(system.branches)]
    if is_zero.any():
        in_loop = [topology.in_service & ~topology.is_bridge for topology in system.grid.topology_of]
        _warn(
            system,
            is_zero & np.reshape(in_loop, (*system.frames.shape, -1)),
            "a rating of 0 in a loop forces the voltage angles at both ends to be equal, which distorts "
            "prices. "
            "To take a branch out, add a PlannedOutage or set active=False.",
        )


def _warn(system: System, where: np.ndarray, message: str) -> None:
    if labels := [system.grid.labels[branch] for branch in np.flatnonzero(by_frame(where).any(axis=0))]:
        warn(f"{listing(labels)}: {message}")
