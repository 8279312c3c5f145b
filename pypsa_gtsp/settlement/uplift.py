"""Payments to those whom the prices leave short of the cost of their own choices, and who bears them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from pypsa_gtsp.arrays import compact, ever, name_coordinate, times
from pypsa_gtsp.components.variables import attributes
from pypsa_gtsp.market import NOMINAL, STORAGE, Curves, Market, System
from pypsa_gtsp.market.idling import could_idle
from pypsa_gtsp.market.offers import BranchOffers, offers_in
from pypsa_gtsp.settlement.groups import Groups
from pypsa_gtsp.settlement.ledger import POOL, Ledger
from pypsa_gtsp.settlement.schema import GROUPS, PHYSICAL_TRADES, TRADE_GROUPS

# A shortfall this small beside the money that changes hands is the solver's rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class _Account:
    """The participants of one group. Money is by (..., snapshot, name)."""

    group: str
    listed: np.ndarray
    """Who has a row even when it is not short."""
    revenue: np.ndarray
    cost: np.ndarray
    cap: np.ndarray
    """The largest loss that uplift makes good in each snapshot. Gains always count against losses."""
    is_eligible: np.ndarray | bool = True
    """By name. This may depend on the whole horizon, which `cap` must not."""

    def shortfalls(self, market: Market) -> np.ndarray:
        """By period: the shortfall that uplift makes good, and the whole one."""
        loss = self.cost - self.revenue
        own = np.stack(np.broadcast_arrays(np.minimum(loss, self.cap), loss, np.abs(self.cost)))
        totals = market.by_period(f"uplift of {self.group}", own, self.is_storage)
        return shortfall(np.stack([totals[0] * self.is_eligible, totals[1]]), totals[2])

    @property
    def is_storage(self) -> bool:
        """Storage buys in one period to sell in the next, so its only period is the horizon."""
        return GROUPS[self.group].component in STORAGE


def shortfall(loss: np.ndarray, turnover: np.ndarray) -> np.ndarray:
    """A loss, or 0 where it is a gain or a matter of rounding."""
    return np.where(loss <= _ROUNDING * (1 + turnover), 0.0, loss)


def settle_uplift(market: Market, groups: Groups, mode: str, pricing: str = "fixed") -> Groups:
    """Give a row to every offer, every discrete choice and whoever else is short, and charge the bill."""
    like = groups["totals"].welfare.isel(snapshot=0, drop=True)
    names, kinds, payments = [], [], [np.zeros((*like.shape, 0))]
    bills = {is_whole: np.zeros((1, 1)) for is_whole in (False, True)}
    for account in _accounts(market, groups, mode, covers_all=pricing != "fixed"):
        kind, shortfalls = GROUPS[account.group].component, account.shortfalls(market)
        bills[account.is_storage] = bills[account.is_storage] + shortfalls[0].sum(axis=-1, keepdims=True)
        payment, short = shortfalls.sum(axis=-2)
        rows = market.sums.ever(f"listed {kind}", account.listed) | ever(payment > 0) | ever(short > 0)
        names += [f"{kind}:{name}" for name in market.system.names(kind)[rows]]
        kinds += [kind] * int(rows.sum())
        payments.append(payment[..., rows])
    labels = attributes(GROUPS["uplift"].variables, "payment")
    coords = {
        **like.coords.variables,
        "name": name_coordinate(names),
        "kind": ("name", name_coordinate(kinds)),
    }
    payment = ((*like.dims, "name"), np.concatenate(payments, axis=-1), labels)
    return {"uplift": xr.Dataset({"payment": payment}, coords)} | _charged(
        market, groups, bills[False], bills[True]
    )


def uplift_caps(market: Market, groups: Groups, mode: str, pricing: str) -> dict[str, np.ndarray]:
    """For each group that may get uplift: the largest loss that is made good, by (*frames, name)."""
    accounts = _accounts(market, groups, mode, covers_all=pricing != "fixed")
    return {account.group: np.where(account.is_eligible, account.cap, 0.0) for account in accounts}


def _charged(market: Market, groups: Groups, bills: np.ndarray, storage_bill: np.ndarray) -> Groups:
    """Share each period's bill among loads and trades, by the energy that each takes from the grid then."""
    system = market.system
    takes_from_grid = {
        "loads": -compact(system.dense("Load", "sign")) * system.on_grid[system.bus_of("Load")],
        **{group: market.takes_from_grid(GROUPS[group].component) for group in PHYSICAL_TRADES},
    }
    hours = system.hours.to_numpy()[..., np.newaxis]
    energy = {
        group: market.by_period(f"energy of {group}", (groups[group].p.to_numpy() * rate).clip(0) * hours)
        for group, rate in takes_from_grid.items()
    }
    charged = {}
    for group, charge in charges_by_energy(energy, bills, storage_bill).items():
        dims = [dim for dim in groups[group].p.dims if dim != "snapshot"]
        labels = attributes(GROUPS[group].variables, "uplift_charge")
        charged[group] = groups[group].assign(uplift_charge=(dims, charge, labels))
    return charged


def charges_by_energy(
    energy: dict[str, np.ndarray], bills: np.ndarray, storage_bill: np.ndarray
) -> dict[str, np.ndarray]:
    """From each group's MWh by (..., period, name), its charges by (..., name)."""
    total = np.concatenate(list(energy.values()), axis=-1).sum(axis=-1, keepdims=True)
    shared = (bills, total), (storage_bill, total.sum(axis=-2, keepdims=True))
    per_mwh = sum(bill / np.where(mwh > 0, mwh, np.inf) for bill, mwh in shared)
    return {group: (taken * per_mwh).sum(axis=-2) for group, taken in energy.items()}


def _accounts(market: Market, groups: Groups, mode: str, covers_all: bool) -> Iterator[_Account]:
    """Prices that are not the schedule's own duals can leave anyone short, so then uplift `covers_all`."""
    system, offers, ledger = market.system, offers_in(market), Ledger(market, groups)
    discrete = {
        group: system.has_discrete_choice(GROUPS[group].component)
        for group in (*POOL, "lines", "transformers")
    }
    whole = _all_or_nothing(market) if mode != "tsp" and market.has("Transaction") else np.zeros(0, bool)
    choices = (whole, *discrete.values(), *(kind.is_discrete for kind in offers))
    if market.sums.ever("discrete choices", any(each.any() for each in choices)) or covers_all:
        for group in POOL:
            component, (revenue, cost) = GROUPS[group].component, ledger.by_participant(group)
            is_eligible = discrete[group] | (covers_all and could_idle(market, component))
            if covers_all and component == "Generator":
                cost = cost - system.unavoidable_cost
            cap = np.where(_must_run(system, component), 0.0, np.inf)
            yield _Account(group, system.is_committable(component), revenue, cost, cap, is_eligible)
    if covers_all:
        yield from _trades(market, ledger, mode, whole)
    elif whole.size and market.sums.ever("all or nothing", bool(whole.any())):
        value, charge = (-money * whole for money in reversed(ledger.by_participant("transactions")))
        yield _Account("transactions", ever(whole), value, charge, np.where(whole, np.inf, 0.0))
    for kind in offers:
        revenue, cost = ledger.by_participant(kind.group)
        cap = np.array(np.inf)
        if isinstance(kind, BranchOffers):
            # What a link loses against the price is not made good, unless the link could have been off.
            can_stop = kind["switchable"] | (times(system.is_committable("Link"), kind.at("Link").T) > 0)
            at_price = (
                kind["price"] * np.abs(ledger.get(kind.group, "p")) * system.hours.to_numpy()[..., np.newaxis]
            )
            cap = np.where(can_stop, np.inf, cost - at_price)
        yield _Account(kind.group, ever(kind.live), revenue, cost, cap)


def _trades(market: Market, ledger: Ledger, mode: str, whole: np.ndarray) -> Iterator[_Account]:
    """A trade that is firm, or that the mode runs in full, takes whatever price comes."""
    for group in TRADE_GROUPS:
        kind = GROUPS[group].component
        if market.has(kind) and (kind, mode) != ("Transaction", "tsp"):
            is_chosen = ~Curves.of(market, kind).firm
            revenue, cost = (money * is_chosen for money in ledger.by_participant(group))
            listed = ever(whole) if kind == "Transaction" else np.zeros(revenue.shape[-1], dtype=bool)
            yield _Account(group, listed, revenue, cost, np.where(is_chosen, np.inf, 0.0))


def _must_run(system: System, component: str) -> np.ndarray:
    """Where an asset has a minimum that it cannot switch off, by (*frames, name)."""
    nominal = NOMINAL[component]
    least = np.where(
        system.is_extendable(component),
        system.dense(component, f"{nominal}_min"),
        system.dense(component, nominal),
    )
    excludes_zero = (system.dense(component, "p_min_pu") > 0) | (system.dense(component, "p_max_pu") < 0)
    return excludes_zero & (least > 0) & ~system.is_committable(component)


def _all_or_nothing(market: Market) -> np.ndarray:
    """By (*frames, name). A firm transaction takes whatever price comes."""
    flagged = market.dense("Transaction", "all_or_nothing") & market.dense("Transaction", "active")
    return flagged & ~Curves.of(market, "Transaction").firm
