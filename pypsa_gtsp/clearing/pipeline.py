"""The stages of a clearing: formulation, schedule, prices, ledger and result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from pypsa_gtsp import _internals
from pypsa_gtsp.clearing.formulation import Formulation
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.prices import PRICING_RULES, PricingRule, require_a_hull
from pypsa_gtsp.clearing.problem import Problem
from pypsa_gtsp.clearing.result import Cleared, Horizon
from pypsa_gtsp.clearing.runner import WindowTask, run_windows
from pypsa_gtsp.clearing.schedule import find_schedule
from pypsa_gtsp.clearing.seams import Seams
from pypsa_gtsp.clearing.store.horizon import StoredHorizon
from pypsa_gtsp.clearing.windows import Plan
from pypsa_gtsp.errors import InfeasibleError
from pypsa_gtsp.market import Market
from pypsa_gtsp.settlement import Groups
from pypsa_gtsp.settlement.settle import settle_horizon
from pypsa_gtsp.solve import Solution

_LABEL = "Clearing windows"


@dataclass(frozen=True)
class Pipeline:
    """The defaults clear the nodal market."""

    formulation: Callable[[WindowTask], Formulation] = Formulation
    pricing_rule: PricingRule | None = None
    """By default, the one that the options name."""
    price_check: Callable[[Problem, Solution, Groups], Sequence[Any]] | None = None
    """Looks at each window's prices while its model still exists, and returns what it finds."""
    further_results: Callable[[Market, Groups], Groups] | None = None
    """Takes a window's groups, and returns them with what else the design's result holds."""
    explains_infeasibility: bool = True
    """Whether to spend more solves on finding the cause."""

    def clear(self, market: Market, options: Options) -> Cleared:
        """Clear a market without touching any network."""
        plan, horizon = Plan.of(market, options), Horizon(market.system)
        for window, _, cleared in run_windows([self.clear_window], market, options, plan, _LABEL):
            horizon.add(window, cleared)
        whole = horizon.joined()
        if plan.has_seams:
            whole = Seams(market, plan, {w: each.state for w, each in horizon.windows.items()}).mended(whole)
        return replace(whole, groups=_settle(options, market, whole.groups))

    def clear_into(self, horizon: StoredHorizon, market: Market, options: Options) -> Cleared:
        """Clear the windows that a store lacks. Of the groups, only `seams` is returned."""
        jobs, done = [self._without_outputs], horizon.states()
        for window, _, cleared in run_windows(jobs, market, options, horizon.plan, _LABEL, done):
            horizon.add(window, cleared)
        return horizon.settled(partial(_settle, options))

    def _without_outputs(self, task: WindowTask) -> Cleared:
        return replace(self.clear_window(task), outputs={})

    def clear_window(self, task: WindowTask) -> Cleared:
        formulation = self.formulation(task)
        problem, engine = formulation.problem, formulation.engine()
        if task.options.pricing == "convex_hull":
            require_a_hull(problem)
        schedule = find_schedule(formulation, engine)
        if not schedule.found:
            raise formulation.infeasibility() if self.explains_infeasibility else InfeasibleError()
        priced = (self.pricing_rule or PRICING_RULES[task.options.pricing])(problem, engine, schedule)
        del engine
        cleared = formulation.settle(priced)
        if self.price_check:
            cleared = replace(cleared, findings=self.price_check(problem, priced, cleared.groups))
        if self.further_results:
            cleared = replace(cleared, groups=self.further_results(task.market, cleared.groups))
        if not task.options.extra_functionality:
            _internals.release(problem.matrices.m)
        return cleared


def _settle(options: Options, market: Market, groups: Groups) -> Groups:
    return settle_horizon(market, groups, options.ftr_price, mode=options.mode, pricing=options.pricing)
