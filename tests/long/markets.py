"""Markets of several windows, and the comparison of two results."""

import numpy as np
import pandas as pd
import xarray as xr

from tests.markets import network, random_market


def town(demand, price):
    n = network(len(demand))
    n.add("Bus", "b")
    n.add("Load", "town", bus="b", p_set=demand)
    n.add("Generator", "gas", bus="b", p_nom=100, marginal_cost=price)
    return n


def independent(hours=6):
    """Oversold rights, so that they are prorated, and a trade that is due uplift."""
    n = random_market(3, hours=hours, buses=5)
    ends = {"source": ["a0", "a3", "a1"], "sink": ["a3", "a0", "a4"]}
    n.gtsp.add(
        "FTR", ["out", "back", "far"], **ends, mw=5000, hedge="option", owner=["x", "y", "x"], premium=1
    )
    n.gtsp.add("Transaction", "whole", source="a0", sink="a4", mw=12, price=6, all_or_nothing=True)
    return n


def rolling(hours=6):
    n = independent(hours)
    unit = {
        "committable": True,
        "p_min_pu": 0.6,
        "start_up_cost": 40,
        "shut_down_cost": 7,
        "stand_by_cost": 9,
    }
    times = {"min_up_time": 3, "min_down_time": 2, "up_time_before": 0, "ramp_limit_up": 0.2}
    costs = pd.DataFrame(
        {"base": np.resize([8, 9, 99, 97, 95], hours), "peak": 25.3}, n.snapshots, dtype=float
    )
    n.add("Generator", ["base", "peak"], bus=["a3", "a0"], p_nom=50, marginal_cost=costs, **unit, **times)
    losses = {"efficiency_store": 0.9, "standing_loss": 0.01, "marginal_cost": 0.3}
    n.add("StorageUnit", "S", bus="a1", p_nom=5, max_hours=6, state_of_charge_initial=22, inflow=1, **losses)
    return n


def assert_alike(found, expected):
    assert list(found.children) == list(expected.children)
    assert found.attrs.keys() == expected.attrs.keys()
    assert {**found.attrs, "gap": 0} == {**expected.attrs, "gap": 0}
    for name in expected.children:
        own, other = found[name].to_dataset().compute(), expected[name].to_dataset().compute()
        assert [(key, each.attrs) for key, each in own.items()] == [
            (k, each.attrs) for k, each in other.items()
        ]
        xr.testing.assert_allclose(own, other, rtol=1e-7, atol=1e-6)
