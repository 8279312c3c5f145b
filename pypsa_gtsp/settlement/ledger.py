"""The ledger: quantity times price, by participant and product. Totals, uplift and funds are sums over it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pypsa_gtsp.arrays import times
from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.market.reserves import ReserveOffers
from pypsa_gtsp.settlement.numbers import Numbers
from pypsa_gtsp.settlement.schema import GROUPS, PASSIVE_GROUPS, TRADE_GROUPS

ENERGY, TRANSMISSION, CAPACITY = "energy", "transmission", "transmission capacity"
GRID = "grid"
"""The participant that carries power over lines, transformers and transmission links, for their rent."""
SECURITY = "security"
"""The participant that collects the generators' contingency charges, which their revenue is net of."""
POOL = ("generators", "storage_units", "stores", "links", "processes")


@dataclass(frozen=True)
class Entry:
    """The money of one group's participants in one product, by (*study, *frames, name)."""

    group: str
    product: str
    revenue: np.ndarray
    """Quantity times price. It is negative for a buyer."""
    cost: np.ndarray
    """As offered. A buyer's is its value, negated."""


def account(revenue: np.ndarray, cost: np.ndarray) -> dict[str, np.ndarray]:
    """The variables in which a seller's result holds its entry."""
    return {"revenue": revenue, "cost": cost, "surplus": revenue - cost}


def revenue_and_cost(group: str, get: Callable[[str, str], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Read them from the variables of a group of participants. Of links, only those in the pool are right."""
    if trade := TRADE_GROUPS.get(group):
        paid = get(group, trade.payment)
        return -paid, -paid - get(group, "surplus")
    cost = get(group, "cost")
    return get(group, "surplus") + cost if group == "links" else get(group, "revenue"), cost


class Ledger(Numbers):
    """Reads its entries from a result, so it serves one window as well as a whole horizon."""

    def entries(self, *groups: str) -> Iterator[Entry]:
        """Those of some groups, or of all. Each is made on demand, since a year's are large."""
        sellers = [kind for kind in KINDS.values() if {"revenue", "cost"} <= set(kind.results)]
        products = {kind.list_name: CAPACITY if kind.sells_transmission else kind.name for kind in sellers}
        get, is_transmission = self.get, self.system.is_transmission
        for group in groups or (*POOL, "loads", GRID, SECURITY, *TRADE_GROUPS, *products):
            if group == GRID:
                yield from (
                    Entry(GRID, TRANSMISSION, get(each, "rent"), np.zeros(1)) for each in PASSIVE_GROUPS
                )
                yield Entry(GRID, TRANSMISSION, get("links", "rent"), get("links", "cost") * is_transmission)
            elif group == SECURITY:
                # A stored result may be older than the charge.
                if "contingency_charge" in self.groups["generators"]:
                    yield Entry(SECURITY, TRANSMISSION, get("generators", "contingency_charge"), np.zeros(1))
            else:
                revenue, cost = revenue_and_cost(group, get)
                if group == "links":
                    revenue, cost = revenue * ~is_transmission, cost * ~is_transmission
                is_bilateral = group in TRADE_GROUPS and TRADE_GROUPS[group].is_bilateral
                yield Entry(
                    group, TRANSMISSION if is_bilateral else products.get(group, ENERGY), revenue, cost
                )

    def revenue(self, *groups: str, product: str | None = None) -> np.ndarray:
        """By (*study, *frames)."""
        return sum(
            (e.revenue.sum(axis=-1) for e in self.entries(*groups) if product in (None, e.product)),
            np.zeros(()),
        )

    def cost(self, *groups: str) -> np.ndarray:
        return sum((entry.cost.sum(axis=-1) for entry in self.entries(*groups)), np.zeros(()))

    def by_participant(self, group: str) -> tuple[np.ndarray, np.ndarray]:
        """The revenue and the cost of a group's participants, over all their products."""
        first, *others = *self.entries(group), *self._reserve_held_by(group)
        return sum((e.revenue for e in others), first.revenue), sum((e.cost for e in others), first.cost)

    def _reserve_held_by(self, group: str) -> Iterator[Entry]:
        """The entries of reserve offers, summed for each of a group's units."""
        if self.market.has("ReserveOffer"):
            at_units = ReserveOffers(self.market).at_units(GROUPS[group].component)
            for entry in self.entries("reserve_offers"):
                yield Entry(group, entry.product, times(entry.revenue, at_units), times(entry.cost, at_units))
