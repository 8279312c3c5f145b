"""Run tasks on local processes.

loky starts each as a new interpreter on every system. Unlike `multiprocessing`, it does not run the
user's script again there, and it can send a function that a notebook has defined.
"""

import os
import signal
import threading
import time
import warnings
from collections import Counter
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from typing import Any

import psutil
from loky import BrokenProcessPool, ProcessPoolExecutor

from pypsa_gtsp.clearing.cluster import Task
from pypsa_gtsp.errors import warn

_MOST_TRIES = 3
# A wait without an end would miss a Ctrl-C on Windows.
_SECONDS_BETWEEN_LOOKS = 0.2
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# loky would take the matrix and engine that a worker keeps for a leak, and start the worker afresh.
_NO_RESTARTS = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}


class LocalWorkers:
    """Each process has its own executor, since a death ends all the tasks of one."""

    def __init__(self, count: int) -> None:
        self._executors = [_new_executor() for _ in range(count)]
        self._queues: list[dict[Future[Any], Task]] = [{} for _ in range(count)]
        self._deaths: Counter[str] = Counter()

    def submit(self, task: Task) -> None:
        self._give(min(range(len(self._queues)), key=lambda worker: len(self._queues[worker])), task)

    def next_finished(self) -> tuple[Task, Any]:
        while True:
            first = {next(iter(queue)): worker for worker, queue in enumerate(self._queues) if queue}
            for future in wait(first, _SECONDS_BETWEEN_LOOKS, FIRST_COMPLETED).done:
                if isinstance(future.exception(), BrokenProcessPool):
                    self._replace(first[future], future)
                    continue
                result, messages = future.result()
                for message in messages:
                    warn(message)
                return self._queues[first[future]].pop(future), result

    def close(self) -> None:
        for executor in self._executors:
            executor.shutdown(kill_workers=True)

    def _give(self, worker: int, task: Task) -> None:
        try:
            future = self._executors[worker].submit(_run, task)
        except BrokenProcessPool as error:
            future = Future()
            future.set_exception(error)
        self._queues[worker][future] = task

    def _replace(self, worker: int, failed: Future[Any]) -> None:
        """Hand a dead worker's tasks to a new one. The first of them was running."""
        tasks = list(self._queues[worker].values())
        self._deaths[tasks[0].name] += 1
        if self._deaths[tasks[0].name] == _MOST_TRIES:
            raise tasks[0].killed_its_workers() from failed.exception()
        self._executors[worker].shutdown(kill_workers=True)
        self._executors[worker], self._queues[worker] = _new_executor(), {}
        for task in tasks:
            self._give(worker, task)


def _new_executor() -> ProcessPoolExecutor:
    """The workers fill the cores, so their linear algebra needs no threads."""
    limits = {name: os.environ.get(name, "1") for name in _THREAD_LIMITS}
    return ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),), env=limits | _NO_RESTARTS)


def _serve(parent: int) -> None:
    """Ctrl-C is for the parent, which ends its workers. If it is killed, they end themselves."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    os._exit(1)


def _run(task: Task) -> tuple[Any, list[str]]:
    """Return the task's result, and its warnings for the parent to give."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        result = task.run()
    return result, [str(each.message) for each in caught if each.category is UserWarning]
