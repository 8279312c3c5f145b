"""A flow-based day with its redispatch, against the nodal clearing."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import networkx as nx
import pandas as pd
import pypsa

from benchmarks.harness import Benchmark, Outcome, compare
from benchmarks.jobs import Case, our_clearing
from benchmarks.markets import with_transactions
from benchmarks.suites.clearing import PEGASE_1354

CASE = replace(PEGASE_1354, outages="all")


def five_zones(n: pypsa.Network) -> pd.Series:
    """The five parts of the grid that are most tightly knit."""
    graph = nx.Graph(n.lines[["bus0", "bus1"]].to_numpy().tolist())
    parts = nx.community.greedy_modularity_communities(graph, cutoff=5, best_n=5)
    return pd.Series({bus: f"Z{number}" for number, part in enumerate(parts) for bus in part})


def our_flow_based_day(case: Case) -> Callable[[], float]:
    """The time includes the nodal base case, the generators' offers and their auction."""
    n, table, lines = case.build()
    with_transactions(n, table).gtsp.add_zones(five_zones(n))
    secure: dict[str, Any] = {"outages": [("Line", line) for line in lines]}

    def day() -> float:
        z = n.gtsp.clear_zonal("flow_based", frm=0.1, min_ram=0.7, **secure)
        n.gtsp.add_redispatch_offers(schedule=z)
        return float(n.gtsp.relieve(schedule=z, free_links=True, **secure).totals.cost.sum())

    return day


def a_day_in_the_time_of_five_clearings() -> Outcome:
    ours, nodal = compare((our_flow_based_day, CASE), (our_clearing, CASE))
    times = ours.seconds / nodal.seconds
    return Outcome(ours, nodal, f"{times:.2f} times", times <= 5)


BENCHMARKS = [
    Benchmark(
        "case1354_pegase, 24 h, 300 transactions, all 1,430 outages, five flow-based zones, redispatch",
        "at most 5 times our time to clear",
        a_day_in_the_time_of_five_clearings,
    )
]
