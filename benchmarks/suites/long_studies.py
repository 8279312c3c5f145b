"""A year on several workers, and in a store."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks.harness import Benchmark, Outcome, compare, measure, require_equal
from benchmarks.jobs import Case, at_most, our_clearing

YEAR, MONTH = 8760, 744
PEGASE_1354 = Case("case1354_pegase", YEAR, transactions=300)
PEGASE_9241 = Case("case9241_pegase", YEAR, transactions=1000)


def stored_clearing(case: Case) -> Callable[[], float]:
    folder = TemporaryDirectory()
    clear = our_clearing(case.asking(store=Path(folder.name) / "year.zarr"))
    # The folder goes with this function, after the clock has stopped.
    return lambda folder=folder: clear()


def largest_process(case: Case) -> Callable[[], float]:
    """The call returns the peak gigabytes of this process or any worker, as seen twenty times a second.

    That counts the network, but not the arrays from which its random loads were made.
    """
    clear, peaks, is_over = stored_clearing(case), [0], threading.Event()

    def watch() -> None:
        while not is_over.wait(0.05):
            with contextlib.suppress(psutil.Error):
                processes = [psutil.Process(), *psutil.Process().children()]
                peaks[0] = max(*peaks, *(each.memory_info().rss for each in processes))

    def run() -> float:
        threading.Thread(target=watch, daemon=True).start()
        clear()
        is_over.set()
        return peaks[0] / 1e9

    return run


def cost_of_a_store(case: Case) -> Outcome:
    stored, in_memory = compare((stored_clearing, case), (our_clearing, case))
    require_equal(stored, in_memory)
    more = stored.seconds / in_memory.seconds - 1
    return Outcome(stored, in_memory, f"{more:+.0%}", more <= 0.3)


def memory_of_a_year(case: Case, shorter: int = MONTH) -> Outcome:
    runs = (
        measure(largest_process, replace(case, hours=hours).asking(workers=2))
        for hours in (case.hours, shorter)
    )
    year, month = (replace(run, gigabytes=run.value) for run in runs)
    growth = year.gigabytes / month.gigabytes
    figure = f"{year.gigabytes:.2f} GB in the largest process, {growth:.2f} times a month's"
    return Outcome(year, month, figure, year.gigabytes < 3 and growth <= 1.3)


BENCHMARKS = [
    Benchmark(
        "case1354_pegase, 8,760 h, 300 transactions, two workers",
        "at most 0.65 of the time on one",
        partial(at_most, 0.65, PEGASE_1354.asking(workers=2), PEGASE_1354, same_welfare=True),
    ),
    Benchmark(
        "case1354_pegase, 8,760 h, 300 transactions, in a store",
        "at most 30% longer than in memory",
        partial(cost_of_a_store, PEGASE_1354),
    ),
    Benchmark(
        "case9241_pegase, 8,760 h, 1,000 transactions, two workers, in a store",
        "under 3 GB in each process, and within 1.3 times the memory of a month",
        partial(memory_of_a_year, PEGASE_9241),
    ),
]
