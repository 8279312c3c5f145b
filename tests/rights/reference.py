"""An independent auction: every limit of every hour and outage, written out densely for SciPy.

It knows lines, hubs, flowgates and links, and takes the hours of each right as given.
"""

import numpy as np
from scipy.optimize import linprog


def ptdf(n, lost=()):
    """By (line, bus), from the pseudo-inverse of the grid without the lost lines."""
    incidence = np.zeros((len(n.lines), len(n.buses)))
    for k, line in enumerate(n.lines.itertuples()):
        incidence[k, n.buses.index.get_loc(line.bus0)] = 1
        incidence[k, n.buses.index.get_loc(line.bus1)] = -1
    by_angle = incidence * (~n.lines.index.isin(lost) / n.lines.x.to_numpy())[:, None]
    return by_angle @ np.linalg.pinv(incidence.T @ by_angle, rcond=1e-10), incidence


def injection(n, source, sink):
    hubs, total = n.gtsp.table("Hub").weights, np.zeros(len(n.buses))
    for place, sign in ((source, 1), (sink, -1)):
        weights = hubs.get(place, {place: 1})
        for bus, weight in weights.items():
            total[n.buses.index.get_loc(bus)] += sign * weight / sum(weights.values())
    return total


def limit_rows(n, rights, outages, rating=1.0):
    """The loading per MW by (limit, right or link), the limits, and the rows that balance islands."""
    gates, lines = n.gtsp.table("Flowgate"), list(n.lines.index)
    members = np.vstack([np.eye(len(lines)), *([[g.get(k, 0) for k in lines]] for g in gates.branches)])
    ends = [(r.source, r.sink) for r in rights.itertuples()] + list(
        zip(n.links.bus1, n.links.bus0, strict=True)
    )
    injections = np.array([injection(n, *pair) if pair[0] else np.zeros(len(n.buses)) for pair in ends]).T
    is_option = np.r_[rights.hedge == "option", np.zeros(len(n.links), bool)]
    rows, limits = [], []
    for lost in [(), *outages]:
        flows = members @ ptdf(n, lost)[0] @ injections
        for k, gate in enumerate(rights.flowgate):
            if gate and not lost:
                flows[len(lines) + gates.index.get_loc(gate), k] = 1
        for sign, sizes in ((1, gates.mw), (-1, gates.mw_reverse)):
            rows.append(np.where(is_option, np.maximum(sign * flows, 0), sign * flows))
            limits.append(np.r_[n.lines.s_nom, sizes] * (rating if lost else 1))
    factors, incidence = ptdf(n)
    unbalanced = (np.eye(len(n.buses)) - incidence.T @ factors) @ injections
    limited = np.isfinite(np.concatenate(limits))
    return np.vstack(rows)[limited], np.concatenate(limits)[limited], np.round(unbalanced, 12)


def auction(n, rights, covers, outages=(), share=1.0, rating=1.0):
    """Return the value, the awards and the prices.

    `rights` has a `sign`, a `mw`, and a `price` that is NaN for a held one. `covers` is by (hour, right).
    """
    rows, limits, unbalanced = limit_rows(n, rights, outages, rating)
    count, hours = len(rights), n.snapshot_weightings.objective.to_numpy()
    sign, held = rights.sign.to_numpy(), rights.price.isna().to_numpy()

    def every_hour(matrix):
        on_rights = np.vstack([matrix[:, :count] * sign * covered for covered in covers])
        return np.hstack([on_rights, np.kron(np.eye(len(hours)), matrix[:, count:])])

    upper, equal = every_hour(rows), every_hour(unbalanced)
    value = sign * rights.price.fillna(0).to_numpy() * (hours @ covers)
    link_bounds = share * n.links[["p_min_pu", "p_max_pu"]].mul(n.links.p_nom, axis=0).to_numpy()
    bounds = np.vstack([np.c_[rights.mw * held, rights.mw], *[link_bounds] * len(hours)])
    cost = np.r_[-value, np.zeros(len(bounds) - count)]
    best = linprog(cost, upper, np.tile(share * limits, len(hours)), equal, np.zeros(len(equal)), bounds)
    assert best.status == 0, best.message
    charged = -(best.ineqlin.marginals @ upper + best.eqlin.marginals @ equal)[:count]
    return -best.fun, best.x[:count][~held], (sign * charged / (hours @ covers))[~held]
