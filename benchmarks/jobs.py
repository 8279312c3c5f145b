"""The two clearings that the benchmarks are measured against."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from benchmarks.markets import pglib_market, plain_pypsa_welfare, scigrid_market, with_transactions


@dataclass(frozen=True)
class Case:
    grid: str
    hours: int = 24
    transactions: int = 0
    outages: int | str = 0
    """How many lines may fail, or "all"."""
    quadratic: bool = False

    def build(self) -> tuple[pypsa.Network, pd.DataFrame, list[str]]:
        if self.grid == "scigrid":
            n, table = scigrid_market(self.transactions, shedding=bool(self.outages))
        else:
            n, table = pglib_market(self.grid, self.hours, self.transactions, self.quadratic)
        lines = lines_in_loops(n) if self.outages else []
        if isinstance(self.outages, int):
            lines = [lines[k] for k in np.linspace(0, len(lines) - 1, self.outages, dtype=int)]
        return n, table, lines


def lines_in_loops(n: pypsa.Network) -> list[str]:
    ends = pd.concat([n.lines, n.transformers])[["bus0", "bus1"]].to_numpy().tolist()
    bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(ends))))
    return [name for name, pair in zip(n.lines.index, ends, strict=False) if frozenset(pair) not in bridges]


def our_clearing(case: Case) -> Callable[[], float]:
    n, table, lines = case.build()
    with_transactions(n, table)
    return lambda: float(n.gtsp.clear(outages=[("Line", line) for line in lines]).totals.welfare.sum())


def plain_clearing(case: Case) -> Callable[[], float]:
    n, table, lines = case.build()
    return lambda: plain_pypsa_welfare(n, table, lines)
