"""The two clearings that the benchmarks are measured against."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

import pypsa_gtsp as gtsp
from benchmarks import markets
from benchmarks.harness import Outcome, compare, require_equal
from benchmarks.markets import pglib_market, plain_pypsa_welfare, scigrid_market, with_transactions


@dataclass(frozen=True)
class Case:
    grid: str
    hours: int = 24
    transactions: int = 0
    outages: int | str = 0
    """How many lines may fail, or "all"."""
    quadratic: bool = False
    as_it_comes: bool = False
    """The case's own hour, with no load shedding."""
    batteries: int = 0
    ramp_limit: float = 0.0
    link_efficiencies: tuple[float, float] | None = None
    commitment: bool = False
    reserves: bool = False
    daily_outages: bool = False
    tangents: int = 0
    """Of each branch's losses."""
    options: tuple[tuple[str, Any], ...] = ()
    """Further arguments of `clear`."""

    def asking(self, **options: Any) -> Case:
        return replace(self, options=(*self.options, *options.items()))

    @property
    def losses(self) -> dict[str, Any]:
        return (
            {"transmission_losses": {"mode": "tangents", "segments": self.tangents}} if self.tangents else {}
        )

    def build(self) -> tuple[pypsa.Network, pd.DataFrame, list[str]]:
        if self.grid == "scigrid":
            n, table = scigrid_market(self.transactions, shedding=bool(self.outages))
        elif self.as_it_comes:
            n, table = gtsp.read_matpower(markets.pglib_path(self.grid)), pd.DataFrame()
        else:
            n, table = pglib_market(self.grid, self.hours, self.transactions, self.quadratic)
        if self.batteries:
            markets.add_batteries(n, self.batteries)
        if self.ramp_limit:
            markets.add_ramps(n, self.ramp_limit)
        if self.link_efficiencies:
            markets.add_link(n, self.link_efficiencies)
        if self.commitment:
            markets.add_commitment(n)
        if self.reserves:
            markets.add_reserves(n)
        if self.daily_outages:
            markets.add_daily_outages(n, lines_in_loops(n))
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
    options = {"outages": "all" if case.outages == "all" else [("Line", line) for line in lines]}
    return lambda: float(n.gtsp.clear(**options, **case.losses, **dict(case.options)).totals.welfare.sum())


def plain_clearing(case: Case) -> Callable[[], float]:
    n, table, lines = case.build()
    return lambda: plain_pypsa_welfare(n, table, lines, **case.losses)


def at_most(times: float, case: Case, simpler: Case, same_welfare: bool = False) -> Outcome:
    """Judge our time on a market by our time on a simpler one."""
    ours, baseline = compare((our_clearing, case), (our_clearing, simpler))
    if same_welfare:
        require_equal(ours, baseline)
    ratio = ours.seconds / baseline.seconds
    return Outcome(ours, baseline, f"{ratio:.2f} times", ratio <= times)
