"""The rows and bounds that hold at an optimum, and how far their duals may change."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.security import Limits
from pypsa_gtsp.solve.folding import Folding
from pypsa_gtsp.solve.integers import with_integers_fixed
from pypsa_gtsp.solve.post_outage import PostOutageRows, RowSizes
from pypsa_gtsp.solve.program import Program, Solution
from pypsa_gtsp.solve.wiring import Wiring

# An amount this close to its bound, in MW, is there.
_AT_BOUND = 1e-6


@dataclass(frozen=True, eq=False)
class ActiveSet:
    rows: sp.csr_array
    """The rows that hold, but for balances, bounds and the voltage law."""
    numbers: np.ndarray
    """Theirs in the program. The post-outage rows follow, and have none."""
    row_room: np.ndarray
    """By (end, row): the least and the most by which its dual may change."""
    column_room: np.ndarray
    """By (end, column): the same for what all rows pay the column. Both are 0 if it is at no bound."""

    @classmethod
    def of(
        cls, program: Program, wiring: Wiring, solution: Solution, is_voltage_law: np.ndarray
    ) -> ActiveSet:
        x, matrix, duals = solution.x, program.matrix, solution.row_duals[: len(program.row_lower)]
        is_flow, left_out = np.zeros(len(x) + 1), np.append(is_voltage_law, False)
        is_flow[wiring.flow], left_out[wiring.balance] = 1.0, True
        spared = left_out[:-1] | (abs(matrix) @ is_flow[:-1] > 0)
        spared[wiring.limits[wiring.limits >= 0]] = True
        folding = Folding(matrix, spared)
        lower, upper = folding.bounds(with_integers_fixed(program, x))
        column_duals = solution.column_duals + (duals * folding.mask) @ matrix
        others = np.flatnonzero(~folding.mask & ~left_out[:-1])
        room = _room(
            (matrix @ x)[others], duals[others], program.row_lower[others], program.row_upper[others]
        )
        holds = room[0] < room[1]
        rows, room = matrix[others[holds]], room[:, holds]
        if wiring.monitor.has_outages:
            more, their_room = _after_outages(program, wiring, solution)
            rows, room = sp.vstack([rows, more], format="csr"), np.hstack([room, their_room])
        return cls(rows, others[holds], room, -_room(x, column_duals, lower, upper)[::-1])


def _room(value: np.ndarray, dual: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """A dual may be positive at a lower bound and negative at an upper one. Of it and a slack, one is 0."""
    at_lower = value - lower <= np.maximum(dual, _AT_BOUND).clip(max=1e3 * _AT_BOUND)
    at_upper = upper - value <= np.maximum(-dual, _AT_BOUND).clip(max=1e3 * _AT_BOUND)
    return _signed_room(dual, at_lower, at_upper)


def _signed_room(dual: np.ndarray, at_lower: np.ndarray, at_upper: np.ndarray) -> np.ndarray:
    return np.stack(
        [
            np.where(at_upper, -np.inf, -dual.clip(min=0) * at_lower),
            np.where(at_lower, np.inf, -dual.clip(max=0) * at_upper),
        ]
    )


def _after_outages(program: Program, wiring: Wiring, solution: Solution) -> tuple[sp.csr_array, np.ndarray]:
    post_outage = PostOutageRows(program.matrix, wiring)
    sizes = RowSizes(program.row_lower, program.row_upper, wiring.emergency_mw)
    priced = solution.outage_limits.on_side(solution.outage_duals > 0)
    limits = Limits.from_keys(np.union1d(priced.keys, post_outage.reached(solution.x, sizes, _AT_BOUND).keys))
    duals = np.zeros(len(limits))
    duals[np.searchsorted(limits.keys, priced.keys)] = solution.outage_duals
    return post_outage.matrix(limits, sizes), _signed_room(duals, limits.side == 1, limits.side == 0)
