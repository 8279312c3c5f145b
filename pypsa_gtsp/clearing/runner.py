"""Take the windows of a plan through a job: in order in this process, or side by side in others."""

import gc
import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from pypsa_gtsp.clearing.cluster import Cluster, Task
from pypsa_gtsp.clearing.handover import Handover
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.problem import History, ModelCache
from pypsa_gtsp.clearing.result import State
from pypsa_gtsp.clearing.windows import Plan, Window
from pypsa_gtsp.clearing.workers import LocalWorkers
from pypsa_gtsp.errors import InfeasibleError, InputError, SolverError
from pypsa_gtsp.market import Market
from pypsa_gtsp.progress import with_progress

# The results of a cluster's run of windows come back together, so a longer run would take much memory.
_MOST_IN_A_RUN = 4


@dataclass(frozen=True, eq=False)
class WindowTask:
    """All that a job gets: the market of one window, which starts from the state that the last one left."""

    market: Market
    options: Options
    cache: ModelCache | None = None
    history: History | None = None
    kept: int | None = None
    """In a rolling horizon, how many snapshots are kept. The others only look ahead."""


Job = Callable[[WindowTask], Any]
"""In a rolling horizon, the job must return a `Cleared`, which holds the state to hand on."""

Finished = Iterator[tuple[Window, int, Any]]


@dataclass(frozen=True)
class _Run:
    """Neighbouring windows that one job takes in order."""

    job: int
    windows: list[Window]
    state: State | None
    """What the first starts from, in a rolling horizon."""


def run_windows(
    jobs: Sequence[Job],
    market: Market,
    options: Options,
    plan: Plan,
    label: str,
    done: Mapping[Window, State] | None = None,
) -> Finished:
    """Run each job on each window. Yield the window, the job's number and its result, as they finish.

    `done` has the windows that an earlier run has finished, with the state that each left.
    """
    done = done or {}
    runs = [_Run(job, *rest) for job in range(len(jobs)) for rest in _unfinished(plan, done)]
    left = sum(len(run.windows) for run in runs)
    width = min(options.worker_count, len(plan.chains) if plan.is_rolling else math.inf)
    solver = replace(options.solver, time_share=1 / math.ceil(len(plan.windows) / width))
    names = {window: window.describe(market.system) for window in plan.windows if len(plan.windows) > 1}
    own = replace(options.in_one_process(), snapshots=None, commitment=None, solver=solver)
    runner = _Runner(jobs, market, own, names)
    total, independent = len(plan.windows) * len(jobs), len(runs) if plan.is_rolling else left
    count = min(options.worker_count, independent)
    if independent > 1 and (options.client or count > 1):
        length = min(-(-len(plan.windows) // count), _MOST_IN_A_RUN) if options.client else 1
        with closing(Cluster(options.client) if options.client else LocalWorkers(count)) as pool:
            finished = runner.side_by_side(runs, pool, length, 2 * count)
            yield from with_progress(finished, total, label, total - left)
    else:
        yield from with_progress(runner.here(runs), total, label, total - left)


def _unfinished(plan: Plan, done: Mapping[Window, State]) -> Iterator[tuple[list[Window], State | None]]:
    for chain in plan.chains:
        if left := [window for window in chain if window not in done]:
            if not plan.is_rolling:
                yield left, None
            else:
                first = chain.index(left[0])
                yield chain[first:], done[chain[first - 1]] if first else {}


@dataclass(frozen=True)
class _Runner:
    jobs: Sequence[Job]
    market: Market
    options: Options
    names: Mapping[Window, str]

    def here(self, runs: list[_Run]) -> Finished:
        for run in runs:
            names = [*map(self.names.get, run.windows)]
            results = _in_order(self.jobs[run.job], self.market, self.options, run, names)
            yield from (
                (window, run.job, result) for window, result in zip(run.windows, results, strict=True)
            )

    def side_by_side(
        self, runs: list[_Run], pool: Cluster | LocalWorkers, length: int, most_tasks: int
    ) -> Finished:
        """Tasks of `length` windows are made only as workers come free, so few are in memory at a time."""
        waiting, running = deque(runs), dict[Task, _Run]()

        def submit() -> None:
            while waiting and len(running) < most_tasks:
                run = waiting.popleft()
                task = self._task(replace(run, windows=run.windows[:length]), isinstance(pool, LocalWorkers))
                running[task] = run
                pool.submit(task)
                if run.state is None and run.windows[length:]:
                    waiting.appendleft(replace(run, windows=run.windows[length:]))

        submit()
        while running:
            task, results = pool.next_finished()
            run = running.pop(task)
            if run.state is not None and run.windows[length:]:
                waiting.appendleft(_Run(run.job, run.windows[length:], results[-1].state))
            submit()
            yield from (
                (window, run.job, result) for window, result in zip(run.windows, results, strict=False)
            )

    def _task(self, run: _Run, keeps_cache: bool) -> Task:
        """A worker gets only the snapshots that it solves, and those that it looks back on."""
        system, first, last = self.market.system, run.windows[0], run.windows[-1]
        start = first.start - Handover(system, run.state).length
        span = Window(start, max(each.stop + each.overlap for each in run.windows), first.scenario)
        own = replace(run, windows=[each.within(span) for each in run.windows])
        names, cache = [*map(self.names.get, run.windows)], (run.job, first.scenario) if keeps_cache else None
        arguments = self.jobs[run.job], span.cut_from(self.market), self.options, own, names, cache
        return Task(Window(first.start, last.stop, first.scenario).describe(system), _listed, arguments)


@lru_cache(maxsize=1)
def _kept_in_this_process(key: tuple[int, str | None]) -> tuple[ModelCache, dict[Any, Any]]:
    """The last model, and the grid's factors. The job and the scenario name them, while a worker lasts."""
    return ModelCache(), {}


def _listed(job: Job, market: Market, options: Options, run: _Run, names: Any, key: Any) -> list[Any]:
    cache = None
    if key and names[0]:
        cache, factors = _kept_in_this_process(key)
        market.system.grid = replace(market.system.grid, known=factors)
    return list(_in_order(job, market, options, run, names, cache))


def _in_order(
    job: Job,
    market: Market,
    options: Options,
    run: _Run,
    names: list[str | None],
    cache: ModelCache | None = None,
) -> Iterator[Any]:
    """Neighbouring windows share a cache, since their models mostly differ only in their numbers."""
    cache = cache or (ModelCache() if len(run.windows) > 1 else None)
    handover = None if run.state is None else Handover(market.system, run.state)
    for window, name in zip(run.windows, names, strict=True):
        task = WindowTask(window.cut_from(market), options, cache)
        if handover:
            continued, history = handover.continued(task.market, window)
            task = replace(task, market=continued, history=history, kept=window.length)
        result = _named(job, task, name) if name else job(task)
        if handover:
            handover.remember(result, window)
            result = replace(result, state=handover.state)
        yield result


def _named(job: Job, task: WindowTask, name: str) -> Any:
    try:
        return job(task)
    except (InfeasibleError, InputError, SolverError) as error:
        raise type(error)(f"In {name}: {error}") from error
    except Exception as error:
        error.add_note(f"Raised in {name}.")
        raise
    finally:
        if task.options.extra_functionality:
            # A model that the user may still hold is not released, and would outlive its window.
            gc.collect()
