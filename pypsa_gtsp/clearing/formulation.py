"""The formulation stage: one window's model, and all else that depends on the market's design."""

from dataclasses import replace

from pypsa_gtsp.clearing.infeasibility import infeasibility
from pypsa_gtsp.clearing.outputs import read_outputs
from pypsa_gtsp.clearing.problem import Problem
from pypsa_gtsp.clearing.record import Record
from pypsa_gtsp.clearing.result import Cleared
from pypsa_gtsp.clearing.runner import WindowTask
from pypsa_gtsp.errors import InfeasibleError
from pypsa_gtsp.market.offers import can_switch
from pypsa_gtsp.model.readout import Readout, Values
from pypsa_gtsp.settlement import Groups
from pypsa_gtsp.settlement.settle import settle_frames
from pypsa_gtsp.solve import Engine, Solution


class Formulation:
    """The nodal market. Another design overrides what it does differently."""

    def __init__(self, task: WindowTask) -> None:
        self.task = task
        self.problem = self.build()

    def build(self) -> Problem:
        return Problem.clearing(self.task.market, self.task.options, self.task.history, cache=self.task.cache)

    def engine(self) -> Engine:
        problem, cache = self.problem, self.task.cache
        if cache and problem.is_lazy:
            return cache.engines.engine_for(problem.program, problem.wiring, problem.engine)
        return problem.engine()

    def optimum(self, engine: Engine) -> Solution:
        return self.problem.solve(engine=engine)

    def infeasibility(self) -> InfeasibleError:
        market = self.task.market
        if not can_switch(market):
            return infeasibility(self.problem)
        # The bounds of a switch rest on the ratings, so they would not give way with them.
        closed = market.with_values("BranchOffer", switchable=market["BranchOffer"].switchable & False)
        what = "The market cannot clear, however branches are switched. With all in service"
        return infeasibility(Formulation(replace(self.task, market=closed)).problem, what)

    def settle(self, priced: Solution) -> Cleared:
        """The ledger stage: read what each participant does, earns and pays."""
        problem, options = self.problem, self.task.options
        if options.extra_functionality:
            problem.matrices.attach(priced)
        readout = problem.read(Values.of(problem.program, priced))
        record = Record.of(problem.engine_name, readout, priced, self.task.kept)
        return Cleared(self.accounts(readout), read_outputs(readout, options.assign_all_duals), record)

    def accounts(self, readout: Readout) -> Groups:
        return settle_frames(readout, self.task.options.reference_bus)
