"""Snapshots that depend on each other: a rolling horizon, and unit commitment."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import pypsa

from benchmarks.harness import Benchmark, Outcome, compare, measure
from benchmarks.jobs import Case, our_clearing
from benchmarks.markets import rts_day, with_transactions
from benchmarks.suites.clearing import PEGASE_1354

ROLLING = replace(PEGASE_1354, batteries=30, outages="all").asking(window=24, overlap=12, cyclic="window")


def rolling(days: int) -> Outcome:
    long, short = compare(*((our_clearing, replace(ROLLING, hours=24 * n)) for n in (days, days // 4)))
    growth = long.seconds / short.seconds
    return Outcome(long, short, f"{growth:.1f} times a quarter of it", long.gigabytes < 4 and growth < 5)


def committed_118() -> pypsa.Network:
    n, table, _ = Case("case118_ieee", transactions=50, commitment=True).build()
    return with_transactions(n, table)


def search(
    market: Callable[[], pypsa.Network], outages: str | None, seconds: float, gap: float
) -> Callable[[], float]:
    n = market()
    return lambda: n.gtsp.clear(outages=outages, time_limit=seconds, mip_rel_gap=gap).attrs["gap"]


def to_gap(market: Callable[[], pypsa.Network], outages: str | None, seconds: float, gap: float) -> Outcome:
    ours = measure(search, market, outages, seconds, gap)
    return Outcome(ours, None, f"a gap of {ours.value:.2%}", ours.value <= gap)


BENCHMARKS = [
    Benchmark(
        "case1354_pegase, 8,760 h, 30 batteries, all outages, windows of 24 + 12 h",
        "under 4 GB, linear in hours",
        partial(rolling, 365),
    ),
    Benchmark(
        "case118_ieee, 24 h, commitment, all outages",
        "a gap of 2% in 60 s",
        partial(to_gap, committed_118, "all", 60, 0.02),
    ),
    Benchmark(
        "RTS-GMLC, 24 h, commitment, piecewise costs",
        "a gap of 0.5% in 50 s",
        partial(to_gap, rts_day, None, 50, 0.005),
        needs_networks=True,
    ),
]
