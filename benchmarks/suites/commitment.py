"""Unit commitment under outages: published instances, RTS-GMLC and grids of PGLib."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

import pypsa_gtsp as gtsp
from benchmarks.harness import Benchmark, Outcome, compare, measure
from benchmarks.jobs import Case
from benchmarks.markets import NETWORKS, rts_gmlc, with_transactions

PUBLISHED_COSTS = {
    "case118-2017-02-01": 5_766_283.50,
    "case300-2017-02-01": 19_779_491.78,
    "case1354pegase-2017-02-01": 19_112_529.57,
    "case1354pegase-2017-08-01": 26_172_640.74,
    "case1888rte-2017-02-01": 26_398_412.55,
    "case2848rte-2017-02-01": 27_554_651.36,
    "ca-2014-09-01_reserves_3": 48_408.90,
    "rts_gmlc-2020-07-06": 3_729_149.54,
}
"""The best that UnitCommitment.jl's benchmark found, with Gurobi."""
FORTNIGHT = "2020-07-05", "2020-07-18"


def instance(name: str) -> Callable[[], tuple[float, float]]:
    n = gtsp.read_unit_commitment(Path(os.environ[NETWORKS]) / "unit-commitment" / f"{name}.json.gz")

    def clear() -> tuple[float, float]:
        r = n.gtsp.clear(outages="listed", time_limit=240, mip_rel_gap=1e-3)
        return -float(r.totals.welfare.sum()), r.attrs["gap"]

    return clear


def against_published(name: str) -> Outcome:
    ours = measure(instance, name)
    above, gap = ours.value[0] / PUBLISHED_COSTS[name] - 1, ours.value[1]
    return Outcome(ours, None, f"{above:+.3%}, with a gap of {gap:.2%}", above <= 3e-3 and ours.gigabytes < 4)


def search(case: Case) -> Callable[[], float]:
    n = with_transactions(*case.build()[:2])
    return lambda: n.gtsp.clear(outages="all", **dict(case.options)).attrs["gap"]


def to_gap(case: Case, gap: float) -> Outcome:
    ours = measure(search, case.asking(time_limit=60, mip_rel_gap=gap))
    return Outcome(ours, None, f"a gap of {ours.value:.2%}", ours.value <= gap)


def rolling(reserves: bool) -> Callable[[], float]:
    n = rts_gmlc(*FORTNIGHT, reserves)
    return lambda: n.gtsp.clear(window=24, overlap=12, mip_rel_gap=5e-3).attrs["gap"]


def cost_of_reserves() -> Outcome:
    ours, without = compare((rolling, True), (rolling, False))
    ratio = ours.seconds / without.seconds
    return Outcome(ours, without, f"{ratio:.2f} times", ratio <= 2)


def with_statuses_of_plexos(as_limits: bool) -> Callable[[], float]:
    """PLEXOS's starts pass the ramp limits, so those are left out."""
    n = rts_gmlc(*FORTNIGHT, reserves=False)
    file = Path(os.environ[NETWORKS]) / "rts-gmlc" / "plexos" / "commitment.csv"
    units = n.generators[n.generators.committable]
    on = pd.read_csv(file, index_col=0, parse_dates=True)[units.index]
    n.generators[n.generators.filter(like="ramp_limit").columns] = float("nan")
    if not as_limits:
        return lambda: float(n.gtsp.clear(commitment=on).generators.p.sum())
    n.gtsp.remove("Commitment", n.gtsp.table("Commitment").index)
    n.generators["committable"] = False
    for limit in ("p_min_pu", "p_max_pu"):
        n.generators_t[limit] = n.generators_t[limit].join(on * units[limit])
    return lambda: float(n.gtsp.clear().generators.p.sum())


def cost_of_fixed_statuses() -> Outcome:
    ours, as_limits = compare((with_statuses_of_plexos, False), (with_statuses_of_plexos, True))
    ratio = ours.seconds / as_limits.seconds
    return Outcome(ours, as_limits, f"{ratio:.2f} times", ratio <= 2)


BENCHMARKS = [
    *(
        Benchmark(
            f"{name} of UnitCommitment.jl, a gap of 0.1% or 240 s",
            "within 0.3% of the best published cost, under 4 GB",
            partial(against_published, name),
            needs_networks=True,
        )
        for name in PUBLISHED_COSTS
    ),
    Benchmark(
        "RTS-GMLC, 14 days with reserves, windows of 24 + 12 h, a gap of 0.5%",
        "at most twice our time without reserves",
        cost_of_reserves,
        needs_networks=True,
    ),
    Benchmark(
        "RTS-GMLC, 14 days with the statuses of PLEXOS",
        "at most twice our time with the statuses as limits of output",
        cost_of_fixed_statuses,
        needs_networks=True,
    ),
    Benchmark(
        "case118_ieee, 24 h, commitment, all outages",
        "a gap of 2% in 60 s",
        partial(to_gap, Case("case118_ieee", transactions=50, commitment=True), 0.02),
    ),
    Benchmark(
        "case1354_pegase, 24 h, commitment, all outages at a penalty",
        "a gap of 1% in 60 s",
        partial(to_gap, Case("case1354_pegase", transactions=50, commitment=True).asking(penalty=2000), 0.01),
    ),
]
