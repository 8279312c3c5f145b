"""Run tasks on a dask.distributed cluster."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pypsa_gtsp.errors import SolverError


@dataclass(frozen=True, eq=False)
class Task:
    name: str
    """What to call it in an error."""
    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def run(self) -> Any:
        return self.function(*self.arguments)

    def killed_its_workers(self) -> SolverError:
        return SolverError(f"Every worker that took {self.name} died. The workers may need more memory.")


def thread_count(client: Any) -> int:
    """How many tasks can run at once: 1 on a cluster that has no workers yet."""
    return max(sum(client.nthreads().values()), 1)


class Cluster:
    """The cluster itself runs a task again if its worker dies."""

    def __init__(self, client: Any) -> None:
        from distributed import as_completed

        self._client, self._finished = client, as_completed(loop=client.loop)
        self._running: dict[Any, Task] = {}

    def submit(self, task: Task) -> None:
        future = self._client.submit(_run, _Opaque(task), pure=False)
        self._running[future] = task
        self._finished.add(future)

    def next_finished(self) -> tuple[Task, Any]:
        from distributed import KilledWorker

        future = next(self._finished)
        task = self._running.pop(future)
        try:
            return task, future.result()
        except KilledWorker as error:
            raise task.killed_its_workers() from error

    def close(self) -> None:
        self._client.cancel(list(self._running))


class _Opaque:
    """Keeps dask from searching the arguments for tasks of its own."""

    def __init__(self, task: Task) -> None:
        self.task = task


def _run(packed: _Opaque) -> Any:
    return packed.task.run()
