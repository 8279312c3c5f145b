"""Uplift on the profit from both markets, and its charge on real-time withdrawals."""

from collections import defaultdict

import numpy as np
import pandas as pd

from pypsa_gtsp.arrays import ever, times
from pypsa_gtsp.market import STORAGE
from pypsa_gtsp.market.sums import Periods
from pypsa_gtsp.settlement.markets.positions import SETTLED, SettledSpan, TwoMarkets, Values
from pypsa_gtsp.settlement.schema import GROUPS, RESERVE_PAYERS
from pypsa_gtsp.settlement.uplift import charges_by_energy, shortfall


class JointUplift:
    """Takes the spans of a horizon in turn. Its sums are by (..., period, name)."""

    def __init__(self, markets: TwoMarkets) -> None:
        self._markets, intervals = markets, markets.intervals
        first, second = (side.result for side in (markets.day_ahead, markets.real_time))
        self._positions = np.arange(len(intervals.at))
        if "uplift_period" in first.attrs and "uplift_period" not in second.attrs:
            self._positions, horizon = intervals.at, np.arange(len(intervals.day_ahead_hours))
            self._periods = Periods(horizon, int(first.attrs["uplift_period"]))
        else:
            self._periods = Periods(
                self._positions, int(second.attrs.get("uplift_period", len(intervals.at)))
            )
        self._covered = [group for group in SETTLED if "uplift_cap" in second[group]]
        self._losses: Values = defaultdict(lambda: np.zeros(()))
        self._energy: Values = defaultdict(lambda: np.zeros(()))

    def add(self, part: SettledSpan) -> None:
        def by_period(values: np.ndarray) -> np.ndarray:
            return self._periods.sums(self._positions[part.span], values)

        for group in self._covered:
            names = "uplift_cap", "held_down", "constant_cost"
            cap, held, constant = (part.from_real_time(group, part.real_time(group, name)) for name in names)
            of_reserve = times(part.settled("reserve_offers")["profit"], self._markets.offers_at_units(group))
            own = part.settled(group)
            loss = np.minimum(-own["profit"] - of_reserve - constant, cap) * (held == 0)
            turnover = np.abs(own["day_ahead"]) + np.abs(own["balancing"]) + np.abs(own["profit"])
            self._losses[group] = self._losses[group] + by_period(np.stack([loss, turnover]))
        for group in RESERVE_PAYERS:
            self._energy[group] = self._energy[group] + by_period(part.withdrawal(group) * part.hours)

    def settled(self) -> tuple[pd.Index, np.ndarray, Values]:
        """Those who have a row, their payments by (..., name), and the charges of each group that pays."""
        markets, like = self._markets, self._energy["loads"]
        listed = markets.day_ahead.names("uplift").union(markets.real_time.names("uplift"))
        names, payments = [], [np.zeros((*like.shape[:-2], 0))]
        bills = {is_storage: np.zeros((1, 1)) for is_storage in (False, True)}
        for group, sums in self._losses.items():
            is_storage = GROUPS[group].component in STORAGE
            due = shortfall(*(sums.sum(axis=-2, keepdims=True) if is_storage else sums))
            bills[is_storage] = bills[is_storage] + due.sum(axis=-1, keepdims=True)
            rows = markets.labelled(group).isin(listed) | ever(due > 0)
            names += markets.labelled(group)[rows].tolist()
            payments.append(due.sum(axis=-2)[..., rows])
        charges = charges_by_energy(self._energy, bills[False], bills[True])
        return pd.Index(names, dtype=object), np.concatenate(payments, axis=-1), charges
