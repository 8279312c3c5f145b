"""A progress bar for long work, shown only to someone who is watching."""

from collections.abc import Iterable, Iterator
from threading import Lock
from typing import TypeVar

from rich.console import Console
from rich.progress import track

T = TypeVar("T")

# Work within work shows no bar of its own.
_SHOWING = Lock()


def with_progress(steps: Iterable[T], total: int, description: str) -> Iterable[T]:
    console = Console(stderr=True)
    if total < 2 or not (console.is_terminal or console.is_jupyter):
        return steps
    return _tracked(steps, total, description, console)


def _tracked(steps: Iterable[T], total: int, description: str, console: Console) -> Iterator[T]:
    if not _SHOWING.acquire(blocking=False):
        yield from steps
        return
    try:
        yield from track(steps, description, total, console=console, transient=True)
    finally:
        _SHOWING.release()
