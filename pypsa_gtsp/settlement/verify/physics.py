"""Identity 1: power balances, flows obey the voltage law, and every limit holds."""

import numpy as np

from pypsa_gtsp.arrays import by_frame, times
from pypsa_gtsp.grid import Topology
from pypsa_gtsp.market import Curves
from pypsa_gtsp.settlement.schema import GROUPS, PASSIVE_GROUPS, TRADE_GROUPS
from pypsa_gtsp.settlement.verify.audit import Audit, Checks, breach, mismatch
from pypsa_gtsp.settlement.verify.offers import check_offer_limits
from pypsa_gtsp.settlement.verify.overloads import check_overloads
from pypsa_gtsp.settlement.verify.power_flow import in_each_frame


def check_flows(audit: Audit) -> Checks:
    system, flows = audit.system, audit.passive("flow")
    sent = sum(audit.withdrawal(group) for group in PASSIVE_GROUPS) + audit.withdrawal(
        "links", system.is_transmission
    )
    yield (
        "bus balance",
        mismatch(sent, -audit.traded(bilateral=True) - audit.pool_withdrawal, audit.get("generators", "p")),
    )
    yield "fixed loads", mismatch(audit.get("loads", "p"), system.loads)

    injection = times(flows, system.grid.incidence)
    yield "voltage law", mismatch(flows, in_each_frame(system, Topology.flows, injection, audit.shift))
    yield (
        "angles",
        mismatch(audit.get("buses", "angle"), in_each_frame(system, Topology.angles, injection, audit.shift)),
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
    for group in TRADE_GROUPS:
        p, wanted = audit.get(group, "p"), Curves.of(audit.market, GROUPS[group].component).mw
        yield f"{group} within their requests", breach(np.maximum(-p, p - wanted), wanted)
        if audit.has(group, "curtailed"):
            yield "curtailment", mismatch(audit.get(group, "curtailed"), wanted - p, wanted)
    yield from check_offer_limits(audit)


def _check_transformer_shifts(audit: Audit) -> Checks:
    shift = audit.get("transformers", "phase_shift")
    fixed, lowest, highest = (
        audit.system.dense("Transformer", f"phase_shift{end}") for end in ("", "_min", "_max")
    )
    is_chosen, active = lowest < highest, audit.active("transformers")
    allowed = np.where(is_chosen, np.clip(shift, lowest, highest) * active, fixed)
    yield "transformer shifts", mismatch(shift, allowed)
