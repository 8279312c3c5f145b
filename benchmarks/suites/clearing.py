"""`clear` against plain PyPSA."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from benchmarks.harness import Benchmark, Outcome, compare, measure, require_equal
from benchmarks.jobs import Case, at_most, our_clearing, plain_clearing

PEGASE_1354 = Case("case1354_pegase", transactions=300)
GOC_2000 = Case("case2000_goc", transactions=300)


def faster(case: Case, times: float, memory_share: float = float("inf")) -> Outcome:
    ours, plain = compare((our_clearing, case), (plain_clearing, case))
    require_equal(ours, plain)
    speed, memory = plain.seconds / ours.seconds, ours.gigabytes / plain.gigabytes
    return Outcome(
        ours,
        plain,
        f"{speed:.1f}x as fast, {memory:.2f} of the memory",
        speed >= times and memory <= memory_share,
    )


def secure_in_the_time_of_insecure() -> Outcome:
    ours, plain = compare((our_clearing, replace(PEGASE_1354, outages="all")), (plain_clearing, PEGASE_1354))
    require_equal(measure(our_clearing, PEGASE_1354), plain)
    return Outcome(
        ours, plain, f"{ours.seconds / plain.seconds:.2f} of that time", ours.seconds <= plain.seconds
    )


def large_grid() -> Outcome:
    ours = measure(our_clearing, Case("case9241_pegase", transactions=1000))
    return Outcome(ours, None, f"{ours.gigabytes:.2f} GB", ours.gigabytes < 3)


def a_year() -> Outcome:
    ours = [(our_clearing, replace(PEGASE_1354, hours=hours)) for hours in (2190, 8760)]
    quarter, year, plain = compare(*ours, (plain_clearing, PEGASE_1354))
    rate, growth = 365 * plain.seconds / year.seconds, year.seconds / quarter.seconds
    figure = f"{rate:.0f}x the rate, {year.gigabytes:.2f} GB, {growth:.1f} times the time of 2,190 h"
    return Outcome(year, plain, figure, rate >= 100 and year.gigabytes < 3 and growth < 5)


BENCHMARKS = [
    Benchmark(
        "case2869_pegase, 24 h, 500 transactions",
        "50x as fast, a fifth of the memory",
        partial(faster, Case("case2869_pegase", transactions=500), 50, 0.2),
    ),
    Benchmark(
        "case118_ieee, 24 h, 50 transactions, all 177 outages",
        "7x as fast",
        partial(faster, Case("case118_ieee", transactions=50, outages="all"), 7),
    ),
    Benchmark(
        "SciGRID with load shedding, 20 outages",
        "15x as fast",
        partial(faster, Case("scigrid", outages=20), 15),
        True,
    ),
    Benchmark("SciGRID, no outages", "1.5x as fast", partial(faster, Case("scigrid"), 1.5), True),
    Benchmark(
        "case1354_pegase, 24 h, 300 transactions, all 1,430 outages",
        "no slower than PyPSA with none",
        secure_in_the_time_of_insecure,
    ),
    Benchmark(
        "case2000_goc, 24 h, 300 transactions, quadratic",
        "at most twice our time with linear costs",
        partial(at_most, 2, replace(GOC_2000, quadratic=True), GOC_2000),
    ),
    Benchmark("case9241_pegase, 24 h, 1,000 transactions", "under 3 GB", large_grid),
    Benchmark(
        "case1354_pegase, 8,760 h, 300 transactions",
        "100x PyPSA's rate for 24 h, under 3 GB, linear in hours",
        a_year,
    ),
    Benchmark(
        "case1354_pegase, 24 h, 300 transactions, 30 cyclic batteries",
        "10x as fast",
        partial(faster, replace(PEGASE_1354, batteries=30), 10),
    ),
    Benchmark(
        "case14_ieee, 1 h, 5 transactions",
        "at most 1.3 times PyPSA's time",
        partial(faster, Case("case14_ieee", hours=1, transactions=5), 1 / 1.3),
    ),
]
