"""Day-ahead markets and the real-time networks that follow them."""

import numpy as np
import pandas as pd
import pypsa
from numpy.testing import assert_allclose

from tests.markets import network, random_grid

EXACT = {"mip_rel_gap": 0.0}
IN_ENERGY = ("generators", "storage_units", "stores", "links", "processes", "loads")
IN_ENERGY += ("bids", "transactions", "virtual_bids")


def finer(n: pypsa.Network, parts=2):
    """A copy of an hourly network, with each hour cut into parts that keep its values."""
    actual = n.copy()
    actual.set_snapshots(
        pd.date_range(n.snapshots[0], periods=parts * len(n.snapshots), freq=f"{60 // parts}min")
    )
    actual.snapshot_weightings = actual.snapshot_weightings * 0.0 + 1 / parts
    for c in n.components:
        for key, series in c.dynamic.items():
            actual.c[c.name].dynamic[key] = series.reindex(actual.snapshots, method="ffill")
    return actual


def one_unit(load, **unit):
    """One bus, with a committable unit that costs 20 and a source that costs 100."""
    n = network(len(load))
    n.add("Bus", "A")
    n.add("Load", "town", bus="A", p_set=load)
    n.add("Generator", "dear", bus="A", p_nom=1000, marginal_cost=100)
    unit = {"p_nom": 100, "p_min_pu": 0.4, "marginal_cost": 20} | unit
    n.add("Generator", "unit", bus="A", committable=True, **unit)
    return n


def with_forecast(seed, hours=3):
    """A congested grid with wind, a battery, and committable units, of which one starts fast."""
    n, rng = random_grid(seed, hours, buses=5), np.random.default_rng([seed, 29])
    buses = n.buses.index
    n.add(
        "Generator",
        buses,
        " sink",
        bus=buses,
        p_nom=200,
        p_min_pu=-1,
        p_max_pu=0,
        marginal_cost=-rng.uniform(5, 9, 5),
    )
    n.add("Generator", "wind", bus="a4", p_nom=60, p_max_pu=rng.uniform(0.2, 1, hours), marginal_cost=0.5)
    for name, cost in {"slow": 8, "other": 25, "fast": 65}.items():
        n.add(
            "Generator",
            name,
            bus=rng.choice(buses),
            committable=True,
            p_nom=rng.uniform(40, 70),
            p_min_pu=rng.uniform(0.2, 0.5),
            marginal_cost=cost + rng.uniform(0, 9),
            start_up_cost=rng.uniform(10, 90),
            stand_by_cost=rng.uniform(0, 90),
            up_time_before=rng.integers(2),
            **{f"ramp_limit_{way}": rng.uniform(0.15, 0.3) for way in ("up", "down")},
        )
    n.gtsp.add("Commitment", "fast", unit="fast", fast_start=True)
    sizes = {"p_nom": 12, "max_hours": 3, "state_of_charge_initial": rng.uniform(5, 30)}
    n.add("StorageUnit", "battery", bus="a2", efficiency_store=0.9, marginal_cost=1.0, **sizes)
    ends = {"source": ["a4", None, "a0"], "sink": [None, "a1", "a3"]}
    n.gtsp.add("VirtualBid", ["inc", "dec", "utc"], **ends, mw=9, price=rng.uniform([5, 30, 0], [25, 70, 9]))
    return n


def what_happened(n, seed, parts=2):
    """Other loads and wind, and a forced outage of a line and of a unit."""
    actual, rng = finer(n, parts), np.random.default_rng([seed, 30])
    count = len(actual.snapshots)
    actual.loads_t.p_set *= rng.uniform(0.7, 1.9, actual.loads_t.p_set.shape)
    actual.generators_t.p_max_pu["wind"] = rng.uniform(0, 1, count)
    actual.generators_t.p_max_pu["slow"] = 1.0 * (np.arange(count) != rng.integers(count))
    actual.storage_units.loc["battery", ["state_of_charge_initial", "p_min_pu"]] = 0.0, -rng.uniform(0.2, 1)
    actual.gtsp.add("PlannedOutage", "trip", branch="L1", out=np.arange(count) >= rng.integers(count))
    return actual


def assert_cash_adds_up(s, day_ahead, real_time):
    """All that is paid is received, and each market's own sums are met."""

    def total(variable, *groups):
        return sum(s[group][variable].sum("name") for group in groups)

    def same(first, second):
        assert_allclose(first, second, atol=1e-5)

    totals, payers = s.totals, ("loads", "bids", "transactions")
    same(total("day_ahead", *IN_ENERGY), -totals.day_ahead_rent - totals.contingency_charges)
    same(total("balancing", *IN_ENERGY), -totals.balancing_congestion)
    same(
        total("reserve_charge", *payers),
        total("day_ahead", "reserve_offers") + total("balancing", "reserve_offers"),
    )
    same(total("reserve_charge", *payers), totals.reserve_payment)
    same(total("uplift_charge", *payers), s.uplift.payment.sum("name"))
    same(totals.day_ahead_rent.sum("snapshot"), day_ahead.totals.congestion_rent.sum("snapshot"))
    # What all gain together is the welfare of what happened.
    offers = ("reserve_offers", "capacity_offers", "branch_offers", "phase_shifters")
    kept = totals.day_ahead_rent + totals.balancing_congestion + totals.contingency_charges
    lost = real_time.totals.penalty_cost + real_time.totals.shortage_cost
    lost = lost + (real_time.links.cost * real_time.links.transmission).sum("name")
    same(
        total("profit", *IN_ENERGY, *offers)
        + kept
        - totals.reserve_payment
        - totals.transmission_payment
        - lost,
        real_time.totals.welfare,
    )
