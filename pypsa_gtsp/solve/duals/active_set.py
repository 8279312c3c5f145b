"""The rows and bounds that hold at an optimum, and how far their duals may change."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import NUMBERS_IN_THE_CACHE, mask_of, pieces, touches
from pypsa_gtsp.security import Limits
from pypsa_gtsp.solve.folding import Folding
from pypsa_gtsp.solve.integers import with_integers_fixed
from pypsa_gtsp.solve.post_outage import PostOutageRows, RowSizes
from pypsa_gtsp.solve.program import Program, Solution
from pypsa_gtsp.solve.wiring import Wiring

# An amount this close to its bound, in MW, is there. So is one within the second, if its dual is larger.
_AT_BOUND, _NEAR_BOUND = 1e-6, 1e-3


class ActiveSet:
    """A *room* is by (end, row or column): the least and the most by which a dual may change."""

    def __init__(
        self, program: Program, wiring: Wiring, solution: Solution, is_voltage_law: np.ndarray
    ) -> None:
        x, activity = solution.x, program.matrix @ solution.x
        is_physics = is_voltage_law | mask_of(wiring.balance, len(activity))
        near = np.flatnonzero(_is_near(activity, program.row_lower, program.row_upper) & ~is_physics)
        rows, duals = program.matrix[near], solution.row_duals[near]
        own = replace(program, row_lower=program.row_lower[near], row_upper=program.row_upper[near])
        gates = wiring.limits[..., wiring.flow.shape[1] :]
        folding = Folding(rows, spared=touches(rows, mask_of(wiring.flow, len(x))) | np.isin(near, gates))
        self._x, self._bounds = x, folding.bounds(with_integers_fixed(own, x))
        self._column_duals = solution.column_duals
        if folding.mask.any():
            self._column_duals = self._column_duals + (duals * folding.mask) @ rows

        room = _room(activity[near], duals, own.row_lower, own.row_upper)
        holds = (room[0] < room[1]) & ~folding.mask
        self.numbers = near[holds]
        """Those of the rows that hold, but for balances, bounds and the voltage law."""
        self.rows, self.row_room = rows[holds], room[:, holds]
        """These rows, and then the post-outage ones."""
        if wiring.monitor.has_outages:
            rows, room = _after_outages(program, wiring, solution, activity)
            self.rows = sp.vstack([self.rows, rows], format="csr")
            self.row_room = np.hstack([self.row_room, room])

    def free_columns(self, columns: np.ndarray) -> np.ndarray:
        """Those among some columns that are at no bound."""
        at_lower, at_upper = _at_bounds(*self._of_columns(columns))
        return columns[~at_lower & ~at_upper]

    def column_room(self, columns: np.ndarray) -> np.ndarray:
        """That of what all rows pay each column, which its own dual makes up for."""
        return -_room(*self._of_columns(columns))[::-1]

    def _of_columns(self, columns: np.ndarray) -> list[np.ndarray]:
        return [values[columns] for values in (self._x, self._column_duals, *self._bounds)]


def _is_near(value: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    is_near = np.empty(len(value), dtype=bool)
    for some in pieces(len(value), 1, NUMBERS_IN_THE_CACHE):
        is_near[some] = (value[some] - _NEAR_BOUND <= lower[some]) | (
            value[some] + _NEAR_BOUND >= upper[some]
        )
    return is_near


def _at_bounds(
    value: np.ndarray, dual: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    return value - lower <= dual.clip(_AT_BOUND, _NEAR_BOUND), upper - value <= (-dual).clip(
        _AT_BOUND, _NEAR_BOUND
    )


def _room(value: np.ndarray, dual: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return _signed_room(dual, *_at_bounds(value, dual, lower, upper))


def _signed_room(dual: np.ndarray, at_lower: np.ndarray, at_upper: np.ndarray) -> np.ndarray:
    """A dual may be positive at a lower bound, and negative at an upper one."""
    lowest = np.where(at_upper, -np.inf, -dual.clip(min=0) * at_lower)
    return np.stack([lowest, np.where(at_lower, np.inf, -dual.clip(max=0) * at_upper)])


def _after_outages(
    program: Program, wiring: Wiring, solution: Solution, activity: np.ndarray
) -> tuple[sp.csr_array, np.ndarray]:
    post_outage = PostOutageRows(program.matrix, wiring)
    sizes = RowSizes(program.row_lower, program.row_upper, wiring.emergency_mw)
    priced = solution.outage_limits.on_side(solution.outage_duals > 0)
    limits = Limits.from_keys(
        np.union1d(priced.keys, post_outage.reached(solution.x, activity, sizes, _AT_BOUND).keys)
    )
    duals = np.zeros(len(limits))
    duals[np.searchsorted(limits.keys, priced.keys)] = solution.outage_duals
    return post_outage.matrix(limits, sizes), _signed_room(duals, limits.side == 1, limits.side == 0)
