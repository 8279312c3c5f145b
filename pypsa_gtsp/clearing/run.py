"""Clear a market from end to end."""

import gc
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pypsa
import xarray as xr

from pypsa_gtsp import _internals
from pypsa_gtsp.clearing.cluster import run_tasks, thread_count
from pypsa_gtsp.clearing.coupling import looks_back
from pypsa_gtsp.clearing.examiner import Examiner
from pypsa_gtsp.clearing.handover import Handover
from pypsa_gtsp.clearing.infeasibility import infeasibility
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.outputs import read_outputs, write_outputs
from pypsa_gtsp.clearing.problem import Engine, History, Problem
from pypsa_gtsp.clearing.record import Record, option_attributes
from pypsa_gtsp.clearing.thrift import thriftiest
from pypsa_gtsp.clearing.uniqueness import uniqueness_check, warn_of_doubts
from pypsa_gtsp.clearing.windows import Horizon, Plan
from pypsa_gtsp.errors import InfeasibleError, InputError, SolverError, warn
from pypsa_gtsp.market import DISPATCHABLE, Market
from pypsa_gtsp.market.offers import can_switch
from pypsa_gtsp.model.readout import Values
from pypsa_gtsp.model.skeleton import Exporter
from pypsa_gtsp.progress import with_progress
from pypsa_gtsp.settlement import Nodes, as_tree
from pypsa_gtsp.settlement.settle import settle_frames, settle_horizon
from pypsa_gtsp.solve import Solution, SolverSettings
from pypsa_gtsp.solve.lazy import LazyEngine


@dataclass(frozen=True)
class Cleared:
    """The result's nodes, PyPSA's further outputs, and how they were solved."""

    nodes: Nodes
    outputs: Nodes
    record: Record
    findings: Sequence[Any] = ()
    """Those of the options' examiner, in the order of the windows."""


@dataclass
class _Relay:
    """Hands one window's matrix and engine to the next, which is mostly alike but for its numbers."""

    exporter: Exporter = field(default_factory=Exporter)
    engine: Engine | None = None

    def engine_for(self, problem: Problem) -> Engine:
        last = self.engine
        if (
            problem.is_lazy
            and isinstance(last, LazyEngine)
            and last.moves_on_to(problem.program, problem.wiring)
        ):
            return last
        self.engine = problem.engine()
        return self.engine


def clear(n: pypsa.Network, options: Options) -> xr.DataTree:
    """Clear the market of `n` and fill its outputs, which stay as they were if anything fails."""
    market = options.market_of(n)
    warn_of_a_forgotten_past(n, market)
    cleared = clear_market(market, replace(options, examiner=uniqueness_check(market, options)))
    warn_of_doubts(cleared.findings)
    result = as_tree(cleared.nodes, cleared.record.attributes() | option_attributes(market, options))
    write_outputs(
        n, market.system, cleared.nodes, cleared.outputs, cleared.record.objective, cleared.record.constant
    )
    return result


def warn_of_a_forgotten_past(n: pypsa.Network, market: Market) -> None:
    """PyPSA's own loop over snapshots starts each solve from the outputs of the one before."""
    before = market.system.positions[0] - 1
    past = (n.c[component].dynamic["p"] for component in DISPATCHABLE)
    if before >= 0 and looks_back(market.system) and any(p.size and p.iloc[before].any() for p in past):
        warn(
            "Commitment and ramps start from the network's inputs, not from the outputs of the snapshots "
            "before. For a rolling horizon, clear all snapshots in one call with window=."
        )


def clear_market(market: Market, options: Options, explain: bool = True) -> Cleared:
    """Clear a market without touching any network. `explain` spends more solves on an infeasibility."""
    plan = Plan.of(market, options)
    if len(plan.windows) == 1:
        cleared = _clear_model(market, options, explain)
    else:
        cleared = _clear_windows(market, options, explain, plan)
    return replace(cleared, nodes=settle_horizon(market, cleared.nodes, options.ftr_price, mode=options.mode))


def _clear_model(
    market: Market,
    options: Options,
    explain: bool,
    history: History | None = None,
    kept: int | None = None,
    relay: _Relay | None = None,
) -> Cleared:
    """A window that hands its state on says how many of its snapshots are `kept`."""
    if options.design:
        return options.design(market, options, history, kept)
    problem = Problem.clearing(market, options, history, exporter=relay.exporter if relay else None)
    engine = relay.engine_for(problem) if relay else problem.engine()
    solution = (options.examiner or Examiner()).solve(problem, engine)
    if not solution.found:
        raise _explained(problem, options, history) if explain else InfeasibleError()
    if kept:
        solution = thriftiest(problem, engine, solution, kept - 1)
    del engine
    cleared = settled(problem, solution, options, kept)
    if not options.extra_functionality:
        _internals.release(problem.matrices.m)
    return cleared


def settled(problem: Problem, solution: Solution, options: Options, kept: int | None) -> Cleared:
    if options.extra_functionality:
        problem.matrices.attach(solution)
    readout = problem.read(Values.of(problem.program, solution))
    return Cleared(
        nodes := settle_frames(readout, options.reference_bus),
        read_outputs(readout, options.assign_all_duals),
        Record.of(problem.engine_name, readout, solution, kept),
        options.examiner.examine(problem, solution, nodes) if options.examiner else (),
    )


def _explained(problem: Problem, options: Options, history: History | None) -> InfeasibleError:
    market, what = problem.market, "The market cannot clear"
    if can_switch(market):
        # The bounds of a switch rest on the ratings, so they would not give way with them.
        closed = market.with_values("BranchOffer", switchable=market["BranchOffer"].switchable & False)
        problem = Problem.clearing(closed, options, history)
        what += ", however branches are switched. With all in service"
    # The user's limits and solver are for their own problem, and not for the search for a cause.
    return infeasibility(replace(problem, solver=SolverSettings()), what)


def _clear_window(
    name: str,
    market: Market,
    options: Options,
    explain: bool,
    history: History | None,
    kept: int | None,
    relay: _Relay | None,
) -> Cleared:
    try:
        return _clear_model(market, options, explain, history, kept, relay)
    except (InfeasibleError, InputError, SolverError) as error:
        raise type(error)(f"In {name}: {error}") from error
    except Exception as error:
        error.add_note(f"Raised in {name}.")
        raise
    finally:
        if options.extra_functionality or options.design:
            # A model that was not released would outlive its window by several more.
            gc.collect()


def _clear_windows(market: Market, options: Options, explain: bool, plan: Plan) -> Cleared:
    system = market.system
    nodes, outputs = Horizon(system), Horizon(system)
    client = None if plan.in_order else options.client
    solver = replace(options.solver, time_share=1 / math.ceil(len(plan.windows) / thread_count(client)))
    portable, relay = replace(options.portable, solver=solver), None if client else _Relay()

    def tasks() -> Iterator[tuple[str, tuple[object, ...]]]:
        for window in plan.windows:
            part, name = market.window(window.solved, window.scenario), window.describe(system)
            follows = plan.in_order and window.snapshots.start > 0
            history = Handover(system, nodes.nodes, outputs.nodes, window.solved) if follows else None
            part, kept = (
                history.continued(part) if history else part,
                window.length if plan.in_order else None,
            )
            yield name, (name, part, portable, explain, history, kept, relay)

    notes: dict[int, Cleared] = {}
    finished = run_tasks(_clear_window, tasks(), client)
    for number, part in with_progress(finished, len(plan.windows), "Clearing windows"):
        nodes.place(plan.windows[number], part.nodes)
        outputs.place(plan.windows[number], part.outputs)
        notes[number] = replace(part, nodes={}, outputs={})
    weights = [window.probability(system) for window in plan.windows]
    return Cleared(
        nodes.finish(),
        outputs.finish(),
        Record.total([notes[k].record for k in sorted(notes)], weights),
        [each for k in sorted(notes) for each in notes[k].findings],
    )
