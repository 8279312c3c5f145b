"""Explaining a month of rights against clearing it, and what the check for uniqueness adds."""

from __future__ import annotations

import time
from collections.abc import Callable
from unittest.mock import patch

import numpy as np
import pandas as pd
import pypsa

from benchmarks.harness import Benchmark, Outcome, compare, measure
from benchmarks.markets import pglib_market, random_transactions, with_transactions
from pypsa_gtsp.clearing import nodal
from pypsa_gtsp.clearing.uniqueness import UniquenessCheck

RIGHTS = 10_000
MARKET = "case1354_pegase, 720 h, all 1,430 outages, 200 transactions, 10,000 FTRs"


def market(hours: int = 720) -> pypsa.Network:
    """Rights run from generators to loads, drawn by size, and a fifth of them are options."""
    n, table = pglib_market("case1354_pegase", hours, transactions=200)
    is_shedding = n.generators.index.str.endswith("shed")
    capacity, peak = (
        n.generators[own].set_index("bus").p_nom.clip(lower=0) for own in (~is_shedding, is_shedding)
    )
    rights = random_transactions(np.random.default_rng(0), 2 * RIGHTS, capacity, peak).head(RIGHTS)
    hedge = pd.Series(np.where(np.arange(RIGHTS) % 5, "obligation", "option"), rights.index)
    n.gtsp.add("FTR", rights.index, **rights.drop(columns="price"), hedge=hedge)
    return with_transactions(n, table)


def our_clearing(hours: int = 720) -> Callable[[], float]:
    """Returns the time that the check adds, as a share of the rest. Two runs would differ by more."""
    n, spent = market(hours), []

    def timed(function: Callable[..., object]) -> Callable[..., object]:
        def call(*arguments: object) -> object:
            start = time.perf_counter()
            found = function(*arguments)
            spent.append(time.perf_counter() - start)
            return found

        return call

    def clear() -> float:
        start = time.perf_counter()
        with (
            patch.object(nodal, "uniqueness_check", timed(nodal.uniqueness_check)),
            patch.object(UniquenessCheck, "__call__", timed(UniquenessCheck.__call__)),
        ):
            n.gtsp.clear(outages="all")
        if len(spent) < 2:
            raise RuntimeError("The check did not run in this process.")
        return sum(spent) / (time.perf_counter() - start - sum(spent))

    return clear


def our_explanation(hours: int = 720) -> Callable[[], float]:
    """The peak of memory includes the clearing and its result."""
    n = market(hours)
    result = n.gtsp.clear(outages="all")

    def explain() -> float:
        total = float(n.gtsp.explain(result, kind="FTR").contribution.sum())
        if not np.isclose(total, result.totals.ftr_payoff.sum(), rtol=1e-8):
            raise RuntimeError("The contributions do not add up to the payoffs.")
        return total

    return explain


def explanation() -> Outcome:
    ours, clearing = compare((our_explanation,), (our_clearing,))
    figure = f"{ours.seconds / clearing.seconds:.2f} of that time, {ours.gigabytes:.2f} GB"
    return Outcome(ours, clearing, figure, ours.seconds < clearing.seconds and ours.gigabytes < 2)


def uniqueness() -> Outcome:
    ours = measure(our_clearing)
    return Outcome(ours, None, f"{ours.value:.1%} more time", ours.value <= 0.1)


BENCHMARKS = [
    Benchmark(f"{MARKET}: explain", "faster than its clearing, under 2 GB", explanation),
    Benchmark(f"{MARKET}: the check for uniqueness", "adds at most 10% to the clearing", uniqueness),
]
