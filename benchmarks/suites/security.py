"""What the security rules and losses add to the time of `clear`, and the largest grids."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import pypsa

import pypsa_gtsp as gtsp
from benchmarks.harness import Benchmark, Outcome, compare, measure, require_equal
from benchmarks.jobs import Case, at_most, our_clearing
from benchmarks.markets import NETWORKS
from benchmarks.suites.clearing import PEGASE_1354

SECURE = replace(PEGASE_1354, outages="all")
MONTH = replace(PEGASE_1354, hours=744)
LOSSY = replace(PEGASE_1354, tangents=3)


def largest_grid() -> Outcome:
    ours = measure(
        our_clearing, Case("case9241_pegase", transactions=1000, outages="all").asking(penalty=2000)
    )
    return Outcome(ours, None, f"{ours.gigabytes:.2f} GB", ours.gigabytes < 2)


def many_binding_limits() -> Outcome:
    case = Case("case8387_pegase", as_it_comes=True)
    auto, full = compare((our_clearing, case), (our_clearing, case.asking(engine="full")))
    require_equal(auto, full)
    return Outcome(auto, full, f"{auto.seconds / full.seconds:.2f} times", auto.seconds <= 1.2 * full.seconds)


def texas_hour() -> pypsa.Network:
    """The case's own hour with its 3,734 contingencies, and a hub of its load."""
    folder = Path(os.environ[NETWORKS]) / "texas"
    n = gtsp.read_matpower(folder / "case_ACTIVSg2000.m", contingencies=folder / "contab_ACTIVSg2000.m")
    n.gtsp.add("Hub", "load", weights=n.loads.groupby("bus").p_set.sum())
    return n


def texas_clearing() -> Callable[[], float]:
    n = texas_hour()
    return lambda: n.gtsp.clear(outages="listed", penalty=2000).totals.welfare.item()


def texas_capability() -> Callable[[], float]:
    n = texas_hour()
    base = n.gtsp.clear(outages="listed", penalty=2000)
    return lambda: n.gtsp.transfer_capability(n.buses.index, "load", base, outages="listed").mw.max().item()


def capability_of_every_bus() -> Outcome:
    ours, clearing = compare((texas_capability,), (texas_clearing,))
    ratio = ours.seconds / clearing.seconds
    return Outcome(ours, clearing, f"{ratio:.1f} times", ratio < 10 and ours.gigabytes < 2)


BENCHMARKS = [
    Benchmark(
        "case1354_pegase, 24 h, all outages, a penalty that is never paid",
        "at most 1.1 times our time with hard limits",
        partial(at_most, 1.1, SECURE.asking(penalty=1e6), SECURE, same_welfare=True),
    ),
    Benchmark(
        "case1354_pegase, 744 h, another planned outage each day",
        "at most twice our time without",
        partial(at_most, 2, replace(MONTH, daily_outages=True), MONTH),
    ),
    Benchmark(
        "case1354_pegase, 24 h, losses by 3 tangents",
        "at most 5 times our time without",
        partial(at_most, 5, LOSSY, PEGASE_1354),
    ),
    Benchmark(
        "case1354_pegase, 24 h, losses and all outages",
        "at most 4 times our time with losses alone",
        partial(at_most, 4, replace(LOSSY, outages="all"), LOSSY),
    ),
    Benchmark("case9241_pegase, 24 h, all outages, with a penalty", "under 2 GB", largest_grid),
    Benchmark("case8387_pegase as it comes, 1 h", "at most 1.2 times the full engine", many_binding_limits),
    Benchmark(
        "Texas, 1 h, 3,734 contingencies: transfer capability from each of 2,000 buses to the load",
        "less than 10 times that hour's clearing, under 2 GB",
        capability_of_every_bus,
        needs_networks=True,
    ),
]
