"""Optimal switching: the time to a gap of 0.1%."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.harness import Benchmark, Outcome, measure
from benchmarks.jobs import Case, lines_in_loops
from benchmarks.markets import with_transactions

GAP = 1e-3
TIME_LIMIT = 300
SWITCHABLE = 20


def switching(hours: int, switch_cost: float) -> Callable[[], tuple[float, float]]:
    """Offer the lines in loops that are most loaded without switching, where it has most to gain."""
    n, table, _ = Case("case118_ieee", hours, transactions=50).build()
    plain = with_transactions(n, table).gtsp.clear()
    loading = (n.lines_t.p0.abs().max() / n.lines.s_nom)[lines_in_loops(n)]
    lines = loading.index[np.argsort(-loading.round(6).to_numpy(), kind="stable")[:SWITCHABLE]]
    n.gtsp.add("BranchOffer", lines, branch=lines, switch_cost=switch_cost)

    def clear() -> tuple[float, float]:
        r = n.gtsp.clear(solver_options={"mip_rel_gap": GAP, "time_limit": TIME_LIMIT})
        return r.attrs["gap"], float((r.totals.welfare - plain.totals.welfare).sum())

    return clear


def to_gap(hours: int, switch_cost: float = 0.0) -> Outcome:
    ours = measure(switching, hours, switch_cost)
    gap, gain = ours.value
    return Outcome(ours, None, f"a gap of {gap:.3%}, welfare up by {gain:,.0f}", gap <= GAP)


BENCHMARKS = [
    Benchmark(f"case118_ieee, {hours} h, 50 transactions, 20 switchable lines{more}", "a gap of 0.1%", run)
    for hours, more, run in (
        (1, "", partial(to_gap, 1)),
        (24, "", partial(to_gap, 24)),
        (24, ", 10 a switch", partial(to_gap, 24, 10.0)),
    )
]
