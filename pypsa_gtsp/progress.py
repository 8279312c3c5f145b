"""The progress of long work, shown only to someone who is watching."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from threading import Lock
from typing import TypeVar

from rich.console import Console
from rich.progress import Progress

T = TypeVar("T")

# A terminal has one display. Work within work shows no bar of its own, but may add a line to it.
_SHOWING = Lock()
_shown: list[Progress] = []


def is_watched() -> bool:
    console = Console(stderr=True)
    return console.is_terminal or console.is_jupyter


def with_progress(steps: Iterable[T], total: int, description: str) -> Iterable[T]:
    return _tracked(steps, total, description) if total > 1 and is_watched() else steps


@contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """Yield a function that rewrites one line of text, which goes when the work is done."""
    with _display() as (progress, _):
        line = progress.add_task("", total=None, visible=False)
        try:
            yield lambda text: progress.update(line, description=text, visible=True)
        finally:
            progress.remove_task(line)


def _tracked(steps: Iterable[T], total: int, description: str) -> Iterator[T]:
    with _display() as (progress, is_outermost):
        yield from progress.track(steps, total, description=description) if is_outermost else steps


@contextmanager
def _display() -> Iterator[tuple[Progress, bool]]:
    progress = Progress(console=Console(stderr=True), transient=True)
    if not _SHOWING.acquire(blocking=False):
        yield next(iter(_shown), progress), False
        return
    _shown.append(progress)
    try:
        with progress:
            yield progress, True
    finally:
        _shown.clear()
        _SHOWING.release()
