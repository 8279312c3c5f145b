"""One model of a market with additions, solved warm for any of their sizes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import by_frame, selection, times
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.pipeline import Pipeline
from pypsa_gtsp.clearing.problem import Problem
from pypsa_gtsp.clearing.record import Record
from pypsa_gtsp.errors import SolverError
from pypsa_gtsp.market import Market
from pypsa_gtsp.market.offers import can_switch
from pypsa_gtsp.model.readout import Readout, Values
from pypsa_gtsp.solve import Program, Rows, Solution, Status
from pypsa_gtsp.solve.ties import SLIGHT
from pypsa_gtsp.studies.additions import ASSET, Additions, with_assets
from pypsa_gtsp.studies.tasks import has_independent_frames

# Stands for an unlimited size where branches can be switched, whose bounds must be finite.
MOST_SWITCHED_MW = 1e5


@dataclass(frozen=True, eq=False)
class Appraisal:
    """One solution. Money is over the horizon, and in expectation."""

    record: Record
    turnover: Any
    """The sum of all costs and values without their signs, which sets the size of rounding errors."""
    margins: np.ndarray
    """What one more MW of each watched addition would earn."""
    earnings: np.ndarray
    """What one MW in every frame is paid at each location."""
    is_convex: bool
    needed: Any = np.nan
    """For an unlimited addition, the least size that gives this solution."""

    @classmethod
    def at_prices(cls, market: Market, lmp: np.ndarray, watched: Additions, **others: Any) -> Appraisal:
        prices, weights = times(by_frame(lmp), market.location_weights.T), market.system.weight.to_numpy()
        return cls(margins=watched.margins(prices, weights), earnings=weights.ravel() @ prices, **others)

    def weighted(self, weight: float) -> Appraisal:
        record = Record.total([self.record], [weight])
        scaled = (weight * self.turnover, weight * self.margins, weight * self.earnings)
        return Appraisal(record, *scaled, self.is_convex, self.needed)

    def __add__(self, other: Appraisal) -> Appraisal:
        return Appraisal(
            Record.total([self.record, other.record], [1.0, 1.0]),
            self.turnover + other.turnover,
            self.margins + other.margins,
            self.earnings + other.earnings,
            self.is_convex and other.is_convex,
            float(np.maximum(self.needed, other.needed)),
        )

    @property
    def noise(self) -> Any:
        """The difference in welfare that rounding alone could make."""
        return 1e-7 + 1e-11 * self.turnover

    def gain_over(self, base: Appraisal) -> Any:
        gain = base.record.objective - self.record.objective
        return 0.0 if abs(gain) <= base.noise else gain


class ExtendedModel:
    """A market's program with a column more for each frame and addition, on an engine that stays warm."""

    def __init__(self, market: Market, options: Options) -> None:
        self._market, self._options = market, options
        # The bounds of a switch rest on all that may be injected, so a model holds only up to those sizes.
        self._weights, self._switches = market.system.weight.to_numpy().ravel(), can_switch(market)
        self._loaded: tuple[Additions | None, float] = None, 0.0

    def solve(self, additions: Additions, sizes: np.ndarray, watched: Additions) -> Appraisal:
        """`additions` must be the same object as last time for the engine to be kept.

        `sizes` are by addition, or by (snapshot, addition).
        """
        is_unlimited, room = np.isinf(sizes).any(), 0.0
        if self._switches and sizes.any():
            room = MOST_SWITCHED_MW if is_unlimited else 10 ** np.ceil(np.log10(max(sizes.max(), 1000.0)))
            sizes = np.minimum(sizes, room)
        if self._loaded != (additions, room):
            self._load(additions, room)
        sizes = np.broadcast_to(sizes, (*self._market.system.frames.shape, len(additions)))
        upper = np.r_[self._program.upper[: self._own_columns], sizes.ravel()]
        program = replace(self._program, upper=upper)
        if is_unlimited:
            return self._unlimited(program, watched)
        return self._appraised(program, self._problem.solve(program, self._engine), watched)

    def _load(self, additions: Additions, room: float) -> None:
        """With `room`, idle assets of that size stand beside the columns, for the switches to allow for."""
        if self._switches or self._loaded[0] is None:
            market = (
                with_assets(self._market, additions, np.full(len(additions), room)) if room else self._market
            )
            self._problem = Problem.clearing(market, self._options)
        problem, self._loaded = self._problem, (additions, room)
        program, self._own_columns = problem.program, len(problem.program.cost)
        into_rows = selection(problem.wiring.balance.ravel(), len(program.row_lower))
        injections = sp.kron(
            sp.eye_array(len(self._weights)), additions.injections(self._market), format="csr"
        )
        cost = np.outer(self._weights, additions.price).ravel()
        self._program = program.with_columns(
            cost, np.zeros(len(cost)), np.zeros(len(cost)), (injections @ into_rows).T
        )
        for component in ("Generator", "Link") if room else ():
            idle = [name.startswith(ASSET) for name in problem.market.system.names(component)]
            self._program.upper[problem.matrices.columns(f"{component}-p", component)[..., idle]] = 0.0
        self._engine = problem.lasting_engine(self._program)

    def _appraised(self, program: Program, solution: Solution, watched: Additions) -> Appraisal:
        if not solution.found:
            # Without the addition it is infeasible too, and a clearing says why.
            Pipeline().clear(self._market, self._options)
            raise SolverError("The solver found no schedule with the addition, though there is one without.")
        readout = self._problem.read(Values.of(program, replace(solution, x=solution.x[: len(program.cost)])))
        record = Record.of(self._problem.engine_name, readout, solution)
        return self._appraisal(readout, watched, record, program.integer is None)

    def _appraisal(self, readout: Readout, watched: Additions, record: Record, is_convex: bool) -> Appraisal:
        turnover = float(np.abs(readout.values.costs).sum())
        return Appraisal.at_prices(
            self._market, readout.lmp, watched, record=record, turnover=turnover, is_convex=is_convex
        )

    def _unlimited(self, program: Program, watched: Additions) -> Appraisal:
        """Find the optimum that needs the least size."""
        solution, needed = self._least_size(program)
        if solution.status is Status.UNBOUNDED or (self._switches and np.isclose(needed, MOST_SWITCHED_MW)):
            endless = Record(self._problem.engine_name, -np.inf, 0.0, 0.0, False)
            nothing = np.zeros(len(watched)), np.zeros(len(self._market.locations))
            return Appraisal(endless, 0.0, *nothing, program.integer is None, np.inf)
        return self._saturated(program, solution, needed, watched)

    def _saturated(self, program: Program, solution: Solution, needed: Any, watched: Additions) -> Appraisal:
        if solution.found and program.hessian is not None:
            # Any charge moves the optimum of a curved cost. So find that without one, and hold it.
            upper = program.upper.copy()
            upper[self._own_columns :] = np.minimum(upper[self._own_columns :], 2 * np.max(needed) + 1)
            solution = self._problem.solve(replace(program, upper=upper), self._engine)
            linear = replace(program, upper=upper, hessian=None).with_fixed(
                program.hessian.diagonal() > 0, solution.x
            )
            held, least = self._least_size(linear)
            needed = least if held.found else needed
        return replace(self._appraised(program, solution, watched), needed=needed)

    def _least_size(self, program: Program) -> tuple[Solution, Any]:
        """Solve with a slight charge on the size of a lone addition, and return the size that it takes."""
        charge, engine = SLIGHT / 10 * np.maximum(self._weights, 1.0), self._engine
        if not has_independent_frames(self._market, self._options):
            # One frame's need may be met in another, so the charge must be on the peak itself.
            program, charge = _with_peak(program, len(charge)), charge.max(keepdims=True)
            engine = self._problem.engine(program)
        cost = program.cost + np.r_[np.zeros(len(program.cost) - len(charge)), charge]
        engine.solver.restart_clock()
        solution = engine.solve(replace(program, cost=cost))
        return solution, self._size_taken(solution.x[-len(charge) :])

    def _size_taken(self, mw: np.ndarray) -> Any:
        return float(mw.max(initial=0.0))


def _with_peak(program: Program, count: int) -> Program:
    """Add a last column that is at least each of the `count` before it."""
    no_entries = sp.csr_array((len(program.row_lower), 1))
    wider = program.with_columns(np.zeros(1), np.zeros(1), np.full(1, np.inf), no_entries)
    before = sp.csr_array((count, len(program.cost) - count))
    matrix = sp.hstack([before, sp.eye_array(count), -np.ones((count, 1))], format="csr")
    return wider.with_rows(
        Rows(matrix, np.full(count, -np.inf), np.zeros(count), np.arange(count))
    ).flattened()
