"""The worked cases of tests/data/security.json, as networks."""

import json
from pathlib import Path

from tests.markets import network

CASES = json.loads((Path(__file__).parents[1] / "data" / "security.json").read_text())


def grid_of(case, hours=1):
    n = network(hours)
    n.add("Bus", ["A", "B", "C"])
    for bus0, bus1, x, s_nom in case["lines"]:
        n.add("Line", bus0 + bus1, bus0=bus0, bus1=bus1, x=x, r=1e-4, s_nom=s_nom)
    return n


def with_lost_generator(hours=1):
    """When `lost` trips, `far` picks up 3/4, so each MW of `lost` then adds 1/2 MW to AB."""
    case = CASES["generator_outage"]
    n = grid_of(case, hours)
    for name, attributes in case["generators"].items():
        n.add("Generator", name, **attributes)
    for bus, mw in case["loads"].items():
        n.add("Load", bus, bus=bus, p_set=mw)
    n.gtsp.add("Rating", n.lines.index, branch=n.lines.index, emergency_mw=case["emergency_mw"])
    n.gtsp.add("Contingency", "trip", **case["Contingency"])
    return n
