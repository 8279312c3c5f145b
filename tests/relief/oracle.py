"""The adjustment auction written again with dense matrices, and seeded cases to run it on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from tests.markets import network

BUSES, TRANSACTIONS = 7, 4
ENDS = np.array([(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (0, 2), (1, 0), (1, 4), (1, 6)])


@dataclass
class Case:
    """Transactions alone, on a ring with chords, a parallel line and a spur. Series are by (hour, x)."""

    x: np.ndarray
    limit: np.ndarray
    patterns: np.ndarray
    """What one MW of each transaction injects at each bus."""
    mw: np.ndarray
    offers: pd.DataFrame
    up_mw: np.ndarray
    down_mw: np.ndarray
    up_price: np.ndarray
    down_price: np.ndarray

    @classmethod
    def random(cls, seed, hours=12, outages=(), rating=1.0, tightness=0.85):
        """Hours are unrelated cases. Two lines in each are overloaded, and none in the last."""
        rng = np.random.default_rng(seed)
        patterns = np.zeros((TRANSACTIONS, BUSES))
        for pattern in patterns:
            share, buses = rng.uniform(0.2, 0.8), rng.choice(BUSES, 3, replace=False)
            pattern[buses] = share, 1 - share, -1
        bus = np.r_[np.arange(BUSES), rng.integers(BUSES, size=5)]
        transaction = [None] * BUSES + ["T0", "T0", "T1", "T1", "T1"]
        offers = pd.DataFrame({"bus": bus, "transaction": transaction}, [f"O{k}" for k in range(len(bus))])
        size = hours, len(bus)
        down_price = rng.uniform(5, 30, size)
        case = cls(
            *(
                rng.uniform(0.1, 1, len(ENDS)),
                None,
                patterns,
                rng.uniform(10, 60, (hours, TRANSACTIONS)),
                offers,
            ),
            *(
                rng.uniform(10, 40, size),
                rng.uniform(10, 40, size),
                down_price + rng.uniform(1, 25, size),
                down_price,
            ),
        )
        flows = [np.abs(case.mw @ patterns @ case.factors(lost).T) for lost in ((), *outages)]
        needed = np.max([flows[0], *(flow / rating for flow in flows[1:])], axis=0)
        case.limit = needed * rng.uniform(1.1, 1.6, needed.shape) + 3
        for hour in range(hours - 1):
            lines = rng.choice(np.argsort(needed[hour])[-5:], 2, replace=False)
            case.limit[hour, lines] = needed[hour, lines] * rng.uniform(tightness, 0.99, 2)
        return case

    def network(self):
        n = network(len(self.mw))
        buses = [f"b{k}" for k in range(BUSES)]
        n.add("Bus", buses)
        names, ends = [f"L{k}" for k in range(len(ENDS))], np.array(buses)[ENDS]
        n.add("Line", names, bus0=ends[:, 0], bus1=ends[:, 1], x=self.x, s_nom=1.0, s_max_pu=self.limit)
        hubs = [f"H{k}" for k in range(TRANSACTIONS)]
        weights = [{bus: w for bus, w in zip(buses, row, strict=True) if w > 0} for row in self.patterns]
        n.gtsp.add("Hub", hubs, weights=weights)
        sinks = [buses[row.argmin()] for row in self.patterns]
        n.gtsp.add("Transaction", [f"T{k}" for k in range(TRANSACTIONS)], source=hubs, sink=sinks, mw=self.mw)
        series = {key: getattr(self, key) for key in ("up_mw", "down_mw", "up_price", "down_price")}
        at = [buses[k] for k in self.offers.bus]
        n.gtsp.add(
            "AdjustmentOffer", self.offers.index, bus=at, transaction=self.offers.transaction, **series
        )
        return n

    def factors(self, lost=(), reference=0):
        """Distribution factors by (line, bus), from the inverse of the grid without some lines."""
        incidence = np.eye(BUSES)[ENDS[:, 0]] - np.eye(BUSES)[ENDS[:, 1]]
        flows = incidence / self.x[:, None]
        flows[list(lost)] = 0
        factors = flows @ np.linalg.pinv(incidence.T @ flows)
        return factors - factors[:, [reference]]

    def contributions(self, hour, lost=()):
        return self.factors(lost) @ self.patterns.T * self.mw[hour]

    def cost(self, hour, separate=True, outages=(), rating=1.0, extra=0.0, without=None, reference=None):
        """The least cost, or inf. With a `reference` bus, that of the paper's program.

        `extra` is added to the limits by (state, line), where the first state is the intact grid.
        """
        states, count = [(), *outages], len(self.offers)
        factors = np.vstack([self.factors(lost, reference or 0)[:, self.offers.bus] for lost in states])
        caused = np.vstack([self.contributions(hour, lost) for lost in states])
        limit = (np.outer([1.0] + [rating] * len(outages), self.limit[hour]) + extra).ravel()
        flow = caused.sum(axis=1)
        excess = np.abs(flow) - limit
        if excess.max() <= 0:
            return 0.0
        up, down = (mw[hour] * (np.arange(count) != without) for mw in (self.up_mw, self.down_mw))
        # The columns are up, down, and each transaction's parts.
        net = np.hstack([np.eye(count), -np.eye(count), np.zeros((count, count * TRANSACTIONS))])
        markets = [np.ones(count)] + [1.0 * (self.offers.transaction == t) for t in ("T0", "T1")] * separate
        rows, sides = list(np.array(markets) @ net), [0.0] * len(markets)
        burdened = np.zeros(TRANSACTIONS)
        if reference is not None:
            parts = np.eye(net.shape[1])[2 * count :].reshape(TRANSACTIONS, count, -1)
            rows, sides = [*rows, *(net - parts.sum(axis=0))], sides + [0.0] * count
            for line in range(len(ENDS)):
                for way in (1, -1):
                    over = (way * flow - limit)[line :: len(ENDS)]
                    if over.max() > 0:
                        row = line + len(ENDS) * np.round(over, 9).argmax()
                        dominant = np.where(way * caused[row] > 1e-9, way * caused[row], 0)
                        for t in np.flatnonzero(dominant):
                            rows.append(-way * factors[row] @ parts[t])
                            sides.append(excess[row] * dominant[t] / dominant.sum())
                            burdened[t] = 1
        lower = np.r_[np.zeros(2 * count), np.outer(burdened, -down).ravel()]
        upper = np.r_[up, down, np.outer(burdened, up).ravel()]
        solution = linprog(
            np.r_[self.up_price[hour], -self.down_price[hour], np.zeros(count * TRANSACTIONS)],
            np.vstack([factors @ net, -factors @ net]),
            np.r_[limit - flow, limit + flow],
            np.array(rows),
            sides,
            np.column_stack([lower, upper]),
        )
        return solution.fun if solution.success else np.inf

    def least_overloads(self, hour):
        """By line, where the offers bring their sum as low as it goes."""
        factors, flow = self.factors()[:, self.offers.bus], self.contributions(hour).sum(axis=1)
        markets = [np.ones(len(self.offers)), *(self.offers.transaction == t for t in ("T0", "T1"))]
        lift = -np.eye(len(ENDS))
        solution = linprog(
            np.r_[np.zeros(len(self.offers)), np.ones(len(ENDS))],
            np.block([[factors, lift], [-factors, lift]]),
            np.r_[self.limit[hour] - flow, self.limit[hour] + flow],
            np.pad(np.array(markets, float), [(0, 0), (0, len(ENDS))]),
            np.zeros(len(markets)),
            [*zip(-self.down_mw[hour], self.up_mw[hour], strict=True), *[(0, None)] * len(ENDS)],
        )
        return solution.x[-len(ENDS) :]

    def slope(self, hour, state, line, **rules):
        """The fall in cost per MW more of one limit."""
        step = np.zeros((1 + len(rules.get("outages", ())), len(ENDS)))
        step[state, line] = 1e-4
        return (self.cost(hour, **rules) - self.cost(hour, extra=step, **rules)) / 1e-4
