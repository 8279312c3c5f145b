"""Snapshots that depend on each other, through storage or ramps, or that differ in an efficiency."""

from dataclasses import replace
from functools import partial

from benchmarks.harness import Benchmark, Outcome, compare
from benchmarks.jobs import Case, at_most, our_clearing
from benchmarks.suites.clearing import PEGASE_1354

ROLLING = replace(PEGASE_1354, batteries=30, outages="all").asking(window=24, overlap=12, cyclic="window")
WEEK = Case("case1354_pegase", 168, transactions=50, outages="all").asking(penalty=2000)
QUADRATIC = replace(WEEK, grid="case2000_goc", hours=24, quadratic=True)


def rolling(days: int) -> Outcome:
    long, short = compare(*((our_clearing, replace(ROLLING, hours=24 * n)) for n in (days, days // 4)))
    growth = long.seconds / short.seconds
    return Outcome(long, short, f"{growth:.1f} times a quarter of it", long.gigabytes < 4 and growth < 5)


def month_of_batteries() -> Outcome:
    month = replace(WEEK, hours=744)
    ours, without = compare((our_clearing, replace(month, batteries=30)), (our_clearing, month))
    ratio = ours.seconds / without.seconds
    return Outcome(ours, without, f"{ratio:.1f} times", ratio <= 3 and ours.gigabytes < 2.5)


BENCHMARKS = [
    Benchmark(
        "case1354_pegase, 8,760 h, 30 batteries, all outages, windows of 24 + 12 h",
        "under 4 GB, linear in hours",
        partial(rolling, 365),
    ),
    Benchmark(
        "case1354_pegase, 168 h, ramp limits, all outages at a penalty",
        "at most 6 times our time without ramp limits",
        partial(at_most, 6, replace(WEEK, ramp_limit=0.2), WEEK),
    ),
    Benchmark(
        "case1354_pegase, 744 h in one model, 30 batteries, all outages at a penalty",
        "at most 3 times our time without batteries, under 2.5 GB",
        month_of_batteries,
    ),
    Benchmark(
        "case2000_goc, 24 h, quadratic costs, 30 batteries, all outages at a penalty",
        "at most 10 times our time without batteries",
        partial(at_most, 10, replace(QUADRATIC, batteries=30), QUADRATIC),
    ),
    Benchmark(
        "case1354_pegase, 168 h, a link's efficiency by the hour, all outages at a penalty",
        "at most 1.5 times our time with a constant efficiency",
        partial(
            at_most,
            1.5,
            replace(WEEK, link_efficiencies=(0.9, 0.98)),
            replace(WEEK, link_efficiencies=(0.94, 0.94)),
        ),
    ),
]
