"""Identities 2 and 5: rent and welfare add up."""

import numpy as np

from pypsa_gtsp.arrays import pick
from pypsa_gtsp.market import Curves
from pypsa_gtsp.settlement.schema import GROUPS, OFFER_GROUPS, PASSIVE_GROUPS, PHYSICAL_TRADES, TRADE_GROUPS
from pypsa_gtsp.settlement.verify.audit import Audit, Checks, mismatch
from pypsa_gtsp.settlement.verify.offers import check_offer_accounts
from pypsa_gtsp.settlement.verify.overloads import check_penalty_cost, penalty_cost
from pypsa_gtsp.settlement.verify.reading import ONE_PORTS
from pypsa_gtsp.settlement.verify.rights import check_rights
from pypsa_gtsp.settlement.verify.uplift import check_uplift_charges


def check_rent(audit: Audit) -> Checks:
    system, hours, size = audit.system, audit.hours, _turnover(audit)
    charges = (audit.lmp * audit.traded(bilateral=True) * hours).sum(axis=-1)
    surplus = (audit.lmp * audit.pool_withdrawal * system.on_grid * hours).sum(axis=-1)
    rent = audit.get("totals", "congestion_rent")
    yield (
        "each transaction's charge",
        mismatch(audit.get("transactions", "charge"), _due(audit, "transactions")),
    )
    yield "transaction charges", mismatch(audit.get("totals", "transaction_charges"), charges, size)
    yield "merchandising surplus", mismatch(audit.get("totals", "merchandising_surplus"), surplus, size)
    yield "congestion rent", mismatch(rent, surplus + charges, size)
    for group in (*PASSIVE_GROUPS, "links"):
        counts = system.is_transmission if group == "links" else True
        yield f"rent of {group}", mismatch(audit.get(group, "rent"), _revenue(audit, group) * counts)
    yield "sum of the branches' rent", mismatch(rent, audit.total("rent", *PASSIVE_GROUPS, "links"), size)
    flowgate_rent = audit.get("flowgates", "shadow_price") * audit.get("flowgates", "flow") * hours
    yield "rent of flowgates", mismatch(audit.get("flowgates", "rent"), flowgate_rent)
    if audit.has("generators", "contingency_charge"):
        due = _contingency_charge(audit)
        yield (
            "each generator's contingency charge",
            mismatch(audit.get("generators", "contingency_charge"), due),
        )
        yield "contingency charges", mismatch(audit.get("totals", "contingency_charges"), due.sum(axis=-1))


def check_welfare(audit: Audit) -> Checks:
    system, hours = audit.system, audit.hours
    for group in (*ONE_PORTS, "processes"):
        revenue = _revenue(audit, group) - (_contingency_charge(audit) if group == "generators" else 0.0)
        yield f"revenue of {group}", mismatch(audit.get(group, "revenue"), revenue)
        yield (
            f"surplus of {group}",
            mismatch(audit.get(group, "surplus"), revenue - audit.get(group, "cost"), revenue),
        )
    link_surplus = (_revenue(audit, "links") - audit.get("links", "cost")) * ~system.is_transmission
    yield (
        "surplus of links",
        mismatch(audit.get("links", "surplus"), link_surplus, audit.get("links", "cost")),
    )

    for group, trade in TRADE_GROUPS.items():
        paid = audit.get(group, trade.payment)
        if not trade.is_bilateral:
            yield f"payments of {group}", mismatch(paid, _due(audit, group))
        value = Curves.of(audit.market, GROUPS[group].component).value(audit.get(group, "p")) * hours
        yield f"surplus of {group}", mismatch(audit.get(group, "surplus"), value - paid, value)

    yield from check_offer_accounts(audit)

    # The surplus of a fixed load is minus its payment.
    shares = audit.total("surplus", *ONE_PORTS, "processes", "links", *TRADE_GROUPS)
    shares = shares + _contingency_charge(audit).sum(axis=-1)
    shares = shares + audit.get("totals", "congestion_rent") - audit.total("cost", *OFFER_GROUPS)
    shares = shares - audit.get("links", "cost") @ system.is_transmission - audit.get("totals", "other_cost")
    if audit.market.has("Reserve"):
        shares = shares + audit.total("surplus", "reserve_offers") - audit.get("totals", "reserve_payment")
        shares = shares - audit.get("totals", "shortage_cost")
    yield "welfare", mismatch(audit.get("totals", "welfare"), shares - penalty_cost(audit), _turnover(audit))
    yield from check_penalty_cost(audit)
    yield from check_cash(audit)


def check_cash(audit: Audit) -> Checks:
    """Follow all that is paid in over the horizon to whoever gets it."""
    transmission = audit.system.is_transmission
    link_costs, offers = audit.get("links", "cost") @ transmission, audit.total("revenue", *OFFER_GROUPS)
    funds = audit.total("rent", *PASSIVE_GROUPS, "links") - link_costs - offers
    funds = funds + _contingency_charge(audit).sum(axis=-1)
    yield from check_rights(audit, funds)
    yield from check_uplift_charges(audit)

    rights, sellers = audit.total("paid", "ftrs"), ("generators", "storage_units", "stores", "processes")
    trades = sum(audit.total(trade.payment, group) for group, trade in TRADE_GROUPS.items())
    paid_in = trades - audit.total("revenue", "loads")
    pool_links = audit.total("surplus", "links") + audit.get("links", "cost") @ ~transmission
    paid_out = audit.total("revenue", *sellers) + pool_links + link_costs + offers + rights
    cash = np.stack([paid_in, paid_out, funds - rights]).sum(axis=-1)
    paid_in, paid_out, surplus = audit.market.sums.total("cash", cash)
    if audit.has("totals", "uplift"):
        charges = audit.total("uplift_charge", "loads", *PHYSICAL_TRADES)[..., 0]
        # Where nobody takes energy from the grid, the operator bears the uplift.
        paid_in = paid_in + charges
        paid_out = paid_out + audit.total("payment", "uplift")[..., 0] * (charges != 0)
    yield "cash adds up", mismatch(paid_in, paid_out + surplus, _turnover(audit))


def _contingency_charge(audit: Audit) -> np.ndarray:
    return audit.output_prices * audit.get("generators", "p") * audit.hours


def _due(audit: Audit, group: str) -> np.ndarray:
    return audit.get(group, "p") * audit.trade_price(group) * audit.hours


def _revenue(audit: Audit, group: str) -> np.ndarray:
    component = GROUPS[group].component
    if group in ONE_PORTS:
        return pick(audit.lmp, audit.system.bus_of(component)) * audit.injection(group) * audit.hours
    revenue = np.zeros(())
    for port, taken in audit.ports(group).items():
        revenue = revenue - taken * pick(audit.lmp, audit.system.bus_of(component, f"bus{port}"))
    return revenue * audit.hours


def _turnover(audit: Audit) -> np.ndarray:
    """The size of the payments whose small difference is rent."""
    return audit.lmp * audit.pool_withdrawal * audit.hours
