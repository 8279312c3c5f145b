"""Run independent tasks on a dask.distributed cluster."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

from pypsa_gtsp.errors import SolverError

T = TypeVar("T")

Task = tuple[str, tuple[Any, ...]]
"""What to call the task in an error, and the arguments of the function."""


def thread_count(client: Any) -> int:
    """How many tasks can run at once: 1 without a client, and on a cluster that has no workers yet."""
    return max(sum(client.nthreads().values()), 1) if client else 1


def run_on_cluster(function: Callable[..., T], tasks: Iterable[Task], client: Any) -> Iterator[tuple[int, T]]:
    """Yield each task's number and result, as they finish.

    Tasks are drawn from `tasks` only as workers come free, so few are in memory at a time.
    The cluster itself runs a task again if its worker dies.
    """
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


class _Opaque:
    """Keeps dask from searching the arguments for tasks of its own."""

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self.arguments = arguments


def _call(function: Callable[..., T], packed: _Opaque) -> T:
    return function(*packed.arguments)
