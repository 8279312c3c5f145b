"""How far sums of prices can move while the duals stay optimal."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import mask_of, selection, touches
from pypsa_gtsp.solve.duals.active_set import ActiveSet
from pypsa_gtsp.solve.duals.forms import ByAngles, ByShiftFactors, in_each_frame
from pypsa_gtsp.solve.duals.null_space import null_space
from pypsa_gtsp.solve.duals.polytope import Polytope
from pypsa_gtsp.solve.program import Program, Solution
from pypsa_gtsp.solve.wiring import Wiring

# What a change of length 1 moves by less than this, it does not move.
_NOISE = 1e-8
# Shift factors cost the square of the rows that hold on flows, and angles this much for each branch.
_COST_OF_A_BRANCH = 100


class PriceFreedom:
    """A frame's *prices* are those of its buses, and then the shadow prices of its flowgates.

    Each column that is at no bound pins the duals by one equation. The *changes* that meet them all are
    few, and mostly there are none. The other columns and the signs of the duals then bound these.
    """

    def __init__(
        self,
        program: Program,
        wiring: Wiring,
        solution: Solution,
        is_voltage_law: np.ndarray,
        by_angles: bool = False,
    ) -> None:
        """`by_angles` is needed where flows may enter the balances in any other way than PyPSA's."""
        self._wiring, self._active = wiring, ActiveSet(program, wiring, solution, is_voltage_law)
        rows, (frames, branches) = self._active.rows, wiring.flow.shape
        on_flows = touches(rows, mask_of(wiring.flow, rows.shape[1])).sum() / frames
        form = ByAngles if by_angles or on_flows**2 > _COST_OF_A_BRANCH * branches else ByShiftFactors
        self._form = form(program.matrix, wiring, rows)
        self._changes = null_space(self._form.equations(self._active.free_columns(self._form.columns)))
        self._at_flowgates = self._changes @ self._flowgate_prices(len(program.row_lower))

    def frames(self, sums: sp.csr_array) -> np.ndarray:
        """Those in which any of some weighted sums of prices may be one of many. Weight 0 has no prices."""
        # A random mix of the sums moves wherever any of them does.
        mix = np.random.default_rng(0).uniform(1, 2, sums.shape[0]) @ sums
        frames, buses = self._wiring.balance.shape
        moves = self._changes @ self._form.mixed_prices(mix[:buses])
        if self._at_flowgates.nnz:
            moves += self._at_flowgates @ in_each_frame(mix[buses:], frames)
        return np.flatnonzero((np.diff(_cleaned(moves.T).indptr) > 0) & (self._wiring.weight > 0))

    def slopes(self, frame: int, sums: sp.csr_array) -> tuple[np.ndarray, np.ndarray]:
        """The changes that move a frame's prices, and how each moves each sum."""
        frames, buses = self._wiring.balance.shape
        gates = self._at_flowgates.shape[1] // frames
        moves = self._moves[
            np.r_[frame * buses + np.arange(buses), frames * buses + frame * gates + np.arange(gates)]
        ]
        changes, place = np.unique(moves.indices, return_inverse=True)
        own = sp.csr_array((moves.data, place, moves.indptr), (moves.shape[0], len(changes)))
        slopes = sums @ own.toarray()
        return changes, np.where(np.abs(slopes) > _NOISE, slopes, 0.0)

    def room(self, frame: int, changes: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """By (end, sum): how far below and above its value each sum with these slopes can be, per MWh."""
        if not slopes.any():
            return np.zeros((2, len(slopes)))
        return self._polytope.extremes(changes, slopes) * (self._unit / self._wiring.weight[frame])

    @cached_property
    def _moves(self) -> sp.csr_array:
        """By (price, change), with the buses of all frames before the flowgates of all frames."""
        return _cleaned(sp.hstack([self._form.prices(self._changes), self._at_flowgates]).T)

    @cached_property
    def _unit(self) -> float:
        """Duals carry the frames' weights, which must not sink them below a solver's tolerances."""
        return float(self._wiring.weight[self._wiring.weight > 0].min())

    @cached_property
    def _polytope(self) -> Polytope:
        row_room, column_room = self._active.row_room, self._active.column_room(self._form.columns)
        rows, columns = (
            np.flatnonzero(np.isfinite(room).sum(axis=0) == 1) for room in (row_room, column_room)
        )
        payments = self._form.payments(self._changes, self._form.columns[columns])
        matrix = sp.hstack([self._changes[:, rows], payments])
        room = np.hstack([row_room[:, rows], column_room[:, columns]])
        return Polytope(_cleaned(matrix.T), room / self._unit)

    def _flowgate_prices(self, row_count: int) -> sp.csr_array:
        """By (unknown, frame and flowgate)."""
        if not (rows := self._wiring.limits[..., self._wiring.flow.shape[1] :]).size:
            return sp.csr_array((self._changes.shape[1], 0))
        unknown = np.full(row_count + 1, -1)
        unknown[self._active.numbers] = np.arange(len(self._active.numbers))
        upper, lower = (selection(side.ravel(), self._changes.shape[1]) for side in unknown[rows])
        return -(upper + lower).T


def _cleaned(matrix: sp.sparray) -> sp.csr_array:
    matrix = sp.csr_array(matrix)
    matrix.data[np.abs(matrix.data) <= _NOISE] = 0.0
    matrix.eliminate_zeros()
    return matrix
