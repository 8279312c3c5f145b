"""Solve a market with additions of given sizes, on one model or window by window."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.clearing.infeasibility import infeasibility
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.problem import Engine, Problem
from pypsa_gtsp.clearing.record import Record, option_attributes
from pypsa_gtsp.clearing.run import clear_market
from pypsa_gtsp.clearing.windows import Plan, Window
from pypsa_gtsp.components.market import Market
from pypsa_gtsp.components.system import by_frame, selection, times
from pypsa_gtsp.errors import SolverError
from pypsa_gtsp.grid import Outages
from pypsa_gtsp.model.program import Program, Rows, Solution, Status
from pypsa_gtsp.model.readout import pick
from pypsa_gtsp.solve.solver import SolverSettings
from pypsa_gtsp.studies.additions import Additions, Built
from pypsa_gtsp.studies.points import looseness
from pypsa_gtsp.studies.tasks import Share, has_independent_frames, probability, run_shares

# A charge per MW that is too small to matter, but makes the solver take no more MW than it needs.
_TIE_BREAK = 1e-5


@dataclass(frozen=True, eq=False)
class Trial:
    """One solution. Money is over the horizon, and in expectation."""

    record: Record
    turnover: float
    """The sum of all costs and values without their signs, which sets the size of rounding errors."""
    margins: np.ndarray
    """What one more MW of each watched addition would earn."""
    earnings: np.ndarray
    """What one MW in every frame is paid at each location."""
    is_convex: bool
    needed: float = np.nan
    """For an unlimited addition, the least size that gives this solution."""

    @classmethod
    def at_prices(cls, market: Market, lmp: np.ndarray, watched: Additions, **others: Any) -> Trial:
        prices, weights = times(by_frame(lmp), market.location_weights.T), market.system.weight.to_numpy()
        return cls(margins=watched.margins(prices, weights), earnings=weights.ravel() @ prices, **others)

    def weighted(self, weight: float) -> Trial:
        record = Record.total([self.record], [weight])
        scaled = (weight * self.turnover, weight * self.margins, weight * self.earnings)
        return Trial(record, *scaled, self.is_convex, self.needed)

    def __add__(self, other: Trial) -> Trial:
        return Trial(
            Record.total([self.record, other.record], [1.0, 1.0]),
            self.turnover + other.turnover,
            self.margins + other.margins,
            self.earnings + other.earnings,
            self.is_convex and other.is_convex,
            float(np.maximum(self.needed, other.needed)),
        )

    @property
    def noise(self) -> float:
        """The difference in welfare that rounding alone could make."""
        return 1e-7 + 1e-11 * self.turnover

    def gain_over(self, base: Trial) -> float:
        gain = base.record.objective - self.record.objective
        return 0.0 if abs(gain) <= base.noise else gain


class Trials:
    """Keeps its model if one holds the whole horizon. Otherwise each call builds each window's once."""

    def __init__(self, market: Market, options: Options) -> None:
        self.market, self._options = market, options
        self._outages, self._plan = options.outages_of(market), Plan.of(market, options)
        self.is_rolling = self._plan.in_order
        self.is_warm = len(self._plan.windows) == 1 and options.client is None
        self._model: _Model | None = None
        self._records: list[Record] = []

    def run(self, additions: Additions, sizes: np.ndarray, watched: Additions | None = None) -> list[Trial]:
        """Solve for each row of sizes by (trial, addition). A lone addition may have the size inf."""
        watched = additions if watched is None else watched
        windows, solve = self._plan.windows, self._solve_warm if self.is_warm else _solve_share
        if self.is_rolling:
            windows, solve = [Window(slice(0, len(self.market.system.positions)))], _solve_rolling
        parts: dict[int, list[Trial]] = defaultdict(list)
        shares = run_shares(
            solve, self.market, self._options, windows, sizes, self._outages, additions, watched
        )
        for window, positions, found in shares:
            for position, trial in zip(positions, found, strict=True):
                trial = trial.weighted(probability(self.market, window))
                parts[position] = [sum(parts[position], trial)]
        trials = [parts[position][0] for position in range(len(sizes))]
        self._records += [trial.record for trial in trials]
        return trials

    def mean_prices(self, trial: Trial, additions: Additions) -> np.ndarray:
        """Each addition's price, or price difference, as a mean over the hours."""
        return additions.spreads(trial.earnings) / float(self.market.system.weight.sum())

    def attributes(self) -> dict[str, Any]:
        """Describe the options and the loosest solution so far."""
        options = option_attributes(self.market.system, self._options, self._outages)
        return options | max(self._records, key=looseness).attributes()

    def _solve_warm(
        self, share: Share, outages: Outages | None, additions: Additions, watched: Additions
    ) -> list[Trial]:
        self._model = self._model or _Model(share.market, share.options, outages)
        return self._model.solve(share, additions, watched)


def _solve_share(
    share: Share, outages: Outages | None, additions: Additions, watched: Additions
) -> list[Trial]:
    return _Model(share.market, share.options, outages).solve(share, additions, watched)


def _solve_rolling(
    share: Share, outages: Outages | None, additions: Additions, watched: Additions
) -> list[Trial]:
    """Each size leaves each window another state to start from, so each is cleared by itself."""
    trials = []
    for sizes in share.tracked(share.points, len(share.points)):
        market = Built.of(share.market, additions, sizes).applied(share.market, 1.0)
        cleared = clear_market(market, share.options, outages)
        record, lmp = cleared.record, cleared.nodes["buses"].lmp.to_numpy()
        turnover = abs(record.objective)
        trials.append(
            Trial.at_prices(market, lmp, watched, record=record, turnover=turnover, is_convex=False)
        )
    return trials


class _Model:
    """A market's program with a column more for each frame and addition, on an engine that stays warm."""

    def __init__(self, market: Market, options: Options, outages: Outages | None) -> None:
        self._market, self._options = market, options
        self._problem = Problem.clearing(market, options, outages)
        self._own_columns = len(self._problem.program.cost)
        self._weights = market.system.weight.to_numpy().ravel()
        self._loaded: tuple[Additions, Program, Engine] | None = None

    def solve(self, share: Share, additions: Additions, watched: Additions) -> list[Trial]:
        if self._loaded is None or self._loaded[0] is not additions:
            program = self._with_columns(additions)
            self._loaded = additions, program, self._problem.lasting_engine(program)
        _, program, engine = self._loaded
        trials = []
        for sizes in share.tracked(share.points, len(share.points)):
            upper = np.r_[program.upper[: self._own_columns], np.tile(sizes, len(self._weights))]
            sized = replace(program, upper=upper)
            if np.isinf(sizes).any():
                trials.append(self._unlimited(sized, engine, watched))
            else:
                trials.append(self._trial(sized, self._problem.solve(sized, engine), watched))
        return trials

    def _with_columns(self, additions: Additions) -> Program:
        program, frames = self._problem.program, sp.eye_array(len(self._weights))
        into_rows = selection(self._problem.wiring.balance.ravel(), len(program.row_lower))
        entries = (sp.kron(frames, additions.injections(self._market), format="csr") @ into_rows).T
        cost = np.outer(self._weights, additions.price).ravel()
        return program.with_columns(cost, np.zeros(len(cost)), np.zeros(len(cost)), entries)

    def _trial(self, program: Program, solution: Solution, watched: Additions) -> Trial:
        if not solution.found:
            problem = replace(self._problem, solver=SolverSettings())
            raise infeasibility(problem, "The market cannot clear as it is, so an addition has no value")
        costs = program.column_costs(solution.x[: len(program.cost)])
        stopped = solution.status is Status.STOPPED
        return Trial.at_prices(
            self._market,
            pick(solution.row_duals, self._problem.wiring.balance) / self._weights[:, np.newaxis],
            watched,
            record=Record(self._problem.engine_name, float(costs.sum()), 0.0, solution.gap, stopped),
            turnover=float(np.abs(costs).sum()),
            is_convex=program.integer is None,
        )

    def _unlimited(self, program: Program, engine: Engine, watched: Additions) -> Trial:
        """Find the optimum that needs the least size."""
        solution, needed = self._most_frugal(program, engine)
        if solution.status is Status.UNBOUNDED:
            endless = Record(self._problem.engine_name, -np.inf, 0.0, 0.0, False)
            nothing = np.zeros(len(watched)), np.zeros(len(self._market.locations))
            return Trial(endless, 0.0, *nothing, program.integer is None, np.inf)
        if not solution.found:
            raise SolverError("The solver found no schedule with an addition of unlimited size.")
        if program.hessian is not None:
            # Any charge moves the optimum of a curved cost. So find that without one, and hold it.
            ample = np.where(np.arange(len(program.cost)) < self._own_columns, program.upper, 2 * needed + 1)
            solution = self._problem.solve(replace(program, upper=ample), engine)
            curved = program.hessian.diagonal() > 0
            lower, upper = (np.where(curved, solution.x, bound) for bound in (program.lower, ample))
            held, least = self._most_frugal(replace(program, lower=lower, upper=upper, hessian=None), engine)
            needed = least if held.found else needed
        return replace(self._trial(program, solution, watched), needed=needed)

    def _most_frugal(self, program: Program, engine: Engine) -> tuple[Solution, float]:
        """Solve with a small charge on the size of a lone addition, and return the size that it takes."""
        charge = _TIE_BREAK * np.maximum(self._weights, 1.0)
        if not has_independent_frames(self._market, self._options):
            # One frame's need may be met in another, so the charge must be on the peak itself.
            program, charge = _with_peak(program, len(charge)), charge.max(keepdims=True)
            engine = self._problem.engine(program)
        cost = program.cost + np.r_[np.zeros(len(program.cost) - len(charge)), charge]
        engine.solver.restart_clock()
        solution = engine.solve(replace(program, cost=cost))
        return solution, float(solution.x[-len(charge) :].max(initial=0.0))


def _with_peak(program: Program, count: int) -> Program:
    """Add a last column that is at least each of the `count` before it."""
    no_entries = sp.csr_array((len(program.row_lower), 1))
    wider = program.with_columns(np.zeros(1), np.zeros(1), np.full(1, np.inf), no_entries)
    before = sp.csr_array((count, len(program.cost) - count))
    matrix = sp.hstack([before, sp.eye_array(count), -np.ones((count, 1))], format="csr")
    return wider.with_rows(
        Rows(matrix, np.full(count, -np.inf), np.zeros(count), np.arange(count))
    ).flattened()
