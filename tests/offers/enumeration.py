"""Optimal switching by trying every topology, written apart from the package for SciPy's linprog."""

import itertools

import numpy as np
from scipy.optimize import linprog


def dispatch_cost(n, hour, closed, flow_price, limited=True):
    """The least cost of one hour with only the `closed` lines. Transactions count as negative cost."""
    lines, units, trades = n.lines[closed], n.generators, n.gtsp.table("Transaction")

    def at(buses):
        return (n.buses.index.to_numpy()[:, None] == buses.to_numpy(object)).astype(float)

    across = at(lines.bus0) - at(lines.bus1)
    reactance = np.diag(lines.x / n.buses.v_nom[lines.bus0].to_numpy() ** 2 * 1e3)
    injection = np.hstack([at(units.bus), at(trades.source) - at(trades.sink)])
    buses, count = across.shape
    # Columns: generators, transactions, forward flows, reverse flows and angles.
    balance = np.hstack([injection, -across, across, np.zeros((buses, buses))])
    voltage_law = np.hstack([np.zeros((count, injection.shape[1])), reactance, -reactance, -across.T])
    price = flow_price.reindex(lines.index, fill_value=0.0)
    rating = lines.s_nom + (0 if limited else np.inf)
    result = linprog(
        np.r_[units.marginal_cost, -trades.price, price, price, np.zeros(buses)],
        A_eq=np.vstack([balance, voltage_law]),
        b_eq=np.r_[at(n.loads.bus) @ n.loads_t.p_set.iloc[hour][n.loads.index], np.zeros(count)],
        bounds=[(0, most) for most in np.r_[units.p_nom, trades.mw, rating, rating]] + [(None, None)] * buses,
    )
    return result.fun if result.status == 0 else np.inf


def best_welfare(n, limited=True):
    """The best sequence of topologies, by dynamic programming over the hours."""
    offers = n.gtsp.table("BranchOffer").set_index("branch")
    states = np.array(list(itertools.product([0, 1], repeat=len(offers))))
    switching = np.abs(states[:, None] - states) @ offers.switch_cost.to_numpy()
    total = np.where((states == offers.initially_on.to_numpy()).all(axis=1), 0.0, np.inf)
    for hour, weight in enumerate(n.snapshot_weightings.objective):
        costs = [
            dispatch_cost(n, hour, ~n.lines.index.isin(offers.index[state == 0]), offers.price, limited)
            for state in states
        ]
        hourly = costs + states @ offers.reservation_price.to_numpy()
        total = (total[:, None] + switching).min(axis=0) + weight * hourly
    return -total.min()
