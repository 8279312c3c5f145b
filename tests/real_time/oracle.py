"""One window of a real-time market from `markets.py`, as a dense program that shares no code with ours."""

import numpy as np
from scipy.optimize import LinearConstraint, linprog, milp


class Window:
    """The first window starts from the day-ahead market, and a later one from the real-time `result`."""

    def __init__(self, n, actual, day_ahead, result, start, stop):
        self.n, self.actual, self.day_ahead, self.result = n, actual, day_ahead, result
        self.start, self.times = start, range(start, stop)
        self.parts = len(actual.snapshots) // len(n.snapshots)
        self.columns, self.rows, self.step = {}, {}, 1 / self.parts
        self.balance = {(bus, t): {} for bus in actual.buses.index for t in self.times}
        for name, unit in actual.generators.iterrows():
            self._generator(name, unit)
        self._battery(actual.storage_units.loc["battery"])
        self._grid()

    def variable(self, name, lowest, highest, cost=0.0, whole=False):
        self.columns[name] = lowest, highest, cost, whole
        return name

    def row(self, terms, lowest, highest):
        self.rows[len(self.rows)] = terms, lowest, highest

    def _generator(self, name, unit):
        available = self.actual.get_switchable_as_dense("Generator", "p_max_pu")[name].to_numpy()
        least = unit.p_min_pu * unit.p_nom
        if self.start:
            before = self.result.generators.sel(name=name).isel(snapshot=self.start - 1)
            was_on, output = before.committed.item(), before.p.item()
        else:
            was_on, output = self.n.generators.up_time_before[name] > 0, np.nan
        self.variable(("on", name, self.start - 1), was_on, was_on)
        self.variable(("p", name, self.start - 1), *((0, 1e3) if np.isnan(output) else (output, output)))
        for t in self.times:
            most = available[t] * unit.p_nom
            p = self.variable(("p", name, t), min(least, 0), most, unit.marginal_cost * self.step)
            self.balance[unit.bus, t][p] = 1
            if not unit.committable:
                continue
            planned = round(self.day_ahead.generators.committed.sel(name=name)[t // self.parts].item())
            statuses = (0, 0) if most < least else (planned, 1 if name == "fast" else planned)
            on = self.variable(("on", name, t), *statuses, unit.stand_by_cost * self.step, whole=True)
            earlier, last = ("on", name, t - 1), ("p", name, t - 1)
            self.row({p: 1, on: -least}, 0, np.inf)
            self.row({p: 1, on: -most}, -np.inf, 0)
            self.row(
                {self.variable(("start", name, t), 0, 1, unit.start_up_cost): 1, on: -1, earlier: 1},
                0,
                np.inf,
            )
            for sign, limit in ((1, unit.ramp_limit_up), (-1, unit.ramp_limit_down)):
                self.row({p: sign, last: -sign, on: 100, earlier: 100}, -np.inf, limit * unit.p_nom + 200)

    def _battery(self, unit):
        planned = [
            self.n.storage_units.state_of_charge_initial.item(),
            *self.day_ahead.storage_units.stored[:, 0].data,
        ]
        level = self.result.storage_units.stored[self.start - 1].item() if self.start else planned[0]
        reach = level - len(self.times) * self.step * unit.p_min_pu * unit.p_nom * unit.efficiency_store
        target = min(np.interp(self.times.stop * self.step, range(len(planned)), planned), reach)
        self.variable(("level", self.start - 1), level, level)
        for t in self.times:
            sold = self.variable(("sold", t), 0, unit.p_nom, unit.marginal_cost * self.step)
            bought = self.variable(("bought", t), 0, -unit.p_min_pu * unit.p_nom)
            now = self.variable(("level", t), target * (t == self.times[-1]), unit.p_nom * unit.max_hours)
            self.row(
                {now: 1, ("level", t - 1): -1, sold: self.step, bought: -self.step * unit.efficiency_store},
                0,
                0,
            )
            self.balance[unit.bus, t] |= {sold: 1, bought: -1}

    def _grid(self):
        is_out = self.actual.gtsp.series("PlannedOutage", "out").trip.to_numpy()
        for bus, t in self.balance:
            self.variable(("angle", bus, t), -np.inf, np.inf)
        for t in self.times:
            for name, line in self.actual.lines.drop(["L1"] * bool(is_out[t])).iterrows():
                flow = self.variable(("flow", name, t), -line.s_nom, line.s_nom)
                self.row({flow: line.x, ("angle", line.bus0, t): -1, ("angle", line.bus1, t): 1}, 0, 0)
                self.balance[line.bus0, t][flow], self.balance[line.bus1, t][flow] = -1, 1
        for (bus, t), terms in self.balance.items():
            self.rows[bus, t] = terms, *[self.actual.loads_t.p_set[bus].iloc[t]] * 2

    def solve(self):
        """Return the least cost, and the least and the greatest price by (snapshot, bus).

        Those are the slopes of the cost for a little less and a little more load, at fixed statuses.
        """
        matrix = np.array(
            [[terms.get(name, 0.0) for name in self.columns] for terms, *_ in self.rows.values()]
        )
        low, high = np.array([bounds for _, *bounds in self.rows.values()]).T
        lowest, highest, cost, whole = np.array(list(self.columns.values()), float).T
        best = milp(
            cost,
            integrality=whole,
            bounds=(lowest, highest),
            constraints=LinearConstraint(matrix, low, high),
            options={"mip_rel_gap": 0},
        )
        bounds = np.where(whole > 0, best.x.round(), [lowest, highest]).T
        is_equal, is_upper = low == high, (low != high) & np.isfinite(high)
        is_lower = ~is_equal & ~is_upper
        limits = np.vstack([matrix[is_upper], -matrix[is_lower]]), np.r_[high[is_upper], -low[is_lower]]
        names = [name for name, equal in zip(self.rows, is_equal, strict=True) if equal]

        def slope(row, mw):
            more = mw * (np.arange(len(names)) == row)
            return linprog(cost, *limits, matrix[is_equal], low[is_equal] + more, bounds).eqlin.marginals[row]

        rows = [[names.index((bus, t)) for bus in self.actual.buses.index] for t in self.times]
        return best.fun, *(np.vectorize(slope)(rows, mw) / self.step for mw in (-1e-4, 1e-4))
