"""Identity 1: power balances, flows obey the voltage law, and every limit holds."""

import numpy as np

from pypsa_gtsp.arrays import by_frame, times
from pypsa_gtsp.grid import Topology
from pypsa_gtsp.market import Curves
from pypsa_gtsp.market.offers import SITES
from pypsa_gtsp.settlement.prices import by_topology
from pypsa_gtsp.settlement.schema import NODES, PASSIVE_NODES, TRADE_NODES
from pypsa_gtsp.settlement.verify.audit import Audit, Checks, breach, mismatch
from pypsa_gtsp.settlement.verify.offers import check_offer_limits
from pypsa_gtsp.settlement.verify.overloads import check_overloads
from pypsa_gtsp.settlement.verify.pool import check_storage


def check_flows(audit: Audit) -> Checks:
    system, flows = audit.system, audit.passive("flow")
    sent = sum(audit.withdrawal(node) for node in PASSIVE_NODES) + audit.withdrawal(
        "links", system.is_transmission
    )
    yield (
        "bus balance",
        mismatch(sent, -audit.traded(bilateral=True) - audit.pool_withdrawal, audit.get("generators", "p")),
    )
    yield "fixed loads", mismatch(audit.get("loads", "p"), system.loads)

    injection = times(flows, system.grid.incidence)
    yield "voltage law", mismatch(flows, by_topology(system, Topology.flows, injection, audit.shift))
    yield (
        "angles",
        mismatch(audit.get("buses", "angle"), by_topology(system, Topology.angles, injection, audit.shift)),
    )
    on_gates = audit.flows @ audit.market.members[len(system.branches) :].T
    yield "flowgate flows", mismatch(by_frame(audit.get("flowgates", "flow")), on_gates)

    broken = audit.monitor.broken(audit.flows, audit.limits, 0.0)
    yield "ratings", breach(broken.excess[broken.is_intact], flows)
    if audit.market.rules.outages:
        yield "ratings after outages", breach(broken.excess[~broken.is_intact], flows)
    yield from check_overloads(audit)
    yield from _check_transformer_shifts(audit)
    if audit.mode != "unconstrained":
        yield "angle limits", breach(audit.angle_excess)
    yield "generator limits", _dispatch_breach(audit, "generators", "p")
    yield from check_storage(audit)
    yield "link limits", _dispatch_breach(audit, "links", "flow")
    for node in TRADE_NODES:
        p, wanted = audit.get(node, "p"), Curves.of(audit.market, NODES[node].component).mw
        yield f"{node} within their requests", breach(np.maximum(-p, p - wanted), wanted)
        if audit.has(node, "curtailed"):
            yield "curtailment", mismatch(audit.get(node, "curtailed"), wanted - p, wanted)
    yield from check_offer_limits(audit)


def _check_transformer_shifts(audit: Audit) -> Checks:
    shift = audit.get("transformers", "phase_shift")
    fixed, lowest, highest = (
        audit.system.dense("Transformer", f"phase_shift{end}") for end in ("", "_min", "_max")
    )
    excess = np.where(lowest < highest, np.maximum(lowest - shift, shift - highest), np.abs(shift - fixed))
    yield "transformer shifts", breach(excess * audit.system.active("Transformer"), shift)


def _dispatch_breach(audit: Audit, node: str, variable: str) -> float:
    system, component, p = audit.system, NODES[node].component, audit.get(node, variable)
    lower, upper = audit.dispatch_range(node)
    # A unit that can be off or under maintenance may be anywhere between zero and its range.
    may_idle = (system.dense(component, "committable") > 0) | (system.dense(component, "maintainable") > 0)
    if node == "links":
        links = system.slice_of("Link", SITES)
        lower, upper = lower - audit.lift[1, ..., links], upper + audit.lift[0, ..., links]
        may_idle = may_idle | audit.switched_off[..., links]
    lower, upper = (
        np.where(may_idle, np.minimum(lower, 0), lower),
        np.where(may_idle, np.maximum(upper, 0), upper),
    )
    return breach(np.maximum(lower - p, p - upper), p)
