"""Small seeded markets, and their prices by linear programs that list every schedule. It uses SciPy alone."""

from collections import defaultdict
from itertools import product

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.optimize import linprog

from tests.commitment.units import schedules
from tests.markets import network

HOURS = 4
BUSES = ["A", "B", "C"]
# Three equal lines AB, AC and CB: the flow on AB per MW that each bus sends to B. Only AB has a limit.
ON_AB = {"A": 2 / 3, "B": 0.0, "C": 1 / 3}


def small_market(seed):
    """Three units with ramps, minimum times and curves, a reserve, and each kind of discrete offer."""
    n, rng = network(HOURS), np.random.default_rng([seed, 28])
    draw, add = rng.uniform, n.gtsp.add
    n.snapshot_weightings = pd.Series(rng.choice([0.5, 1.0, 2.0], HOURS), n.snapshots)
    n.add("Bus", BUSES)
    n.add(
        "Line", ["AB", "AC", "CB"], bus0=list("AAC"), bus1=list("BCB"), x=0.1, s_nom=[draw(25, 45), 1e4, 1e4]
    )
    n.add("Load", "town", bus="B", p_set=rng.choice([30, 70, 110, 150], HOURS) + draw(0, 9, HOURS))
    n.add("Generator", "peak", bus="B", p_nom=400, marginal_cost=draw(70, 90))
    n.add("Generator", "wind", bus="A", p_nom=draw(20, 60), marginal_cost=draw(1, 5))
    n.add("Generator", "sink", bus="B", p_nom=400, p_min_pu=-1, p_max_pu=0, marginal_cost=-draw(5, 9))
    add("Reserve", "spin", mw=draw(8, 25, HOURS), shortage_price=draw(20, 60))
    for name, bus in zip(("u0", "u1", "u2"), rng.permutation(BUSES), strict=True):
        was_on, lowest, size = rng.random() < 0.4, draw(0.2, 0.6), draw(40, 80)
        n.add(
            "Generator",
            name,
            bus=bus,
            committable=True,
            p_nom=size,
            p_min_pu=lowest,
            p_init=size * draw(lowest, 0.7) if was_on else np.nan,
            marginal_cost=dict(zip((0, 0.7, 1), np.r_[0, np.sort(draw(8, 45, 2))], strict=True)),
            stand_by_cost=draw(50, 500),
            shut_down_cost=draw(0, 90),
            **{f"min_{way}_time": rng.integers(0, 4) for way in ("up", "down")},
            **{f"ramp_limit_{way}": draw(0.15, 0.5) for way in ("up", "down")},
            **{f"ramp_limit_{switch}": draw(lowest, 0.8) for switch in ("start_up", "shut_down")},
            up_time_before=rng.integers(1, 4) * was_on,
            down_time_before=rng.integers(1, 4) * (not was_on),
        )
        costs = list(zip(np.cumsum(rng.integers(1, 3, 2)), np.cumsum(draw(50, 500, 2)), strict=True))
        status = rng.choice([np.nan, 1], HOURS, p=[0.8, 0.2] if seed % 3 == 2 else [1, 0])
        add("Commitment", name, unit=name, start_up_costs=costs, status=status, fast_start=name != "u2")
        add("ReserveOffer", name, unit=name, reserve="spin", mw=draw(5, 20), price=draw(1, 6))
    add("ReserveOffer", "cold", unit="u0", reserve="spin", mw=draw(3, 9), price=draw(1, 6), offline=True)
    add("Transaction", "deal", source="A", sink="B", mw=draw(10, 30), price=draw(10, 50), all_or_nothing=True)
    add(
        "CapacityOffer",
        "more",
        branch="AB",
        mw=draw(8, 25),
        price=draw(1, 9),
        reservation_price=draw(90, 500),
    )
    add("PhaseShifter", "shifter", branch="AB", mw=draw(3, 9), price=draw(5, 30), change_cost=draw(50, 400))
    return n


class Lp:
    """Rows are dicts from columns to factors. Those in `market` are the ones that have prices."""

    def __init__(self):
        self.cost, self.bounds, self.owner, self.rows = [], [], [], []
        self.market = defaultdict(dict)

    def column(self, owner, cost=0.0, lower=0.0, upper=None):
        self.cost.append(cost)
        self.bounds.append((lower, upper))
        self.owner.append(owner)
        return len(self.cost) - 1

    def at_most(self, *terms, bound=0.0):
        self.rows.append((terms, bound))

    def equal(self, *terms, bound=0.0):
        self.at_most(*terms, bound=bound)
        self.at_most(*((-factor, column) for factor, column in terms), bound=-bound)

    def inject(self, hour, bus, column, factor=1.0):
        for row, share in (("balance", 1.0), ("forward", -ON_AB[bus]), ("reverse", ON_AB[bus])):
            self.market[row, hour][column] = self.market[row, hour].get(column, 0.0) + share * factor

    def matrix(self, rows):
        entries = [(k, column, factor) for k, terms in enumerate(rows) for factor, column in terms]
        row, column, factor = zip(*entries, strict=True)
        return sp.csr_array((factor, (row, column)), (len(rows), len(self.cost)))


class Oracle:
    """With a result, it is the pricing run of fast-start pricing. Without, it is the convex hull."""

    def __init__(self, n, r=None):
        self.n, self.r, self.lp = n, r, Lp()
        self.hours = n.snapshot_weightings.objective.to_numpy()
        for name, unit in n.generators.iterrows():
            (self._unit if unit.committable else self._plain)(name, unit)
        self._offers()
        lp, rating = self.lp, n.lines.s_nom["AB"]
        for hour in range(HOURS):
            price = n.gtsp.table("Reserve").shortage_price["spin"] * self.hours[hour]
            lp.market["reserve", hour][lp.column("reserves", price)] = 1.0
        sides = {
            "balance": n.loads_t.p_set["town"].to_numpy(),
            "forward": np.full(HOURS, -rating),
            "reverse": np.full(HOURS, -rating),
            "reserve": n.gtsp.series("Reserve", "mw")["spin"].to_numpy(),
        }
        self.sides = np.concatenate(list(sides.values()))
        self.market = lp.matrix(
            [[(f, c) for c, f in lp.market[row, hour].items()] for row in sides for hour in range(HOURS)]
        )
        self.own = lp.matrix([terms for terms, _ in lp.rows]), np.array([bound for _, bound in lp.rows])

    def solve(self):
        """The least cost, the prices by (hour, bus), and those of the reserve."""
        rows = sp.vstack([-self.market[HOURS:], self.own[0]]), np.r_[-self.sides[HOURS:], self.own[1]]
        best = linprog(self.lp.cost, *rows, self.market[:HOURS], self.sides[:HOURS], self.lp.bounds)
        forward, reverse, reserve = -best.ineqlin.marginals[: 3 * HOURS].reshape(3, HOURS) / self.hours
        lmp = best.eqlin.marginals / self.hours - np.outer(list(ON_AB.values()), forward - reverse)
        return best.fun, lmp.T, reserve

    def at_prices_of(self, r):
        """The Lagrangian bound, and the most that each owner could gain."""
        line = r.lines.shadow_price.sel(name="AB").values
        prices = (
            r.buses.lmp.sel(name="B").values,
            line.clip(0),
            (-line).clip(0),
            r.reserves.price.values[:, 0],
        )
        duals = (np.array(prices) * self.hours).ravel()
        # Rounding must not make the shortage, which has no limit, pay.
        cost = np.round(self.lp.cost - duals @ self.market, 9)
        best = linprog(cost, *self.own, bounds=self.lp.bounds)
        return best.fun + duals @ self.sides, -pd.Series(cost * best.x).groupby(self.lp.owner).sum()

    def _plain(self, name, unit):
        for hour, hours in enumerate(self.hours):
            ends = unit.p_min_pu * unit.p_nom, unit.p_max_pu * unit.p_nom
            self.lp.inject(
                hour, unit.bus, self.lp.column(f"Generator:{name}", unit.marginal_cost * hours, *ends)
            )

    def _weights(self, owner, costs):
        weights = [self.lp.column(owner, cost) for cost in costs]
        self.lp.equal(*((1, weight) for weight in weights), bound=1.0)
        return weights

    def _unit(self, name, unit):
        lp, owner, rules = self.lp, f"Generator:{name}", self.n.gtsp.table("Commitment").loc[name]
        fixed = self.n.gtsp.series("Commitment", "status")[name].to_numpy()
        free_of_hours = unit.copy()
        free_of_hours["stand_by_cost"] = 0.0
        allowed = list(schedules(free_of_hours, fixed, rules.start_up_costs))
        if self.r is not None:
            allowed = [(self.r.generators.committed.sel(name=name).values.round(), 0.0)]
        for weight, (status, _) in zip(self._weights(owner, [c for _, c in allowed]), allowed, strict=True):
            shares = [lp.column(owner, unit.stand_by_cost * hours) for hours in self.hours]
            is_partly_on = self.r is not None and rules.fast_start
            for share, is_on in zip(shares, status, strict=True):
                (lp.at_most if is_partly_on else lp.equal)((1, share), (-is_on, weight))
            if is_partly_on:
                self._rises(owner, unit, rules.start_up_costs, status, shares)
            self._dispatch(name, unit, weight, status, shares)

    def _rises(self, owner, unit, costs, status, shares):
        time_off, cost, before = unit.down_time_before, costs[0][1], []
        for is_on, share in zip(status, shares, strict=True):
            if is_on and time_off:
                cost = ([costs[0][1]] + [each for off, each in costs if off <= time_off])[-1]
            time_off = 0 if is_on else time_off + 1
            was_on = not before and unit.up_time_before > 0
            self.lp.at_most((1, share), *before, (-1, self.lp.column(owner, cost)), bound=float(was_on))
            before = [(-1, share)]

    def _dispatch(self, name, unit, weight, status, shares):
        """PyPSA's rows, in which every constant is a multiple of the schedule's weight."""
        lp, owner, size = self.lp, f"Generator:{name}", unit.p_nom
        slopes = self.n.c.generators.piecewise["marginal_cost"][name]["marginal_cost"].to_numpy()[1:]
        offers = self.n.gtsp.table("ReserveOffer")
        last_p, last_on = (np.nan_to_num(unit.p_init), weight), (float(unit.up_time_before > 0), weight)
        for hour, (hours, on) in enumerate(zip(self.hours, shares, strict=True)):
            p, steps = lp.column(owner), [lp.column(owner, slope * hours) for slope in slopes]
            lp.inject(hour, unit.bus, p)
            lp.equal((1, p), *((-1, step) for step in steps))
            for step, width in zip(steps, (0.7, 0.3), strict=True):
                lp.at_most((1, step), (-width * size, on))
            held = {o: lp.column(owner, offers.price[o] * hours) for o in [name, *["cold"] * (name == "u0")]}
            for offer, column in held.items():
                lp.market["reserve", hour][column] = 1.0
                lp.at_most((1, column), (-offers.mw[offer] * (offer == name or not status[hour]), weight))
            lp.at_most((1, p), (1, held[name]), (-size, on))
            lp.at_most((-1, p), (unit.p_min_pu * size, on))
            up, down, start, stop = (
                unit[f"ramp_limit_{each}"] * size for each in ("up", "down", "start_up", "shut_down")
            )
            lp.at_most((1, p), (-last_p[0], last_p[1]), ((start - up) * last_on[0], last_on[1]), (-start, on))
            lp.at_most((-1, p), last_p, (-stop * last_on[0], last_on[1]), (stop - down, on))
            last_p, last_on = (1, p), (1, on)

    def _choices(self, owner, scheduled, cost):
        """Each run of yes or no with its weight: all of them, or the result's."""
        runs = np.array(list(product([0, 1], repeat=HOURS)) if self.r is None else [scheduled(self.r)])
        return zip(runs, self._weights(owner, runs @ cost), strict=True)

    def _offers(self):
        lp, hours = self.lp, self.hours
        deal, more, shifter = (
            self.n.gtsp.table(kind).iloc[0] for kind in ("Transaction", "CapacityOffer", "PhaseShifter")
        )
        value = -deal.price * deal.mw * hours
        for run, weight in self._choices(
            "Transaction:deal", lambda r: r.transactions.p.values[:, 0] > 1, value
        ):
            for hour in np.flatnonzero(run):
                lp.inject(hour, "A", weight, deal.mw)
                lp.inject(hour, "B", weight, -deal.mw)
        owner, cost = "CapacityOffer:more", more.reservation_price * hours
        for run, weight in self._choices(owner, lambda r: r.capacity_offers.committed.values[:, 0], cost):
            for hour in np.flatnonzero(run):
                lp.at_most((1, lift := lp.column(owner, more.price * hours[hour])), (-more.mw, weight))
                lp.market["forward", hour][lift] = lp.market["reverse", hour][lift] = 1.0
        owner, cost = "PhaseShifter:shifter", np.full(HOURS, shifter.change_cost)
        for run, weight in self._choices(
            owner,
            lambda r: (
                r.phase_shifters.cost.values[:, 0]
                - shifter.price * hours * abs(r.phase_shifters.p.values[:, 0])
                > 1
            ),
            cost,
        ):
            before = []
            for hour, changes in enumerate(run):
                ways = [(sign, lp.column(owner, shifter.price * hours[hour])) for sign in (1, -1)]
                for sign, way in ways:
                    lp.at_most((1, way), (-shifter.mw, weight))
                    lp.market["forward", hour][way], lp.market["reverse", hour][way] = sign, -sign
                if not changes:
                    lp.equal(*ways, *((-sign, way) for sign, way in before))
                before = ways
