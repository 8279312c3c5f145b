"""Who is due uplift, and who bears it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pypsa_gtsp.market import NOMINAL, STORAGE, Curves
from pypsa_gtsp.market.idling import could_idle
from pypsa_gtsp.market.offers import BranchOffers, offers_in
from pypsa_gtsp.settlement.schema import GROUPS, PHYSICAL_TRADES, TRADE_GROUPS
from pypsa_gtsp.settlement.verify.audit import Audit, Checks, mismatch
from pypsa_gtsp.settlement.verify.headroom import HeldReserve


def check_uplift(audit: Audit) -> Checks:
    """Identity 4: whoever its own choice leaves short is paid just that. A row that is missing is zero."""
    names, losses = [], []
    for kind, by_period in _due(audit):
        names += [f"{kind}:{name}" for name in audit.system.names(kind)]
        losses.append(by_period.sum(axis=-2, keepdims=True))
    due, paid = np.concatenate(losses, axis=-1), audit.get("uplift", "payment")
    rows = pd.Index(names).get_indexer(audit.groups["uplift"]["name"].to_numpy())
    unpaid = np.delete(due, rows[rows >= 0], axis=-1)
    costs = audit.get("generators", "cost")
    yield (
        "uplift covers every shortfall",
        max(mismatch(paid, due[..., rows] * (rows >= 0)), mismatch(unpaid, 0, costs)),
    )


def check_uplift_charges(audit: Audit) -> Checks:
    """Identity 5: every MWh that is taken from the grid bears the same part of the uplift."""
    if not audit.has("totals", "uplift"):
        return
    system, bill = audit.system, audit.total("payment", "uplift")
    yield "total uplift", mismatch(audit.get("totals", "uplift"), bill)
    taken = {
        "loads": -audit.injection("loads") * system.on_grid[system.bus_of("Load")],
        **{
            group: audit.get(group, "p") * audit.market.takes_from_grid(GROUPS[group].component)
            for group in PHYSICAL_TRADES
        },
    }
    by_period = audit.market.by_period
    mwh = np.concatenate([by_period(f"energy of {g}", p.clip(0) * audit.hours) for g, p in taken.items()], -1)
    bills = [bill[..., np.newaxis]]
    if audit.market.uplift_periods:
        bills = [due.sum(axis=-1, keepdims=True) for _, due in _due(audit, "for the charges")]
    expected = 0.0
    for due in bills:
        own = mwh if due.shape[-2] > 1 else mwh.sum(axis=-2, keepdims=True)
        share = own / np.maximum(own.sum(axis=-1, keepdims=True), np.finfo(float).tiny)
        expected += (due * share).sum(axis=-2, keepdims=True)
    charged = np.concatenate([audit.get(group, "uplift_charge") for group in taken], axis=-1)
    yield "uplift charges", mismatch(charged, expected)


def _due(audit: Audit, purpose: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """For each component or kind, the uplift that is due by (..., period, name)."""
    for kind, loss, is_covered in _losses(audit):
        yield (
            kind,
            audit.market.by_period(f"losses of {kind} {purpose}", loss, kind in STORAGE).clip(0) * is_covered,
        )


def _losses(audit: Audit) -> Iterator[tuple[str, np.ndarray, np.ndarray | bool]]:
    """For each component or kind: the losses by (*frames, name), with gains negative, and whose count."""
    system = audit.system
    for group in ("generators", "storage_units", "stores", "links", "processes"):
        component = GROUPS[group].component
        # The surplus of a transmission link is 0, since the rent meets its costs.
        loss, size = (
            -audit.get(group, "surplus") - HeldReserve(audit, group).total("surplus"),
            NOMINAL[component],
        )
        built = np.where(
            system.is_extendable(component),
            *(system.dense(component, size + end) for end in ("_min", "")),
        )
        lowest, highest = (system.dense(component, f"p_{end}_pu") for end in ("min", "max"))
        could_stop = system.is_committable(component) | (built == 0) | ((lowest <= 0) & (highest >= 0))
        if group == "generators":
            loss = loss - system.unavoidable_cost * (not audit.prices_its_schedule)
        is_covered = system.has_discrete_choice(component)
        if not audit.prices_its_schedule:
            is_covered = is_covered | could_idle(audit.market, component)
        yield component, loss * (could_stop | (loss < 0)), is_covered
    for group in ("transactions",) if audit.prices_its_schedule else TRADE_GROUPS:
        kind = GROUPS[group].component
        chosen = ~Curves.of(audit.market, kind).firm & (audit.mode != "tsp" or group != "transactions")
        if audit.prices_its_schedule:
            chosen = chosen & audit.market[kind].all_or_nothing.to_numpy()
        yield kind, -(audit.get(group, "surplus") + HeldReserve(audit, group).total("surplus")) * chosen, True
    for offers in offers_in(audit.market):
        revenue = audit.get(offers.group, "revenue")
        if isinstance(offers, BranchOffers):
            committable = [c == "Link" and system.table(c).committable[name] for c, name in offers.branches]
            from_limits = revenue - offers["price"] * np.abs(audit.get(offers.group, "p")) * audit.hours
            revenue = revenue - from_limits.clip(max=0) * ~(offers["switchable"] | committable)
        yield offers.kind, audit.get(offers.group, "cost") - revenue, True
