"""Small markets for tests: seeded random ones, and one to work by hand."""

import numpy as np
import pandas as pd
import pypsa

import pypsa_gtsp  # noqa: F401

_EMPTY = pypsa.Network()


def network(hours=1):
    n = _EMPTY.copy()
    n.set_snapshots(pd.date_range("2025-01-06", periods=hours, freq="h"))
    return n


def triangle(hours=1):
    """Equal reactances, so A to B sends 2/3 over AB. Its 60 MW lets 90 MW through.

    The load of 120 takes 90 from A at 10 and 30 from B at 40. C costs 25, and AB's limit 45.
    """
    n = network(hours)
    n.add("Bus", ["A", "B", "C"])
    n.add("Line", ["AB", "AC", "CB"], bus0=list("AAC"), bus1=list("BCB"), x=0.1, r=1e-4, s_nom=[60, 200, 200])
    n.add("Generator", ["cheap", "dear"], bus=["A", "B"], p_nom=300, marginal_cost=[10, 40])
    n.add("Load", "town", bus="B", p_set=120)
    return n


def two_buses(load=400, hours=1, **line):
    """Power costs 10 at A and 40 at B, where the load is. With `line`, a line AB joins them."""
    n = network(hours)
    n.add("Bus", ["A", "B"])
    n.add("Generator", ["ga", "gb"], bus=["A", "B"], p_nom=1000, marginal_cost=[10, 40])
    n.add("Load", "d", bus="B", p_set=load)
    if line:
        n.add("Line", "AB", bus0="A", bus1="B", x=0.1, **line)
    return n


def random_grid(seed, hours=2, buses=7, islands=1):
    """A pool that always clears. Each island has a ring, a chord, a parallel line and a spur."""
    rng, n = np.random.default_rng(seed), network(hours)
    names = [f"{chr(97 + island)}{k}" for island in range(islands) for k in range(buses)]
    pairs = [(k, (k + 1) % (buses - 1)) for k in range(buses - 1)] + [(0, 2), (1, 0), (1, buses - 1)]
    ends = np.array(names)[np.concatenate([np.array(pairs) + buses * island for island in range(islands)])]
    n.add("Bus", names, v_nom=20.0)
    count = len(ends)
    sizes = {
        "x": rng.uniform(0.2, 1, count),
        "r": rng.uniform(0.01, 0.05, count),
        "s_nom": rng.uniform(25, 70, count),
    }
    n.add("Line", [f"L{k}" for k in range(count)], bus0=ends[:, 0], bus1=ends[:, 1], **sizes)
    n.add(
        "Generator",
        [f"G{bus}" for bus in names] + [f"shed {bus}" for bus in names],
        bus=names * 2,
        p_nom=np.r_[rng.uniform(5, 120, len(names)), np.full(len(names), 500)],
        marginal_cost=np.r_[rng.uniform(5, 60, len(names)), rng.uniform(200, 300, len(names))],
    )
    n.add("Load", names, bus=names, p_set=rng.uniform(5, 50, (hours, len(names))))
    return n


def random_market(seed, hours=2, quadratic=False, **grid):
    """A random grid with a hub, bids, transactions of every curve, and rights."""
    n, rng = random_grid(seed, hours, **grid), np.random.default_rng([seed, 1])
    buses = list(n.buses.index[n.buses.index.str.startswith("a")])
    n.gtsp.add("Hub", "hub", weights=dict(zip(buses[:3], rng.uniform(1, 3, 3), strict=True)))

    def path(count):
        source, sink = np.array([rng.choice([*buses, "hub"], 2, replace=False) for _ in range(count)]).T
        return {"source": source, "sink": sink}

    def curve(count, top):
        return {
            "mw": rng.uniform(3, 25, (hours, count)),
            "price": rng.uniform(1, top, (hours, count)),
            "price_quadratic": -rng.uniform(0.05, 0.5, count) * quadratic,
        }

    n.gtsp.add("Bid", ["B0", "B1"], bus=rng.choice(buses, 2), **curve(2, 80))
    n.gtsp.add(
        "Bid", "B2", bus=rng.choice(buses), blocks=[(8, rng.uniform(50, 90)), (9, rng.uniform(10, 50))]
    )
    n.gtsp.add("Transaction", ["T0", "T1", "T2"], **path(3), **curve(3, 25))
    n.gtsp.add("Transaction", ["T3"], **path(1), blocks=[(6, rng.uniform(10, 30)), (7, rng.uniform(0, 10))])
    n.gtsp.add("FTR", ["F0", "F1"], **path(2), mw=rng.uniform(5, 60, 2), hedge=["obligation", "option"])
    return n


def plain_optimum(n, transactions=None, **options):
    """Solve a copy with PyPSA alone, with each row of a table as a Link from its sink to its source."""
    n = n.copy()
    if transactions is not None:
        t = transactions
        n.add("Link", t.index, bus0=t.sink, bus1=t.source, p_nom=t.mw, marginal_cost=-t.price)
    options = {"include_objective_constant": False} | options
    assert n.optimize(io_api="direct", log_to_console=False, **options) == ("ok", "optimal")
    return n


def net_welfare(r):
    welfare = r.totals.welfare
    return float((welfare * welfare.coords.get("probability", 1.0)).sum() - r.totals.capital_cost)


def assert_verified(n, r):
    checks = n.gtsp.verify(r, detail=True)
    assert checks.ok.all(), checks[~checks.ok].to_string()
