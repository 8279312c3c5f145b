"""Studies against one `clear` of the same market."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pypsa

from benchmarks.harness import Benchmark, Job, Outcome, compare
from benchmarks.jobs import Case, our_clearing
from benchmarks.markets import with_transactions

IEEE_118 = Case("case118_ieee", transactions=50)
PEGASE_1354 = Case("case1354_pegase", transactions=300)


def market(case: Case) -> pypsa.Network:
    n, table, _ = case.build()
    return with_transactions(n, table)


def price_sweep(case: Case) -> Callable[[], int]:
    """Sweep the bid of the transaction that pays most, from nothing to more than it ever pays."""
    n = market(case)
    paid = n.gtsp.clear().transactions.price_difference.max("snapshot")
    name, prices = paid.idxmax().item(), np.linspace(0, 1.5 * paid.max().item(), 100)
    return lambda: int(n.gtsp.sweep("Transaction", name, "price", prices).totals.feasible.sum())


def best_sites(case: Case) -> Callable[[], int]:
    n = market(case)
    return lambda: n.gtsp.screen("generation", mw=100, price=20, best=5).attrs["solved"]


def within(times: float, study: Job, case: Case) -> Outcome:
    ours, one = compare((study, case), (our_clearing, case))
    ratio = ours.seconds / one.seconds
    return Outcome(ours, one, f"{ratio:.1f} times, for {ours.value} solves", ratio <= times)


BENCHMARKS = [
    Benchmark(
        "case118_ieee, 24 h, 50 transactions, a sweep of one price over 100 points",
        "at most 3 times one clear",
        partial(within, 3, price_sweep, IEEE_118),
    ),
    Benchmark(
        "case1354_pegase, 24 h, 300 transactions, the best 5 sites for 100 MW",
        "at most 5 times one clear",
        partial(within, 5, best_sites, PEGASE_1354),
    ),
]
