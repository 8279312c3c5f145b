"""The progress of long work, shown only to someone who is watching."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from threading import Lock
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, Task
from rich.text import Text

T = TypeVar("T")

# A terminal has one display. Work within work shows no bar of its own, but may add a line to it.
_SHOWING = Lock()
_shown: list[Progress] = []


class _TimeLeft(ProgressColumn):
    """From the pace of the whole run. rich's own estimate needs two steps within half a minute."""

    def render(self, task: Task) -> Text:
        if task.total is None:
            return Text()
        count, own = f"{task.completed:,.0f} of {task.total:,.0f}", task.completed - task.fields["first"]
        if not own:
            return Text(count)
        left = (task.elapsed or 0.0) * (task.total - task.completed) / own
        return Text(f"{count}, {timedelta(seconds=round(left))} left")


def is_watched() -> bool:
    console = Console(stderr=True)
    return console.is_terminal or console.is_jupyter


def with_progress(steps: Iterable[T], total: int, description: str, done: int = 0) -> Iterable[T]:
    """`done` counts the steps of the total that an earlier run has taken."""
    return _tracked(steps, total, description, done) if total > 1 and is_watched() else steps


@contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """Yield a function that rewrites one line of text, which goes when the work is done."""
    with _display() as (progress, _):
        line = progress.add_task("", total=None, visible=False)
        try:
            yield lambda text: progress.update(line, description=text, visible=True)
        finally:
            progress.remove_task(line)


def _tracked(steps: Iterable[T], total: int, description: str, done: int) -> Iterator[T]:
    with _display() as (progress, is_outermost):
        if not is_outermost:
            yield from steps
            return
        bar = progress.add_task(description, total=total, completed=done, first=done)
        for step in steps:
            yield step
            progress.advance(bar)


@contextmanager
def _display() -> Iterator[tuple[Progress, bool]]:
    progress = Progress(
        "{task.description}", BarColumn(), _TimeLeft(), console=Console(stderr=True), transient=True
    )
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
