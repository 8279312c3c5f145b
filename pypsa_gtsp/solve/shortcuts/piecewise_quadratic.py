"""Solve a large quadratic program by the simplex, with costs in pieces that are short near the optimum.

Storage makes an interior point's steps slow, and every new row makes it start afresh. The simplex stays warm,
and the pieces shrink until its point meets the conditions of an optimum of the quadratic program itself.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import are_equal, mask_of, selection, widened
from pypsa_gtsp.errors import SolverError
from pypsa_gtsp.solve import optimality, tuning
from pypsa_gtsp.solve.highs import Highs
from pypsa_gtsp.solve.program import Program, Solution, Status
from pypsa_gtsp.solve.quadratic import Piqp
from pypsa_gtsp.solve.worker import Worker


class PiecewiseQuadratic:
    """Stands in for `Piqp`, which still takes every program that this does not solve."""

    def __init__(self, piqp: Piqp, worker: Worker) -> None:
        self._piqp, self._highs = piqp, Highs({}, worker)
        self._pieces: _Pieces | None = None

    def suits(self, program: Program) -> bool:
        """Whether it is large and has a guess, and each quadratic cost is of one column with bounds."""
        if (
            program.hessian is None
            or not program.guess
            or len(program.cost) < tuning.FEWEST_COLUMNS_FOR_PIECES
        ):
            return False
        is_bounded = np.isfinite(program.lower) & np.isfinite(program.upper)
        return program.hessian.count_nonzero() == ((program.hessian.diagonal() > 0) & is_bounded).sum()

    def solve(self, program: Program, seconds: float) -> Solution:
        self._piqp.restart_clock(seconds)
        for near in islice(self._closer_points(program), tuning.MOST_ROUNDS_OF_PIECES * self.suits(program)):
            if not near.found:
                return near
            if optimality.error(program, near) <= optimality.CLOSE:
                return optimality.polish(program.flattened(), near)
        return self._piqp.solve(program, self._piqp.seconds_left)

    def solve_roughly(self, program: Program, seconds: float) -> Solution:
        self._piqp.restart_clock(seconds)
        try:
            return next(self._closer_points(program))
        except SolverError:
            # The exact solve that follows reports its own failure.
            return Solution(Status.INFEASIBLE)

    def _closer_points(self, program: Program) -> Iterator[Solution]:
        if self._pieces is None or not self._pieces.serves(program):
            self._pieces = _Pieces(program)
        mismatch = np.inf
        while True:
            # Short pieces differ by less than HiGHS would move their costs.
            self._highs.perturb_costs(mismatch > tuning.LEAST_MISMATCH_TO_PERTURB)
            solution = self._highs.solve(self._pieces.linear(program, mismatch), self._piqp.seconds_left)
            if solution.found:
                solution, mismatch = self._pieces.follow(program, solution)
            yield solution


class _Pieces:
    """Each column with a quadratic cost is its lower bound plus some pieces, which bear that cost.

    The shortest piece is centred on the output that the last price calls for. It takes over the column of the
    piece that set that price, at the same cost, so the simplex goes on from the same duals.
    """

    def __init__(self, program: Program) -> None:
        assert program.hessian is not None
        assert program.guess
        self._first, self._curved = program, np.flatnonzero(program.hessian.diagonal())
        self._curvature = program.hessian.diagonal()[self._curved, np.newaxis]
        reach = tuning.GROWTH_OF_PIECES ** np.arange(1.0 - tuning.PIECES_ON_EACH_SIDE, 1)
        self._offsets = np.r_[-reach[::-1], reach]
        sums = sp.kron(sp.eye_array(len(self._curved)), np.ones((1, len(self._offsets) - 1)))
        blocks = [[program.matrix, None], [selection(self._curved, len(program.cost)), -sums]]
        self._matrix = sp.block_array(blocks, format="csr")
        self._centre = program.guess.x[self._curved, np.newaxis]
        self._marginal = np.zeros((len(self._curved), 1), dtype=int)

    def serves(self, program: Program) -> bool:
        return are_equal(self._first.matrix, program.matrix) and are_equal(
            self._first.hessian, program.hessian
        )

    def linear(self, program: Program, mismatch: float) -> Program:
        """The pieces shrink with the `mismatch` that is left between prices and marginal costs."""
        lower, upper = program.lower[self._curved, np.newaxis], program.upper[self._curved, np.newaxis]
        reach = np.minimum(
            np.maximum(upper - lower, 1.0), tuning.REACH_OF_PIECES * mismatch / self._curvature
        )
        wanted = self._centre + reach * self._offsets
        edges = np.hstack([lower, np.clip(wanted[:, 1:-1], lower, upper), upper])
        widths, count = np.diff(edges), edges.shape[1] - 1
        middles = np.where(widths > 0, edges[:, :-1] + widths / 2, wanted[:, :-1] + np.diff(wanted) / 2)
        middles[:, [count // 2]] = self._centre
        order = (np.arange(count) - self._marginal + count // 2) % count
        slopes, widths = (
            np.take_along_axis(each, order, 1).ravel() for each in (self._curvature * middles, widths)
        )
        added, is_curved = program.added, mask_of(self._curved, len(program.cost))
        return Program(
            np.r_[program.cost, slopes],
            np.r_[np.where(is_curved, -np.inf, program.lower), 0 * widths],
            np.r_[np.where(is_curved, np.inf, program.upper), widths],
            self._matrix,
            np.r_[program.row_lower, lower.ravel()],
            np.r_[program.row_upper, lower.ravel()],
            added=added and replace(added, matrix=widened(added.matrix, self._matrix.shape[1])),
        )

    def follow(self, program: Program, linear: Solution) -> tuple[Solution, float]:
        """Move the pieces to a linear solution. Return that as a point of `program`, with its mismatch."""
        width, sums = len(program.cost), len(self._first.row_lower) + np.arange(len(self._curved))
        self._centre = -linear.row_duals[sums, np.newaxis] / self._curvature
        reduced_costs = linear.column_duals[width:].reshape(len(self._curved), -1)
        self._marginal = np.abs(reduced_costs).argmin(axis=1, keepdims=True)
        wanted = np.clip(self._centre[:, 0], program.lower[self._curved], program.upper[self._curved])
        mismatch = np.abs(wanted - linear.x[self._curved]) * self._curvature[:, 0]
        near = optimality.solution_at(program, linear.x[:width], np.delete(linear.row_duals, sums))
        return near, float(mismatch.max())
