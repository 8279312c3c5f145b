"""A security-constrained dispatch by brute force: one dense power flow for every state, and SciPy's LP."""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components


@dataclass
class State:
    lost: dict = field(default_factory=dict)
    """The share of each line that is lost."""
    links: tuple = ()
    pickup: str | None = None
    generators: tuple = ()


def _parts(incidence, alive):
    joined = abs(incidence[alive])
    return connected_components(joined.T @ joined, directed=False)[1]


def flows_in(n, state, planned=()):
    """Flows per MW of each bus's injection and of each link, and which lines are lit."""
    buses, lines, links = n.buses.index, n.lines, n.links
    at = np.eye(len(buses))
    incidence = at[buses.get_indexer(lines.bus0)] - at[buses.get_indexer(lines.bus1)]
    before = ~lines.index.isin(planned) / lines.x.to_numpy()
    after = before * [1 - state.lost.get(name, 0) for name in lines.index]
    old, new = _parts(incidence, before > 0), _parts(incidence, after > 0)
    kept = [
        max(dict.fromkeys(new[old == island]), key=lambda part: (new == part).sum()) for island in set(old)
    ]
    lit = np.isin(new, kept)
    start, end = buses.get_indexer(links.bus0), buses.get_indexer(links.bus1)
    runs = lit[start] & lit[end] & ~links.index.isin(state.links)
    injection = np.hstack([at * lit, (at[end].T * links.efficiency.to_numpy() - at[start].T) * runs])
    capacity = (
        n.generators.drop(list(state.generators))
        .groupby("bus")
        .p_nom.sum()
        .reindex(buses, fill_value=0)
        .to_numpy()
    )
    for part in kept:
        inside = new == part
        shares = next(s for s in (inside * (buses == state.pickup), inside * capacity, inside) if s.sum() > 0)
        injection = injection - np.outer(shares / shares.sum(), injection[inside].sum(axis=0))
    susceptance = after * lit[buses.get_indexer(lines.bus0)]
    weighted = susceptance[:, None] * incidence
    return weighted @ np.linalg.pinv(incidence.T @ weighted) @ injection, susceptance > 0, old


def capability(n, flows, transfer, states, *, threshold, planned=(), emergency=None, outage_rating=1.0):
    """The least room over shift factor, and that factor. `flows` gives those of the base in a state."""
    best = np.inf, np.nan
    for state in [None, *states]:
        factors, is_energised, _ = flows_in(n, state or State(), planned)
        base, per_mw = flows(factors, state or State()), factors[:, : len(transfer)] @ transfer
        for k, (name, size) in enumerate(n.lines.s_nom.items()):
            if state:
                size = (emergency or {}).get(name, outage_rating * size) * (1 - state.lost.get(name, 0))
            if is_energised[k] and abs(per_mw[k]) >= max(threshold, 1e-8):
                mw = (size - np.sign(per_mw[k]) * base[k]) / abs(per_mw[k])
                best = (mw, per_mw[k]) if mw < best[0] else best
    return best


def clear(n, hour, states, *, planned=(), emergency=None, penalties=None, monitored=None, outage_rating=1.0):
    """The cost, the prices, the overloads and the contingency charges of one hour."""
    buses, lines, generators, links = n.buses.index, n.lines, n.generators, n.links
    at = np.eye(len(buses))
    load = at[buses.get_indexer(n.loads.bus)].T @ n.loads_t.p_set[n.loads.index].iloc[hour].to_numpy()
    count = len(generators) + len(links)
    # Columns: generators, links, overloads. `spread` gives bus injections and link flows.
    spread = np.zeros((len(buses) + len(links), count))
    spread[buses.get_indexer(generators.bus), np.arange(len(generators))] = 1
    spread[len(buses) :, len(generators) :] = np.eye(len(links))
    rows, sizes, by_load, by_own_loss = [], [], [], []
    for state in [None, *states]:
        factors, is_lit, islands = flows_in(n, state or State(), planned)
        survives = np.r_[~generators.index.isin(state.generators if state else ()), np.ones(len(links))]
        for k, name in enumerate(lines.index):
            size = lines.s_nom[name]
            if state:
                size = (emergency or {}).get(name, outage_rating * size) * (1 - state.lost.get(name, 0))
            if is_lit[k] and (monitored is None or name in monitored):
                for sign in (1, -1):
                    rows.append(np.r_[sign * factors[k] @ spread * survives, -np.eye(len(lines))[k]])
                    by_own_loss.append(sign * factors[k] @ spread * (survives - 1))
                    by_load.append(sign * factors[k, : len(buses)])
                    sizes.append(size + by_load[-1] @ load)
    member = np.eye(islands.max() + 1)[islands].T
    delivered = at[buses.get_indexer(links.bus1)].T * links.efficiency.to_numpy()
    balance = member @ np.hstack([at, delivered - at[buses.get_indexer(links.bus0)].T]) @ spread
    penalty = np.array([(penalties or {}).get(name, np.inf) for name in lines.index])
    solved = linprog(
        np.r_[generators.marginal_cost, links.marginal_cost, np.nan_to_num(penalty, posinf=0)],
        np.array(rows),
        sizes,
        np.hstack([balance, np.zeros((len(member), len(lines)))]),
        member @ load,
        [(0, size) for size in [*generators.p_nom, *links.p_nom * ~links.index.isin(planned)]]
        + [(0, None if np.isfinite(price) else 0) for price in penalty],
    )
    assert solved.success
    prices = solved.eqlin.marginals @ member + solved.ineqlin.marginals @ np.array(by_load)
    charges = -solved.ineqlin.marginals @ np.array(by_own_loss) * solved.x[:count]
    return solved.fun, prices, solved.x[count:], charges[: len(generators)]
