"""Zonal markets to work by hand, and random ones."""

import numpy as np
import pandas as pd

from tests.markets import network, triangle


def zonal_triangle(hours=1, mw=100):
    """The border lets 100 MW through, and the grid 90."""
    n = triangle(hours)
    n.gtsp.add_zones({"A": "west", "C": "west", "B": "east"})
    n.gtsp.add("Border", "WE", zone0="west", zone1="east", mw=mw)
    return n


def three_nodes():
    """The case of the tests of WouterKoksNL/pypsa-fbmc, for one hour."""
    n = network()
    n.add("Bus", ["A", "B1", "B2"])
    n.add("Line", ["B1-A", "B2-A", "B1-B2"], bus0=["B1", "B2", "B1"], bus1=["A", "A", "B2"], x=1, s_nom=10)
    n.add("Generator", ["A", "B1", "B2"], bus=["A", "B1", "B2"], p_nom=12, marginal_cost=[400, 100, 200])
    n.add("Load", "A", bus="A", p_set=18)
    n.gtsp.add("Zone", ["a", "b"], weights=[{"A": 1}, {"B1": 0.8, "B2": 0.2}])
    return n


def in_three_zones(n, mw=40):
    """Cut the island "a" of a random grid in three with a ring of borders. Any other is one zone."""
    labels = pd.Series(
        [bus[0] + str(int(bus[1]) // 3 * (bus[0] == "a")) for bus in n.buses.index], n.buses.index
    )
    n.gtsp.add_zones(labels)
    n.gtsp.add("Border", ["01", "12", "20"], zone0=["a0", "a1", "a2"], zone1=["a1", "a2", "a0"], mw=mw)
    return np.unique(labels, return_inverse=True)[1]
