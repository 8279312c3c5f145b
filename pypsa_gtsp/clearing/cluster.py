"""Run independent tasks here, or on a dask.distributed cluster."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import Any, TypeVar

from pypsa_gtsp.errors import SolverError

T = TypeVar("T")

Task = tuple[str, tuple[Any, ...]]
"""What to call the task in an error, and the arguments of the function."""


def thread_count(client: Any) -> int:
    """How many tasks can run at once: 1 without a client, and on a cluster that has no workers yet."""
    return max(sum(client.nthreads().values()), 1) if client else 1


def run_tasks(
    function: Callable[..., T], tasks: Iterable[Task], client: Any, is_brief: bool = False
) -> Iterator[tuple[int, T]]:
    """Yield each task's number and result, as they finish.

    Tasks that are brief and independent take a second core even without a client.
    Tasks are drawn from `tasks` only as workers come free, so few are in memory at a time.
    The cluster itself runs a task again if its worker dies.
    """
    if client is None and is_brief and (os.cpu_count() or 1) > 1:
        yield from enumerate(_two_at_a_time(function, tasks))
        return
    if client is None:
        yield from ((number, function(*arguments)) for number, (_, arguments) in enumerate(tasks))
        return
    from distributed import KilledWorker, as_completed

    waiting, running, finished = enumerate(tasks), {}, as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for number, (name, arguments) in islice(waiting, count):
            future = client.submit(_call, function, _Opaque(arguments), pure=False)
            running[future] = number, name
            finished.add(future)

    try:
        submit(2 * thread_count(client))
        for future in finished:
            number, name = running.pop(future)
            try:
                result = future.result()
            except KilledWorker as error:
                raise SolverError(f"Every worker that took {name} died. It may need more memory.") from error
            submit(1)
            yield number, result
    finally:
        client.cancel(list(running))


def _two_at_a_time(function: Callable[..., T], tasks: Iterable[Task]) -> Iterator[T]:
    """HiGHS and NumPy let go of the interpreter for about half of the time, so more threads gain nothing."""
    running: deque[Future[T]] = deque()
    with ThreadPoolExecutor(2, "gtsp-window") as pool:
        try:
            for _, arguments in tasks:
                running.append(pool.submit(function, *arguments))
                if len(running) > 2:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


class _Opaque:
    """Keeps dask from searching the arguments for tasks of its own."""

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self.arguments = arguments


def _call(function: Callable[..., T], packed: _Opaque) -> T:
    return function(*packed.arguments)
