"""Share out the points of a study over windows and workers."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import linopy
import numpy as np

from pypsa_gtsp import _internals
from pypsa_gtsp.clearing.coupling import Coupling
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.problem import Problem
from pypsa_gtsp.clearing.runner import WindowTask, run_windows
from pypsa_gtsp.clearing.windows import Plan, Window
from pypsa_gtsp.market import Market, System
from pypsa_gtsp.model.formulation import build_pypsa_model, define_market
from pypsa_gtsp.progress import with_progress
from pypsa_gtsp.studies.variations import Variation

T = TypeVar("T")

ENDLESS_MW = 1e7
"""More than any grid carries."""

# A study may pass over its windows twice. A system lives no longer than its study, or its window's task.
_PYPSA_MODELS: WeakKeyDictionary[System, linopy.Model] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Share:
    """One task: some of a study's points, on one window's market."""

    market: Market
    options: Options
    points: np.ndarray
    is_alone: bool
    """Whether it is the only task, and runs in this process."""

    def problem(self, variation: Variation, mode: str, value: float) -> Problem:
        """Build the model at one value, on PyPSA's model of the market itself wherever that holds."""
        options = replace(self.options, mode=mode)
        market = options.in_mode(variation.viewed(self.market, value))
        if variation.changes_pypsa_model or options.extra_functionality or options.builds_directly(market):
            return Problem.clearing(market, options)
        with _internals.quiet():
            return Problem.of(define_market(self._pypsa_model.copy(), market, mode), options)

    @property
    def _pypsa_model(self) -> linopy.Model:
        if (system := self.market.system) not in _PYPSA_MODELS:
            _PYPSA_MODELS[system] = build_pypsa_model(self.market, self.options.model).model
        return _PYPSA_MODELS[system]

    def tracked(self, steps: Iterable[T], total: int) -> Iterable[T]:
        return with_progress(steps, total, "Solving") if self.is_alone else steps


def run_shares(
    function: Callable[..., T],
    market: Market,
    options: Options,
    plan: Plan,
    points: np.ndarray,
    *arguments: Any,
) -> Iterator[tuple[Window, np.ndarray, T]]:
    """Call `function(share, *arguments)` for each window. Yield its window, points' positions and result.

    Points are split only to keep workers busy, since each task builds its own model.
    """
    count = np.clip(options.worker_count // len(plan.windows), 1, len(points))
    runs, is_alone = np.array_split(np.arange(len(points)), count), len(plan.windows) * count == 1
    jobs = [partial(_on_share, function, points[run], is_alone, arguments) for run in runs]
    for window, number, result in run_windows(jobs, market, options, plan, "Solving"):
        yield window, runs[number], result


def _on_share(function: Callable[..., T], points: Any, is_alone: bool, arguments: Any, task: WindowTask) -> T:
    return function(Share(task.market, task.options, points, is_alone), *arguments)


def has_independent_frames(market: Market, options: Options) -> bool:
    return options.extra_functionality is None and Coupling.of(market).is_independent
