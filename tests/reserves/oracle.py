"""A market with reserves as one dense program on SciPy. It shares no code with the package's model."""

from collections import defaultdict
from itertools import product

import numpy as np
from scipy.optimize import LinearConstraint, linprog, milp


class Oracle:
    """Takes a one-island network of lines. Variables and rows are named by tuples that end in the hour."""

    def __init__(self, n, outages=()):
        self.n, self.hours = n, range(len(n.snapshots))
        self.weight = n.snapshot_weightings.objective.to_numpy()
        self.columns, self.cost, self.bounds, self.whole, self.rows = {}, [], [], [], {}
        self.reserves, self.offers = n.gtsp.table("Reserve"), n.gtsp.table("ReserveOffer")
        self.injected = defaultdict(dict)
        self._requirements()
        for t in self.hours:
            self._generators(t)
            self._storage(t)
            self._links(t)
            self._trades(t)
        for t in self.hours:
            self._grid(t, outages)

    def variable(self, name, lowest, highest, cost=0.0, whole=False):
        if name not in self.columns:
            self.columns[name] = len(self.cost)
            self.cost.append(cost)
            self.bounds.append((lowest, highest))
            self.whole.append(whole)
        return name

    def at_most(self, terms, bound, name=None):
        self.rows[name or len(self.rows)] = terms, bound, False

    def equal(self, terms, bound, name=None):
        self.rows[name or len(self.rows)] = terms, bound, True

    def reachable(self, reserve):
        return {reserve}.union(*map(self.reachable, self.reserves.counts_towards[reserve] or ()))

    def _requirements(self):
        mw, price = (self.n.gtsp.series("ReserveOffer", key) for key in ("mw", "price"))
        required = self.n.gtsp.series("Reserve", "mw")
        for offer, t in product(self.offers.index, self.hours):
            self.variable(("held", offer, t), 0, mw[offer].iloc[t], price[offer].iloc[t] * self.weight[t])
        for reserve, t in product(self.reserves.itertuples(), self.hours):
            name = reserve.Index
            terms = {
                ("held", o, t): -1 for o, own in self.offers.reserve.items() if name in self.reachable(own)
            }
            for k, (size, cost) in enumerate(reserve.shortage_blocks or [(np.inf, reserve.shortage_price)]):
                if cost < np.inf:
                    terms[self.variable(("short", name, k, t), 0, size, cost * self.weight[t])] = -1
            self.at_most(terms, -required[name].iloc[t], ("required", name, t))

    def held(self, unit, direction, t, offline=False, per_hour=None):
        """The offers of a unit, each with the factor 1, or with `per_hour` times its reserve's hours."""
        own = self.offers[(self.offers.unit == unit) & (self.offers.offline == offline)]
        return {
            ("held", offer, t): 1 if per_hour is None else per_hour * self.reserves.hours[reserve]
            for offer, reserve in own.reserve.items()
            if self.reserves.direction[reserve] == direction
        }

    def headroom(self, unit, t, injection, scale, ends):
        """The injection and its reserve lie between the two `ends`, times the variable `scale`."""
        withdrawal = {name: -factor for name, factor in injection.items()}
        self.at_most(injection | self.held(unit, "up", t) | {scale: -max(ends)}, 0)
        self.at_most(withdrawal | self.held(unit, "down", t) | {scale: min(ends)}, 0)

    def capacity(self, unit):
        if unit.p_nom_extendable:
            return self.variable(("size", unit.Index), unit.p_nom_min, unit.p_nom_max, unit.capital_cost)
        return self.variable(("size", unit.Index), unit.p_nom, unit.p_nom)

    def dispatch(self, component, unit, t, rate):
        """That of a generator or link, which injects `rate` per MW at the grid."""
        name = unit.Index
        p = self.variable(("p", name, t), -np.inf, np.inf, unit.marginal_cost * self.weight[t])
        ends = rate * np.array(
            [unit.p_min_pu, self.n.get_switchable_as_dense(component, "p_max_pu")[name].iloc[t]]
        )
        if unit.committable:
            on = self.variable(("on", name, t), 0, 1, unit.stand_by_cost * self.weight[t], whole=True)
            self.headroom(name, t, {p: rate}, on, ends * unit.p_nom)
            most = max(0, *ends) * unit.p_nom
            self.at_most(self.held(name, "up", t, offline=True) | {on: most}, most)
        else:
            self.headroom(name, t, {p: rate}, self.capacity(unit), ends)
        return p

    def _generators(self, t):
        for unit in self.n.generators.itertuples():
            self.injected[unit.bus, t][self.dispatch("Generator", unit, t, unit.sign)] = unit.sign

    def _links(self, t):
        for link in self.n.links.itertuples():
            p = self.dispatch(
                "Link", link, t, -1 if self.n.buses.carrier[link.bus0] == "AC" else link.efficiency
            )
            self.injected[link.bus0, t][p], self.injected[link.bus1, t][p] = -1, link.efficiency

    def _storage(self, t):
        for unit in self.n.storage_units.itertuples():
            name, size, step = unit.Index, self.capacity(unit), self.n.snapshot_weightings.stores.iloc[t]
            out = self.variable(("out", name, t), 0, np.inf, unit.marginal_cost * self.weight[t])
            into, level = (self.variable((what, name, t), 0, np.inf) for what in ("in", "level"))
            self.at_most({out: 1, size: -unit.p_max_pu}, 0)
            self.at_most({into: 1, size: unit.p_min_pu}, 0)
            self.injected[unit.bus, t] |= {out: 1, into: -1}
            self.headroom(name, t, {out: 1, into: -1}, size, (unit.p_min_pu, unit.p_max_pu))
            change = {level: 1, out: step / unit.efficiency_dispatch, into: -step * unit.efficiency_store}
            before = {("level", name, t - 1): -1} if t else {}
            self.equal(change | before, 0 if t else unit.state_of_charge_initial)
            self.at_most(self.held(name, "up", t, per_hour=1 / unit.efficiency_dispatch) | {level: -1}, 0)
            room = {level: 1, size: -unit.max_hours}
            self.at_most(self.held(name, "down", t, per_hour=unit.efficiency_store) | room, 0)

    def _trades(self, t):
        for bid in self.n.gtsp.table("Bid").itertuples():
            p = self.variable(("p", bid.Index, t), 0, bid.mw, -bid.price * self.weight[t])
            self.injected[bid.bus, t][p] = -1
            self.headroom(bid.Index, t, {p: -1}, self.variable(("one",), 1, 1), (-bid.mw, 0))
        for deal in self.n.gtsp.table("Transaction").itertuples():
            p = self.variable(("p", deal.Index, t), 0, deal.mw, -deal.price * self.weight[t])
            self.injected[deal.source, t][p], self.injected[deal.sink, t][p] = 1, -1

    def _grid(self, t, outages):
        """Each state of the grid has its own angles, and each bus sends out as much as in the intact grid."""
        n, outflow = self.n, defaultdict(lambda: defaultdict(float))
        for state in (None, *outages):
            for line in n.lines.drop([state] if state else []).itertuples():
                ends = [
                    self.variable(("angle", state, bus, t), -np.inf, np.inf) for bus in (line.bus0, line.bus1)
                ]
                for bus, sign in ((line.bus0, 1), (line.bus1, -1)):
                    flow = {ends[0]: sign / line.x, ends[1]: -sign / line.x}
                    self.at_most(flow, line.s_nom)
                    for angle, factor in flow.items():
                        outflow[state, bus][angle] += factor
        demand = n.get_switchable_as_dense("Load", "p_set").iloc[t].groupby(n.loads.bus).sum()
        for bus in n.buses.index:
            inflow = {angle: -factor for angle, factor in outflow[None, bus].items()}
            self.equal(self.injected[bus, t] | inflow, demand.get(bus, 0), ("balance", bus, t))
            for state in outages:
                self.equal(outflow[state, bus] | inflow, 0)

    def _arrays(self):
        matrix = np.zeros((len(self.rows), len(self.cost)))
        for row, (terms, _, _) in zip(matrix, self.rows.values(), strict=True):
            row[[self.columns[name] for name in terms]] = list(terms.values())
        _, bound, is_equation = map(np.array, zip(*self.rows.values(), strict=True))
        return matrix, bound, is_equation

    def welfare(self):
        matrix, bound, is_equation = self._arrays()
        rows = LinearConstraint(matrix, np.where(is_equation, bound, -np.inf), bound)
        settings = {"integrality": self.whole, "options": {"mip_rel_gap": 0}}
        return -milp(self.cost, constraints=rows, bounds=np.transpose(self.bounds), **settings).fun

    def fix_statuses(self, r):
        for group in ("generators", "links"):
            for (t, k), status in np.ndenumerate(r[group].committed.to_numpy()):
                if (name := ("on", r[group]["name"].item(k), t)) in self.columns:
                    self.bounds[self.columns[name]] = round(status), round(status)

    def _solve(self, cost, matrix, bound, equal):
        solved = linprog(cost, matrix[~equal], bound[~equal], matrix[equal], bound[equal], self.bounds)
        assert solved.success, solved.message
        return solved

    def prices(self):
        """The price at each bus and the shadow price of each reserve, by (hour, name)."""
        matrix, bound, is_equation = self._arrays()
        solved, duals = self._solve(self.cost, matrix, bound, is_equation), np.zeros(len(bound))
        duals[is_equation], duals[~is_equation] = solved.eqlin.marginals, solved.ineqlin.marginals
        of_row = dict(zip(self.rows, duals, strict=True))
        return [
            np.array([[sign * of_row[what, name, t] / self.weight[t] for name in names] for t in self.hours])
            for what, names, sign in (
                ("balance", self.n.buses.index, 1),
                ("required", self.reserves.index, -1),
            )
        ]

    def welfare_of_price_takers(self, lmp, shadow_price):
        """With prices in place of balances and requirements. Only optimal ones keep the welfare."""
        matrix, bound, is_equation = self._arrays()
        duals = {
            ("balance", bus, t): lmp[t, k] for k, bus in enumerate(self.n.buses.index) for t in self.hours
        }
        duals |= {
            ("required", r, t): -shadow_price[t, k]
            for k, r in enumerate(self.reserves.index)
            for t in self.hours
        }
        dual = np.array([duals[name] * self.weight[name[-1]] if name in duals else 0 for name in self.rows])
        kept, cost = np.array([name not in duals for name in self.rows]), self.cost - dual @ matrix
        cost[np.abs(cost) < 1e-9] = 0
        return -self._solve(cost, matrix[kept], bound[kept], is_equation[kept]).fun - dual @ bound

    def least_reserve(self):
        matrix, bound, is_equation = self._arrays()
        optimum = self._solve(self.cost, matrix, bound, is_equation).fun
        held = [name[0] == "held" for name in self.columns]
        rows = np.vstack([matrix, self.cost]), np.r_[bound, optimum + 1e-7], np.r_[is_equation, False]
        return self._solve(np.array(held, float), *rows).fun
