"""One model of a market, built and ready to be solved any number of times."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import pypsa
import xarray as xr

from pypsa_gtsp import _internals
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.errors import InputError, SolverError
from pypsa_gtsp.market import Market
from pypsa_gtsp.market.columns import restore_own_columns
from pypsa_gtsp.model.formulation import build_pypsa_model, define_market, define_plain_market
from pypsa_gtsp.model.limits import write_flow_bounds_as_rows
from pypsa_gtsp.model.matrices import Matrices
from pypsa_gtsp.model.readout import Readout, Values
from pypsa_gtsp.model.skeleton import MatrixCache
from pypsa_gtsp.model.terms import Builder
from pypsa_gtsp.model.voltage_law import define_voltage_law
from pypsa_gtsp.model.wiring import wire
from pypsa_gtsp.solve import Engine, Program, Solution, SolverSettings, Status, tuning
from pypsa_gtsp.solve.full import FullEngine
from pypsa_gtsp.solve.lazy import obstacle_to_lazy
from pypsa_gtsp.solve.shortcuts import fast_lazy_engine, fast_solver
from pypsa_gtsp.solve.shortcuts.model_reuse import EngineCache
from pypsa_gtsp.solve.wiring import Wiring

History = Callable[[pypsa.Network], pypsa.Network]


@dataclass(frozen=True)
class ModelCache:
    """What one window's model leaves to the next."""

    matrices: MatrixCache = field(default_factory=MatrixCache)
    engines: EngineCache = field(default_factory=EngineCache)


@dataclass(frozen=True, eq=False)
class Problem:
    market: Market
    matrices: Matrices
    wiring: Wiring
    is_lazy: bool
    solver: SolverSettings

    @classmethod
    def clearing(
        cls,
        market: Market,
        options: Options,
        history: History | None = None,
        define_more: Callable[[Builder], None] = lambda b: None,
        cache: ModelCache | None = None,
    ) -> Problem:
        """Build PyPSA's model, the market's terms, those of `define_more` and the user's own."""
        with _internals.quiet():
            if options.builds_directly(market):
                define_more(builder := define_plain_market(market, options.mode, options.model))
                return cls.of(builder, options, cache.matrices if cache else None)
            work = build_pypsa_model(market, options.model, history)
            define_more(builder := define_market(work.model, market, options.mode))
        if options.extra_functionality:
            restore_own_columns(work)
            options.extra_functionality(work, _internals.model_snapshots(work))
            with _internals.quiet():
                write_flow_bounds_as_rows(work.model)
        return cls.of(builder, options)

    @classmethod
    def of(cls, builder: Builder, options: Options, cache: MatrixCache | None = None) -> Problem:
        """Choose the engine for a model that has flows and balances but no voltage law yet."""
        market = builder.market
        with _internals.quiet():
            if options.engine != "full":
                matrices = Matrices(builder.m, market.system, cache)
                wiring = wire(matrices, market)
                if (obstacle := obstacle_to_lazy(matrices.program, wiring)) is None:
                    return cls(market, matrices, wiring, True, options.solver)
                if options.engine == "lazy":
                    raise InputError(
                        f"The lazy engine cannot solve this model: {obstacle}. Use engine='full'."
                    )
            define_voltage_law(builder)
            matrices = Matrices(builder.m, market.system)
            return cls(market, matrices, wire(matrices, market), False, options.solver)

    @property
    def program(self) -> Program:
        return self.matrices.program

    @property
    def engine_name(self) -> str:
        return "lazy" if self.is_lazy else "full"

    def engine(self, program: Program | None = None, split: bool = True) -> Engine:
        """Return an engine for this program, or for one with more columns or rows at its end.

        Keep it to solve warm for other costs and bounds.
        """
        program, solver = program or self.program, fast_solver(self.solver)
        if not self.is_lazy:
            return FullEngine(program, self.wiring, solver)
        # Other solvers cannot be kept warm, and each call to one is dear.
        return fast_lazy_engine(program, self.wiring, solver, split and self.solver.is_built_in)

    def lasting_engine(self, program: Program | None = None) -> Engine:
        """Return the engine that suits a program which is to be solved many times."""
        program = program or self.program
        most = (
            tuning.MOST_QUADRATIC_COLUMNS_UNSPLIT
            if program.hessian is not None
            else tuning.MOST_LINEAR_COLUMNS_UNSPLIT
        )
        return self.engine(program, split=program.integer is not None or len(program.cost) > most)

    @property
    def for_diagnosis(self) -> Problem:
        """The user's limits and solver are for their own problem, and not for the search for a cause."""
        return replace(self, solver=SolverSettings())

    def solve(self, program: Program | None = None, engine: Engine | None = None) -> Solution:
        """Solve once, on a new engine or a kept one. The solution is infeasible or has prices."""
        engine = engine or self.engine(program)
        engine.solver.restart_clock()
        solution = engine.solve(program or self.program)
        if solution.status is Status.UNBOUNDED:
            raise SolverError("The market is unbounded: something without a limit can grow at a profit.")
        return solution

    def read(
        self, values: Values, study: xr.Coordinates | None = None, market: Market | None = None
    ) -> Readout:
        """`market` stands in for the problem's own where a study has changed the program's numbers."""
        return Readout(market or self.market, self.matrices, self.wiring, values, study)
