"""Share out the points of a study over windows and workers."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import linopy
import numpy as np

from pypsa_gtsp import _internals
from pypsa_gtsp.clearing.cluster import run_tasks, thread_count
from pypsa_gtsp.clearing.coupling import Coupling
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.problem import Problem
from pypsa_gtsp.clearing.windows import Window
from pypsa_gtsp.market import Market
from pypsa_gtsp.model.formulation import build_pypsa_model, define_market
from pypsa_gtsp.progress import with_progress
from pypsa_gtsp.studies.variations import Variation

T = TypeVar("T")

ENDLESS_MW = 1e7
"""More than any grid carries."""

# A market lives no longer than its study, or than its window's task.
_PYPSA_MODELS: WeakKeyDictionary[Market, linopy.Model] = WeakKeyDictionary()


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
            if self.market not in _PYPSA_MODELS:
                _PYPSA_MODELS[self.market] = build_pypsa_model(self.market, options.model).model
            return Problem.of(define_market(_PYPSA_MODELS[self.market].copy(), market, mode), options)

    def tracked(self, steps: Iterable[T], total: int) -> Iterable[T]:
        return with_progress(steps, total, "Solving") if self.is_alone else steps


def run_shares(
    function: Callable[..., T],
    market: Market,
    options: Options,
    windows: list[Window],
    points: np.ndarray,
    *arguments: Any,
) -> Iterator[tuple[Window, np.ndarray, T]]:
    """Call `function(share, *arguments)` for each window. Yield its window, points' positions and result.

    Points are split only to keep workers busy, since each task builds its own model.
    """
    threads = thread_count(options.client)
    runs = np.array_split(np.arange(len(points)), np.clip(threads // len(windows), 1, len(points)))
    places = [(window, run) for window in windows for run in runs]
    is_alone = len(places) == 1 and options.client is None

    def tasks() -> Iterator[tuple[str, tuple[Any, ...]]]:
        for window, run in places:
            part = market if len(windows) == 1 else market.window(window.snapshots, window.scenario)
            share = Share(part, options.portable, points[run], is_alone)
            yield window.describe(market.system), (share, *arguments)

    for number, result in with_progress(run_tasks(function, tasks(), options.client), len(places), "Solving"):
        yield *places[number], result


def has_independent_frames(market: Market, options: Options) -> bool:
    return options.extra_functionality is None and Coupling.of(market).is_independent
