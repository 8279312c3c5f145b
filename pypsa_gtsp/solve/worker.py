"""A thread for HiGHS, which fixes its number of threads at the first run in one, and hears no Ctrl-C."""

from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from threading import Event, get_ident
from typing import TypeVar

T = TypeVar("T")

# A wait without an end would miss a Ctrl-C that reaches another thread.
_SECONDS_DEAF = 0.2


class Worker:
    """Waking a thread takes as long as a small solve, so a series of them is best handed over as one call."""

    def __init__(self) -> None:
        self.cancelled = Event()
        self.on_cancel: list[Callable[[], object]] = []
        self._ident = ident = set[int]()
        self._pool = ThreadPoolExecutor(1, "gtsp-highs", lambda: ident.add(get_ident()))

    def run(self, function: Callable[[], T]) -> T:
        if get_ident() in self._ident:
            self._end_if_cancelled()
            found = function()
            self._end_if_cancelled()
            return found
        try:
            running = self._pool.submit(function)
            while not wait([running], _SECONDS_DEAF).done:
                pass
        except BaseException:
            self.cancelled.set()
            for stop in self.on_cancel:
                stop()
            raise
        return running.result()

    def _end_if_cancelled(self) -> None:
        """A solve that was stopped must not count as one that failed, or another solver would take it up."""
        if self.cancelled.is_set():
            raise CancelledError
