"""What reserves add to the time of `clear`."""

from dataclasses import replace
from functools import partial

from benchmarks.harness import Benchmark
from benchmarks.jobs import at_most
from benchmarks.suites.security import SECURE

BENCHMARKS = [
    Benchmark(
        "case1354_pegase, 24 h, all outages, three reserves from every generator",
        "at most 3 times our time without",
        partial(at_most, 3, replace(SECURE, reserves=True), SECURE),
    ),
]
