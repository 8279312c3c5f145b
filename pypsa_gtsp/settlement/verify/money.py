"""Identities 2 and 5: rent and welfare add up."""

from __future__ import annotations

import numpy as np

from pypsa_gtsp.components.curves import Curves
from pypsa_gtsp.model.readout import pick
from pypsa_gtsp.settlement.branches import PASSIVE_NODES
from pypsa_gtsp.settlement.ftrs import OFFER_NODES, settle_rights
from pypsa_gtsp.settlement.pool import ONE_PORTS, port_revenue
from pypsa_gtsp.settlement.schema import NODES
from pypsa_gtsp.settlement.verify.audit import Audit, Checks, mismatch
from pypsa_gtsp.settlement.verify.offers import check_offer_accounts


def check_rent(audit: Audit) -> Checks:
    system, hours, size = audit.system, audit.hours, _turnover(audit)
    charge = audit.get("transactions", "p") * audit.price_difference * hours
    charges, surplus = (
        charge.sum(axis=-1),
        (audit.lmp * audit.pool_withdrawal * system.on_grid * hours).sum(axis=-1),
    )
    rent = audit.get("totals", "congestion_rent")
    yield "each transaction's charge", mismatch(audit.get("transactions", "charge"), charge)
    yield "transaction charges", mismatch(audit.get("totals", "transaction_charges"), charges, size)
    yield "merchandising surplus", mismatch(audit.get("totals", "merchandising_surplus"), surplus, size)
    yield "congestion rent", mismatch(rent, surplus + charges, size)
    for node in (*PASSIVE_NODES, "links"):
        counts = system.is_transmission if node == "links" else True
        yield f"rent of {node}", mismatch(audit.get(node, "rent"), _revenue(audit, node) * counts)
    yield "sum of the branches' rent", mismatch(rent, audit.total("rent", *PASSIVE_NODES, "links"), size)
    flowgate_rent = audit.get("flowgates", "shadow_price") * audit.get("flowgates", "flow") * hours
    yield "rent of flowgates", mismatch(audit.get("flowgates", "rent"), flowgate_rent)


def check_welfare(audit: Audit) -> Checks:
    system, hours = audit.system, audit.hours
    for node in (*ONE_PORTS, "processes"):
        revenue = _revenue(audit, node)
        yield f"revenue of {node}", mismatch(audit.get(node, "revenue"), revenue)
        yield (
            f"surplus of {node}",
            mismatch(audit.get(node, "surplus"), revenue - audit.get(node, "cost"), revenue),
        )
    for node, variable in {"generators": "p", "links": "flow"}.items():
        yield f"cost of {node}", mismatch(audit.get(node, "cost"), _cost(audit, node, variable))
    link_surplus = (_revenue(audit, "links") - audit.get("links", "cost")) * ~system.is_transmission
    yield (
        "surplus of links",
        mismatch(audit.get("links", "surplus"), link_surplus, audit.get("links", "cost")),
    )

    payment = audit.get("bids", "p") * audit.lmp[..., audit.bid_buses] * hours
    yield "payments of bids", mismatch(audit.get("bids", "payment"), payment)
    for node, paid in {"bids": payment, "transactions": audit.get("transactions", "charge")}.items():
        value = Curves.of(audit.market, NODES[node].component).value(audit.get(node, "p")) * hours
        yield f"surplus of {node}", mismatch(audit.get(node, "surplus"), value - paid, value)

    yield from check_offer_accounts(audit)

    # The surplus of a fixed load is minus its payment.
    shares = audit.total("surplus", *ONE_PORTS, "processes", "links", "bids", "transactions")
    shares = shares + audit.get("totals", "congestion_rent") - audit.total("cost", *OFFER_NODES)
    shares = shares - audit.get("links", "cost") @ system.is_transmission - audit.get("totals", "other_cost")
    yield "welfare", mismatch(audit.get("totals", "welfare"), shares, _turnover(audit))
    yield from _check_rights(audit)


def _check_rights(audit: Audit) -> Checks:
    if audit.market.has("FTR"):
        for name, expected in settle_rights(audit.market, audit.nodes, audit.ftr_price, None).items():
            yield f"FTR {name}", mismatch(audit.get("ftrs", str(name)), expected.to_numpy())
    payoff, paid = audit.total("payoff", "ftrs"), audit.total("paid", "ftrs")
    yield "total FTR payoff", mismatch(audit.get("totals", "ftr_payoff"), payoff)
    yield "FTR shortfall", mismatch(audit.get("totals", "ftr_shortfall"), payoff - paid, payoff)


def _revenue(audit: Audit, node: str) -> np.ndarray:
    component = NODES[node].component
    if node in ONE_PORTS:
        return pick(audit.lmp, audit.system.bus_of(component)) * audit.injection(node) * audit.hours
    return port_revenue(audit.system, component, audit.ports(node), audit.lmp) * audit.hours


def _cost(audit: Audit, node: str, variable: str) -> np.ndarray:
    """The cost from the inputs. The result's own stands in where dispatch alone does not give it."""
    system, component, p = audit.system, NODES[node].component, audit.get(node, variable)
    cost = p * (
        system.dense(component, "marginal_cost") + p * system.dense(component, "marginal_cost_quadratic")
    )
    if component == "Generator":
        cost = cost + system.no_load_cost
    piecewise = system.has_piecewise_cost(component)
    return np.where(
        piecewise | (system.dense(component, "committable") > 0), audit.get(node, "cost"), cost * audit.hours
    )


def _turnover(audit: Audit) -> np.ndarray:
    """The size of the payments whose small difference is rent."""
    return audit.lmp * audit.pool_withdrawal * audit.hours
