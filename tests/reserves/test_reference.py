"""Worked cases: the three-bus example of MOST, and two that were found by enumeration and by hand."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.markets import assert_verified, network

CASES = json.loads((Path(__file__).parents[1] / "data" / "reserves.json").read_text())


def market(case):
    n = network()
    lines = case.get("lines", [])
    n.add("Bus", sorted({bus for line in lines for bus in line[:2]}) or ["A"])
    for bus0, bus1, x, s_nom in lines:
        n.add("Line", bus0 + bus1, bus0=bus0, bus1=bus1, x=x, s_nom=s_nom)
    for name, attributes in case["generators"].items():
        n.add("Generator", name, **{"bus": "A", "up_time_before": 0} | attributes)
    if "load" in case:
        n.add("Load", "load", bus="A", p_set=case["load"][0])
    for kind in ("Bid", "Reserve"):
        for name, attributes in case.get(kind, {}).items():
            n.gtsp.add(kind, name, **attributes)
    for offer in case["ReserveOffer"]:
        n.gtsp.add("ReserveOffer", f"{offer['unit']} {offer['reserve']}", **offer)
    return n


@pytest.mark.parametrize("engine", ["lazy", "full"])
@pytest.mark.parametrize("name", CASES)
@pytest.mark.quick_cases("*-lazy")
def test_the_worked_cases(name, engine):
    n, want = market(CASES[name]), CASES[name]["want"]
    r = n.gtsp.clear(engine=engine)
    found = {
        "welfare": r.totals.welfare,
        "p": r.generators.p,
        "lmp": r.buses.lmp,
        "held": r.reserve_offers.p,
        "price": r.reserves.price.sel(name=list(want["price"])),
        "reserve_charge": r.loads.reserve_charge.sum() + r.bids.reserve_charge.sum(),
        "shortage": r.reserves.shortage,
        "shortage_cost": r.totals.shortage_cost,
    }
    for key, value in (want | {"price": list(want["price"].values())}).items():
        np.testing.assert_allclose(np.ravel(found[key]), value, atol=1e-6, err_msg=key)
    assert r.totals.reserve_payment.item() == pytest.approx(want["reserve_charge"])
    assert_verified(n, r)
