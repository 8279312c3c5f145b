"""The FTR auction against plain PyPSA's market, and the settlement of a year."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

import pypsa_gtsp as gtsp
from benchmarks.harness import Benchmark, Outcome, compare, measure
from benchmarks.jobs import plain_clearing
from benchmarks.markets import pglib_market, random_transactions
from benchmarks.suites.clearing import PEGASE_1354

RIGHTS = 10_000
CLASSES = ("all", "on_peak", "off_peak", "peak_weekday", "peak_weekend", "night")
ZONES = ("America/New_York", "America/Chicago", "America/Los_Angeles")


def our_auction() -> Callable[[], float]:
    """Bids run from generators to loads, drawn by size, and add up to the peak load."""
    n, _ = pglib_market(PEGASE_1354.grid, hours=1, transactions=0)
    is_shedding = n.generators.index.str.endswith("shed")
    units, shedding = n.generators[~is_shedding], n.generators[is_shedding]
    capacity, peak = units.set_index("bus").p_nom.clip(lower=0), shedding.set_index("bus").p_nom / 1.2
    bids = random_transactions(np.random.default_rng(0), 2 * RIGHTS, capacity, peak).head(RIGHTS)
    bids["mw"] *= peak.sum() / bids.mw.sum()
    bids["hedge"] = np.where(np.arange(RIGHTS) % 5, "obligation", "option")
    n.gtsp.add("FTRBid", bids.index, **bids)
    return lambda: float(n.gtsp.auction_ftrs(outages="all").totals.value)


def our_settlement() -> Callable[[], float]:
    """Nearly every right has a calendar of its own, which is the dearest case."""
    rng, hours = np.random.default_rng(0), pd.date_range("2025-01-01", periods=8760, freq="h")
    prices = pd.DataFrame(rng.normal(0, 10, (len(hours), 1354)), hours).rename(columns=str)
    days = pd.Timestamp("2025-01-01") + pd.to_timedelta(rng.integers(0, 180, RIGHTS), "D")
    rights = {
        "source": rng.choice(prices.columns, RIGHTS),
        "sink": rng.choice(prices.columns, RIGHTS),
        "mw": rng.uniform(1, 50, RIGHTS),
        "hedge": np.where(np.arange(RIGHTS) % 5, "obligation", "option"),
        "start": days,
        "end": days + pd.to_timedelta(rng.integers(0, 180, RIGHTS), "D"),
        "time_of_use": rng.choice(CLASSES, RIGHTS),
        "timezone": rng.choice(ZONES, RIGHTS),
    }
    return lambda: float(gtsp.settle_ftrs(pd.DataFrame(rights), prices).total_payoff.sum())


def auction() -> Outcome:
    ours, plain = compare((our_auction,), (plain_clearing, PEGASE_1354))
    figure = f"{ours.seconds / plain.seconds:.2f} of that time, {ours.gigabytes:.2f} GB"
    return Outcome(ours, plain, figure, ours.seconds <= plain.seconds and ours.gigabytes < 3)


def settlement() -> Outcome:
    ours = measure(our_settlement)
    return Outcome(ours, None, f"{ours.gigabytes:.2f} GB", ours.gigabytes < 3)


BENCHMARKS = [
    Benchmark(
        "FTR auction on case1354_pegase, 1 h, 10,000 bids (2,000 options), all 1,430 outages",
        "no slower than PyPSA's 24 h market, under 3 GB",
        auction,
    ),
    Benchmark("10,000 FTRs settled over 8,760 h", "under 3 GB", settlement),
]
