"""Each participant's money in both markets, on a span of real-time snapshots."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from pypsa_gtsp.arrays import pick, selection, times
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.market.offers import NEGLIGIBLE_MW
from pypsa_gtsp.settlement.ledger import POOL, revenue_and_cost
from pypsa_gtsp.settlement.markets.pairing import Nesting
from pypsa_gtsp.settlement.markets.participants import Connections
from pypsa_gtsp.settlement.schema import GROUPS, OFFER_GROUPS, RESERVE_PAYERS, TRADE_GROUPS

IN_ENERGY = (*POOL, "loads", *TRADE_GROUPS)
SETTLED = (*IN_ENERGY, "reserve_offers", *OFFER_GROUPS)

Values = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class TwoMarkets:
    """A group's names are those of the day-ahead market, and then those that only real time has."""

    day_ahead: Connections
    real_time: Connections
    intervals: Nesting

    @classmethod
    def of(cls, day_ahead: xr.DataTree, real_time: xr.DataTree, intervals: Nesting) -> TwoMarkets:
        second = Connections(real_time, real_time["buses"].indexes["name"], {})
        return cls(Connections(day_ahead, second.buses, second.hubs), second, intervals)

    @cached_property
    def names(self) -> dict[str, pd.Index]:
        def of(side: Connections, group: str) -> pd.Index:
            return side.names(group)[side.takes_part(group)].astype(object)

        return {g: of(self.day_ahead, g).append(of(self.real_time, g)).unique() for g in SETTLED}

    def labelled(self, group: str) -> pd.Index:
        """As in the group `uplift`."""
        return pd.Index([f"{GROUPS[group].component}:{name}" for name in self.names[group]], dtype=object)

    def positions(self, side: Connections, group: str) -> np.ndarray:
        """Where each name is in one market's group, or -1."""
        at = side.names(group).get_indexer(self.names[group])
        return np.where(np.r_[side.takes_part(group), False][at], at, -1)

    def joined(self, group: str, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """One label from those of both markets. That of the day-ahead market wins, unless it is empty."""
        own, other = (
            np.append(labels, "")[self.positions(side, group)]
            for side, labels in ((self.day_ahead, first), (self.real_time, second))
        )
        return np.where(own != "", own, other).astype(object)

    def label(self, group: str, label: str) -> np.ndarray:
        return self.joined(group, self.day_ahead.label(group, label), self.real_time.label(group, label))

    @cached_property
    def units_of_offers(self) -> np.ndarray:
        return self.joined(
            "reserve_offers", self.day_ahead.units_of_offers(), self.real_time.units_of_offers()
        )

    def offers_at_units(self, group: str) -> sp.csr_array:
        """The matrix by (reserve offer, name) that sums the offers of each of a group's units."""
        return selection(self.labelled(group).get_indexer(self.units_of_offers), len(self.names[group]))

    @cached_property
    def hubs(self) -> sp.csr_array:
        """By (hub, bus)."""
        return self.day_ahead.at_buses(np.array(list(self.day_ahead.hubs), dtype=object))


@dataclass(frozen=True, eq=False)
class SettledSpan:
    """Arrays are by (*frames, name), with the real-time market's frames. Money is what one receives."""

    markets: TwoMarkets
    span: slice

    def of(self, group: str) -> Values:
        """The variables of one group of the settlement that are by snapshot."""
        if group in ("buses", "hubs"):
            return self._prices(group)
        if group == "ftrs":
            return {name: self.day_ahead_money(group, name) for name in GROUPS[group].variables}
        values = self.settled(group)
        return values | {"reserve_charge": self._reserve_charge(group)} if group in RESERVE_PAYERS else values

    def settled(self, group: str) -> Values:
        if group not in self._settled:
            self._settled[group] = self._settle(group)
        return self._settled[group]

    def real_time(self, group: str, variable: str) -> np.ndarray:
        """With the group's own names. A variable that no window had is zero."""
        side = self.markets.real_time
        if group not in side.result.children or variable not in side.result[group]:
            return np.zeros((*self._shape, len(side.names(group))))
        values = side.result[group].variables[variable].isel(snapshot=self.span)
        return values.transpose("scenario", "snapshot", "name", missing_dims="ignore").to_numpy()

    def day_ahead(self, group: str, variable: str) -> np.ndarray:
        side, intervals = self.markets.day_ahead, self.markets.intervals
        if group not in side.result.children or variable not in side.result[group]:
            return np.zeros((*self._shape, 1 if group == "totals" else len(side.names(group))))
        values = intervals.read(side.result[group][variable], intervals.at[self.span])
        return np.broadcast_to(values, (*self._shape, values.shape[-1]))

    def day_ahead_money(self, group: str, variable: str) -> np.ndarray:
        """Each real-time snapshot gets its share by time."""
        return self.day_ahead(group, variable) * self.markets.intervals.share[self.span, np.newaxis]

    def from_real_time(self, group: str, values: np.ndarray) -> np.ndarray:
        return pick(values, self.markets.positions(self.markets.real_time, group))

    def from_day_ahead(self, group: str, values: np.ndarray) -> np.ndarray:
        return pick(values, self.markets.positions(self.markets.day_ahead, group))

    def withdrawal(self, group: str) -> np.ndarray:
        """The MW that loads or trades take from the grid in real time."""
        taken = self.real_time(group, "p") * self.markets.real_time.takes_from_grid(group)
        return self.from_real_time(group, taken.clip(0))

    def total(self, variable: str, *groups: str) -> np.ndarray:
        """By (*frames)."""
        return np.sum([self.settled(group)[variable].sum(axis=-1) for group in groups], axis=0)

    @property
    def hours(self) -> np.ndarray:
        return self.markets.intervals.hours[self.span, np.newaxis]

    @cached_property
    def _settled(self) -> dict[str, Values]:
        return {}

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        return self._lmp[1].shape[:-1]

    @cached_property
    def _lmp(self) -> tuple[np.ndarray, np.ndarray]:
        """Day-ahead and in real time."""
        markets, second = self.markets, self.real_time("buses", "lmp")
        first = markets.intervals.read(markets.day_ahead.result["buses"].lmp, markets.intervals.at[self.span])
        first = first[..., markets.day_ahead.names("buses").get_indexer(markets.real_time.buses)]
        return np.broadcast_to(first, second.shape), second

    def _prices(self, group: str) -> Values:
        first, second = (times(lmp, self.markets.hubs.T) if group == "hubs" else lmp for lmp in self._lmp)
        return {"day_ahead_lmp": first, "real_time_lmp": second, "spread": first - second}

    def _settle(self, group: str) -> Values:
        quantity = "flow" if group == "links" else "p"
        day_ahead, _ = revenue_and_cost(group, self.day_ahead_money)
        revenue, cost = (self.from_real_time(group, each) for each in revenue_and_cost(group, self.real_time))
        if group in IN_ENERGY:
            self._check_connections(group, day_ahead)
        day_ahead = self.from_day_ahead(group, day_ahead)
        balancing = revenue - self._buy_back(
            group, self.from_day_ahead(group, self.day_ahead(group, quantity))
        )
        return {
            "deviation": self.from_real_time(group, self.real_time(group, quantity))
            - self.from_day_ahead(group, self.day_ahead(group, quantity)),
            "day_ahead": day_ahead,
            "balancing": balancing,
            "profit": day_ahead + balancing - cost,
        }

    def _buy_back(self, group: str, scheduled: np.ndarray) -> np.ndarray:
        """What the day-ahead quantities would earn at real-time prices. A frame of weight 0 has none."""
        if group in IN_ENERGY:
            worth = self.from_day_ahead(group, self._schedule_at(group, self._lmp[1]))
            price = -self.from_real_time(group, self.real_time(group, "contingency_price"))
            return worth + scheduled * np.nan_to_num(price) * self.hours
        if group == "reserve_offers":
            at = self.markets.real_time.names("reserves").get_indexer(self.markets.label(group, "reserve"))
            price = pick(self.real_time("reserves", "price"), at)
        else:
            price = self.from_real_time(group, self.real_time(group, "price"))
        return scheduled * np.nan_to_num(price) * self.hours

    def _schedule_at(self, group: str, lmp: np.ndarray) -> np.ndarray:
        """What the day-ahead injections earn at some prices, with the day-ahead names."""
        side, lmp = self.markets.day_ahead, np.nan_to_num(lmp)
        earned = (self.day_ahead(group, name) * times(lmp, rates.T) for name, rates in side.injections(group))
        return sum(earned, np.zeros((*self._shape, len(side.names(group))))) * self.hours

    def _check_connections(self, group: str, revenue: np.ndarray) -> None:
        """An older result does not record unusual signs and further ports, and would be settled wrongly."""
        side = self.markets.day_ahead
        expected = self._schedule_at(group, self._lmp[0]) - self.day_ahead_money(group, "contingency_charge")
        is_wrong = ~np.isclose(expected, revenue, rtol=1e-6, atol=1e-4) & side.takes_part(group)
        if is_wrong.any():
            name = side.names(group)[np.nonzero(is_wrong)[-1][0]]
            raise InputError(
                f"day_ahead does not record how {GROUPS[group].component} {name!r} is connected. "
                "Clear that market again with n.gtsp.clear()."
            )

    def _reserve_charge(self, group: str) -> np.ndarray:
        own = self.withdrawal(group) * self._reserve_rate[..., np.newaxis]
        return self.from_day_ahead(group, self.day_ahead_money(group, "reserve_charge")) + own

    @cached_property
    def _reserve_rate(self) -> np.ndarray:
        """What the deviations in reserve cost for each MW that is withdrawn."""
        taken = sum(self.withdrawal(group).sum(axis=-1) for group in RESERVE_PAYERS)
        return self.total("balancing", "reserve_offers") / np.where(taken > NEGLIGIBLE_MW, taken, np.inf)
