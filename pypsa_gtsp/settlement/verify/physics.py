"""Identity 1: power balances, flows obey the voltage law, and every limit holds."""

from __future__ import annotations

import numpy as np

from pypsa_gtsp.components.curves import Curves
from pypsa_gtsp.components.system import by_frame, times
from pypsa_gtsp.grid import Outages, Topology
from pypsa_gtsp.model.wiring import element_members
from pypsa_gtsp.settlement.branches import PASSIVE_NODES, flowgate_flows
from pypsa_gtsp.settlement.prices import by_topology
from pypsa_gtsp.settlement.schema import NODES
from pypsa_gtsp.settlement.verify.audit import Audit, Checks, breach, mismatch, per_unit


def check_flows(audit: Audit) -> Checks:
    system, flows = audit.system, audit.passive("flow")
    sent = sum(audit.withdrawal(node) for node in PASSIVE_NODES) + audit.withdrawal(
        "links", system.is_transmission
    )
    traded = times(audit.get("transactions", "p"), audit.market.transfer("Transaction"))
    yield "bus balance", mismatch(sent, traded - audit.pool_withdrawal, audit.get("generators", "p"))
    yield "fixed loads", mismatch(audit.get("loads", "p"), system.loads)

    injection = times(flows, system.grid.incidence)
    yield "voltage law", mismatch(flows, by_topology(system, Topology.flows, injection, audit.shift))
    yield (
        "angles",
        mismatch(audit.get("buses", "angle"), by_topology(system, Topology.angles, injection, audit.shift)),
    )
    yield (
        "flowgate flows",
        mismatch(
            audit.get("flowgates", "flow"), flowgate_flows(audit.market, flows, audit.get("links", "flow"))
        ),
    )

    yield "ratings", breach(-np.minimum(*audit.room(audit.elements("flow"))), flows)
    if audit.outages:
        yield "ratings after outages", _outage_breach(audit, audit.outages)
    yield from _check_transformer_shifts(audit)
    if audit.mode != "unconstrained":
        yield "angle limits", _angle_breach(audit)
    yield "generator limits", _dispatch_breach(audit, "generators", "p")
    yield "link limits", _dispatch_breach(audit, "links", "flow")
    for node in ("bids", "transactions"):
        p, wanted = audit.get(node, "p"), Curves.of(audit.market, NODES[node].component).mw
        yield f"{node} within their requests", breach(np.maximum(-p, p - wanted), wanted)
    yield "curtailment", mismatch(audit.get("transactions", "curtailed"), wanted - p, wanted)


def _outage_breach(audit: Audit, outages: Outages) -> float:
    flows, members = by_frame(audit.passive("flow")), element_members(audit.market)
    rise, fall = map(by_frame, audit.room(audit.elements("flow"), outages.rating))
    worst = [0.0]
    for topology, frames in audit.system.grid.topologies():
        factors = outages.factors(topology)
        on_elements = factors.matrix @ members.T
        for frame in frames if len(factors.cases) else ():
            changes = factors.changes(flows[frame], on_elements)
            worst += [(changes.max(axis=0) - rise[frame]).max(), (-changes.min(axis=0) - fall[frame]).max()]
    return breach(worst, flows)


def _check_transformer_shifts(audit: Audit) -> Checks:
    shift = audit.get("transformers", "phase_shift")
    fixed, lowest, highest = (
        audit.system.dense("Transformer", f"phase_shift{end}") for end in ("", "_min", "_max")
    )
    excess = np.where(lowest < highest, np.maximum(lowest - shift, shift - highest), np.abs(shift - fixed))
    yield "transformer shifts", breach(excess * audit.system.active("Transformer"), shift)


def _angle_breach(audit: Audit) -> float:
    system, lines = audit.system, audit.system.branch_slice("Line")
    across = audit.passive("flow") * system.over_branches("x_pu_eff")
    across[..., lines.stop :] += np.radians(audit.get("transformers", "phase_shift"))
    across[..., lines] *= (system.table("Line").carrier == "AC").to_numpy()
    excess = np.abs(across) - np.radians(system.over_branches("v_ang_max"))
    return breach(excess[system.grid.in_service.reshape(excess.shape) & ~np.isnan(excess)])


def _dispatch_breach(audit: Audit, node: str, variable: str) -> float:
    system, component, p = audit.system, NODES[node].component, audit.get(node, variable)
    capacity = audit.capacity(node, "p_nom")
    lower, upper = (
        np.where(system.active(component), per_unit(system.dense(component, f"p_{end}_pu"), capacity), 0.0)
        for end in ("min", "max")
    )
    # A unit that can be off or under maintenance may be anywhere between zero and its range.
    may_idle = (system.dense(component, "committable") > 0) | (system.dense(component, "maintainable") > 0)
    lower, upper = (
        np.where(may_idle, np.minimum(lower, 0), lower),
        np.where(may_idle, np.maximum(upper, 0), upper),
    )
    return breach(np.maximum(lower - p, p - upper), p)
