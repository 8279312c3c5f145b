"""A flow-based market of generators and loads, from the rules alone: dense matrices, one for each outage."""

import numpy as np
from scipy.optimize import linprog


def ptdf(n, lost=None):
    """By (line, bus), or None if the outage splits the grid."""
    incidence = np.zeros((len(n.lines), len(n.buses)))
    for end, sign in (("bus0", 1), ("bus1", -1)):
        incidence[np.arange(len(n.lines)), n.buses.index.get_indexer(n.lines[end])] = sign
    weighted = incidence * ((n.lines.index != lost) / n.lines.x.to_numpy())[:, None]
    laplacian = incidence.T @ weighted
    return (
        weighted @ np.linalg.pinv(laplacian) if np.linalg.matrix_rank(laplacian) == len(n.buses) - 1 else None
    )


def flow_based(n, zone, base, hour, frm, min_ram, threshold, penalty):
    """The cost and the zones' prices, with every outage and keys by capacity. `base` is by generator."""
    members = np.eye(zone.max() + 1)[zone]
    at_bus = np.eye(len(n.buses))[n.buses.index.get_indexer(n.generators.bus)].T
    load = n.loads_t.p_set.iloc[hour].reindex(n.buses.index).to_numpy()
    gsk = members * (at_bus @ n.generators.p_nom.to_numpy())[:, None]
    gsk, injection = gsk / gsk.sum(axis=0), at_bus @ base - load
    zone0, zone1 = (zone[n.buses.index.get_indexer(n.lines[end])] for end in ("bus0", "bus1"))
    limit, rows, ram = n.lines.s_nom.to_numpy(), [], []
    for nodal in (each for lost in [None, *n.lines.index] if (each := ptdf(n, lost)) is not None):
        zonal = nodal @ gsk
        f0 = nodal @ injection - zonal @ members.T @ injection
        counts = (zone0 != zone1) | (np.ptp(zonal, axis=1) >= threshold)
        for sign in (1, -1):
            rows.append(np.c_[np.zeros((len(limit), len(base))), sign * zonal, -np.eye(len(limit))][counts])
            ram.append(np.maximum((1 - frm) * limit - sign * f0, min_ram * limit)[counts])
    count = members.shape[1]
    balances = np.c_[members.T @ at_bus, -np.eye(count), np.zeros((count, len(limit)))]
    solved = linprog(
        np.r_[n.generators.marginal_cost, np.zeros(count), np.full(len(limit), penalty or 0)],
        np.vstack(rows),
        np.concatenate(ram),
        np.vstack([balances, np.r_[0 * base, np.ones(count), 0 * limit]]),
        np.r_[members.T @ load, 0],
        [(0, mw) for mw in n.generators.p_nom]
        + [(None, None)] * count
        + [(0, None if penalty else 0)] * len(limit),
    )
    return solved.fun, solved.eqlin.marginals[:count]
