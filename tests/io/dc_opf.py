"""MATPOWER's DC optimal power flow, written apart from the package: in angles, for SciPy's linprog.

A quadratic cost is replaced by its tangent at a given dispatch. If that dispatch is optimal, the
linear program has the same optimum and the same prices, and if it is not, its optimum is lower.
"""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog


def dc_opf(base, bus, gen, branch, gencost, dispatch):
    """Return the objective, and the price of each bus."""
    index = {number: k for k, number in enumerate(bus[:, 0])}
    connected = bus[:, 1] != 4

    def at(numbers):
        return sp.eye_array(len(bus), format="csr")[[index[number] for number in numbers]]

    running = (gen[:, 7] > 0) & (at(gen[:, 0]) @ connected > 0)
    gen, gencost, dispatch = gen[running], gencost[running], dispatch[running]
    branch = branch[
        (branch[:, 10] > 0) & ((at(branch[:, 0]) @ connected) * (at(branch[:, 1]) @ connected) > 0)
    ]
    across = at(branch[:, 0]) - at(branch[:, 1])
    reactance = branch[:, 3] * np.where(branch[:, 8] == 0, 1, branch[:, 8])
    c2, c1, c0 = gencost[:, 4:7].T

    # Columns: dispatch, flows, and angles times the base.
    equal = sp.block_array([[at(gen[:, 0]).T, -across.T, None], [None, sp.diags_array(-reactance), across]])
    angles = sp.hstack([sp.csr_array((len(branch), len(gen) + len(branch))), across])
    rating = np.where(branch[:, 5] == 0, np.inf, branch[:, 5])
    free = np.where(bus[:, 1] == 3, 0, np.inf)
    result = linprog(
        np.r_[c1 + 2 * c2 * dispatch, np.zeros(len(branch) + len(bus))],
        A_ub=sp.vstack([angles, -angles]),
        b_ub=base * np.radians(np.r_[branch[:, 12], -branch[:, 11]]),
        A_eq=equal,
        b_eq=np.r_[(bus[:, 2] + bus[:, 4]) * connected, base * np.radians(branch[:, 9])],
        bounds=np.c_[np.r_[gen[:, 9], -rating, -free], np.r_[gen[:, 8], rating, free]],
    )
    assert result.status == 0, result.message
    return result.fun + (c0 - c2 * dispatch**2).sum(), result.eqlin.marginals[: len(bus)]
