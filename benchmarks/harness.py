"""Time a job in a process of its own, and judge it against its target."""

from __future__ import annotations

import logging
import math
import multiprocessing
import os
import resource
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import pypsa

import pypsa_gtsp as gtsp

Job = Callable[..., Callable[[], Any]]
"""Prepares its inputs, and returns the call to be timed."""

_ROUNDS, _LONGEST_ROUND_TO_REPEAT = 3, 60.0


@dataclass(frozen=True)
class Run:
    seconds: float
    gigabytes: float
    """The peak resident memory of the whole process, imports and inputs included."""
    value: Any

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.gigabytes:.2f} GB"


@dataclass(frozen=True)
class Outcome:
    ours: Run
    baseline: Run | None
    figure: str
    met: bool


@dataclass(frozen=True)
class Benchmark:
    market: str
    target: str
    run: Callable[[], Outcome]
    needs_networks: bool = False


def measure(job: Job, *arguments: Any) -> Run:
    """Run a job in a new process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_timed, job, *arguments).result()


def compare(*jobs: tuple[Any, ...]) -> list[Run]:
    """Run each (job, *arguments) in turn, for its median time and its highest peak.

    A machine's speed drifts, so the sides of a ratio are taken together, and again if they are short.
    """
    rounds = [[measure(*job) for job in jobs]]
    if sum(run.seconds for run in rounds[0]) <= _LONGEST_ROUND_TO_REPEAT:
        rounds += [[measure(*job) for job in jobs] for _ in range(_ROUNDS - 1)]
    by_job = (sorted(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True))
    return [replace(runs[len(runs) // 2], gigabytes=max(run.gigabytes for run in runs)) for runs in by_job]


def require_equal(ours: Run, baseline: Run) -> None:
    if not math.isclose(ours.value, baseline.value, rel_tol=1e-8):
        raise RuntimeError(f"The answers differ: {ours.value} against {baseline.value}.")


def _timed(job: Job, *arguments: Any) -> Run:
    # HiGHS prints its banner from C, into the table.
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    pypsa.options.general.allow_network_requests = False
    # Both sides load modules on first use, which is no part of the work.
    small = gtsp.examples.ieee14()
    small.gtsp.clear()
    small.optimize(io_api="direct", output_flag=False)
    call = job(*arguments)
    start = time.perf_counter()
    value = call()
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Run(seconds, peak / 1e9, value)
