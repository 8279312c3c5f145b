"""A progress bar for long work, shown only to someone who is watching."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeVar

from rich.console import Console
from rich.progress import track

T = TypeVar("T")


def with_progress(steps: Iterable[T], total: int, description: str) -> Iterable[T]:
    console = Console(stderr=True)
    if total < 2 or not (console.is_terminal or console.is_jupyter):
        return steps
    return track(steps, description, total, console=console, transient=True)
