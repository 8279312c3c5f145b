"""`relieve` against `clear`."""

from __future__ import annotations

from collections.abc import Callable

from benchmarks.harness import Benchmark, Outcome, compare
from benchmarks.jobs import Case, our_clearing
from benchmarks.markets import with_transactions
from benchmarks.suites.clearing import PEGASE_1354


def our_relief(case: Case) -> Callable[[], float]:
    """Every generator offers its room. The time includes the clearing of the preferred schedule."""
    n, table, _ = case.build()
    with_transactions(n, table)
    n.gtsp.add_redispatch_offers(markup=1.0)
    return lambda: float(n.gtsp.relieve().totals.cost.sum())


def relief_in_the_time_of_three_clearings() -> Outcome:
    ours, clearing = compare((our_relief, PEGASE_1354), (our_clearing, PEGASE_1354))
    times = ours.seconds / clearing.seconds
    return Outcome(ours, clearing, f"{times:.2f} times", times <= 3 and ours.gigabytes < 2)


BENCHMARKS = [
    Benchmark(
        "case1354_pegase, 24 h, 300 transactions, adjustment auction",
        "at most 3 times our time to clear, under 2 GB",
        relief_in_the_time_of_three_clearings,
    )
]
