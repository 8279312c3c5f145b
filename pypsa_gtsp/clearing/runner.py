"""Take the windows of a plan through a job: in order in this process, or side by side on a cluster."""

import gc
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pypsa_gtsp.clearing.cluster import run_on_cluster, thread_count
from pypsa_gtsp.clearing.handover import Handover
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.problem import History, ModelCache
from pypsa_gtsp.clearing.windows import Plan, Window
from pypsa_gtsp.errors import InfeasibleError, InputError, SolverError
from pypsa_gtsp.market import Market
from pypsa_gtsp.progress import with_progress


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


def run_windows(
    jobs: Sequence[Job], market: Market, options: Options, plan: Plan, label: str
) -> Iterator[tuple[Window, int, Any]]:
    """Run each job on each window. Yield the window, the job's number and its result, as they finish."""
    windows, count = plan.windows, len(plan.windows) * len(jobs)
    client = options.client if count > 1 and not plan.is_rolling else None
    solver = replace(options.solver, time_share=1 / math.ceil(len(windows) / thread_count(client)))
    options = replace(options, client=None, snapshots=None, solver=solver)
    names = {window: window.describe(market.system) for window in windows} if len(windows) > 1 else {}

    def here() -> Iterator[tuple[Window, int, Any]]:
        for number, job in enumerate(jobs):
            results = _in_order(job, market, options, plan, [names.get(window) for window in windows])
            yield from ((window, number, result) for window, result in zip(windows, results, strict=True))

    def on_cluster() -> Iterator[tuple[Window, int, Any]]:
        shares = [(run, number) for run in plan.runs(thread_count(client)) for number in range(len(jobs))]

        def tasks() -> Iterator[tuple[str, tuple[Any, ...]]]:
            for run, number in shares:
                span, own_plan = Plan.within(run)
                arguments = jobs[number], span.cut_from(market), options, own_plan, [*map(names.get, run)]
                yield span.describe(market.system), arguments

        for position, results in run_on_cluster(_listed, tasks(), client):
            run, number = shares[position]
            yield from ((window, number, result) for window, result in zip(run, results, strict=True))

    yield from with_progress(on_cluster() if client else here(), count, label)


def _listed(*arguments: Any) -> list[Any]:
    return list(_in_order(*arguments))


def _in_order(
    job: Job, market: Market, options: Options, plan: Plan, names: list[str | None]
) -> Iterator[Any]:
    """Neighbouring windows share a cache, since their models mostly differ only in their numbers."""
    cache, handover = ModelCache() if len(plan.windows) > 1 else None, Handover(market.system)
    for window, name in zip(plan.windows, names, strict=True):
        task = WindowTask(window.cut_from(market), options, cache)
        if plan.is_rolling:
            continued, history = handover.continued(task.market, window)
            task = replace(task, market=continued, history=history, kept=window.length)
        result = _named(job, task, name) if name else job(task)
        if plan.is_rolling:
            handover.remember(result, window)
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
