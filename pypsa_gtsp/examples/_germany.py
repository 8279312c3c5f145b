"""A sketch of Germany, for zonal markets."""

import numpy as np
import pandas as pd
import pypsa

# Longitude, latitude, and the peak load in MW.
_BUSES = {
    "Hamburg": (10.0, 53.6, 9000),
    "Berlin": (13.4, 52.5, 7000),
    "Hanover": (9.7, 52.4, 7000),
    "Leipzig": (12.4, 51.3, 6000),
    "Cologne": (7.0, 50.9, 17000),
    "Frankfurt": (8.7, 50.1, 9000),
    "Stuttgart": (9.2, 48.8, 9000),
    "Munich": (11.6, 48.1, 11000),
}
_LINES = {
    "Hamburg-Berlin": 5000,
    "Hamburg-Hanover": 11000,
    "Berlin-Leipzig": 8000,
    "Hanover-Leipzig": 5000,
    "Hanover-Cologne": 9000,
    "Hanover-Frankfurt": 5000,
    "Cologne-Frankfurt": 7000,
    "Leipzig-Munich": 5000,
    "Frankfurt-Stuttgart": 8000,
    "Stuttgart-Munich": 5000,
}
# MW, and the cost per MWh.
_PLANTS = {
    "Hamburg wind": (30000, 0),
    "Berlin wind": (14000, 1),
    "Munich solar": (14000, 0.5),
    "Leipzig lignite": (10000, 35),
    "Cologne lignite": (10000, 40),
    "Hanover coal": (8000, 60),
    "Stuttgart coal": (7000, 70),
    "Cologne gas": (14000, 85),
    "Frankfurt gas": (9000, 95),
    "Munich gas": (10000, 105),
}


def germany() -> pypsa.Network:
    """Return a windy day on eight buses, in four snapshots of six hours. All numbers are made up.

    The wind is in the north and much of the load in the south. Two columns of the buses can serve as zones:
    `half` is north or south, and `region` is north, west or south.
    """
    n = pypsa.Network(name="A sketch of Germany")
    n.set_snapshots(pd.date_range("2025-03-03", periods=4, freq="6h"))
    n.snapshot_weightings[:] = 6.0
    buses = pd.DataFrame(_BUSES, ["x", "y", "peak"]).T
    n.add("Bus", buses.index, x=buses.x, y=buses.y, v_nom=380.0)
    n.buses["half"] = ["north"] * 5 + ["south"] * 3
    n.buses["region"] = ["north"] * 4 + ["west"] * 2 + ["south"] * 2
    n.add("Load", buses.index, bus=buses.index, p_set=np.outer([0.7, 0.9, 0.95, 1.0], buses.peak))
    start, end = zip(*(name.split("-") for name in _LINES), strict=True)
    n.add("Line", list(_LINES), bus0=start, bus1=end, s_nom=list(_LINES.values()), x=10.0)
    mw, cost = zip(*_PLANTS.values(), strict=True)
    bus, carrier = zip(*map(str.split, _PLANTS), strict=True)
    n.add("Generator", list(_PLANTS), bus=bus, carrier=carrier, p_nom=mw, marginal_cost=cost)
    wind, sun = [0.9, 0.85, 0.8, 0.6], [0.0, 0.3, 0.5, 0.0]
    weather = {"Hamburg wind": wind, "Berlin wind": wind, "Munich solar": sun}
    n.generators_t.p_max_pu = pd.DataFrame(weather, n.snapshots).rename_axis(columns="name")
    return n
