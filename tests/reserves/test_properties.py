"""Seeded random markets with every type of unit, against an independent program."""

from itertools import product

import numpy as np
import pytest

from tests.markets import assert_verified, net_welfare
from tests.reserves.markets import random_reserve_market
from tests.reserves.oracle import Oracle

pytestmark = pytest.mark.filterwarnings("ignore:The price difference")

FEATURES = {
    "plain": {},
    "commitment": {"commitment": True},
    "expansion": {"expansion": True},
    "free": {"free": True},
    "free hours apart": {"free": True, "storage": False},
}
# Each seed takes another way through the code. Any extra_functionality calls for PyPSA's builder.
WAYS = [
    {"engine": "lazy"},
    {"engine": "full", "outages": ["L0", "L2"]},
    {"engine": "lazy", "outages": ["L1"], "extra_functionality": lambda n, snapshots: None},
    {"engine": "full"},
]


@pytest.mark.parametrize(
    ("feature", "seed"),
    [
        *product(["plain"], range(1, 5)),
        *product(["commitment", "expansion", "free"], (1, 2)),
        ("free hours apart", 0),
    ],
)
@pytest.mark.quick_cases("plain-4", "free-1")
def test_welfare_prices_and_least_reserve_agree_with_an_independent_program(feature, seed):
    n, options = random_reserve_market(seed, **FEATURES[feature]), WAYS[seed % len(WAYS)]
    oracle, r = Oracle(n, options.get("outages", ())), n.gtsp.clear(**options)
    assert net_welfare(r) == pytest.approx(oracle.welfare(), rel=1e-8)
    oracle.fix_statuses(r)
    lmp, shadow_price = r.buses.lmp.to_numpy(), r.reserves.shadow_price.to_numpy()
    assert oracle.welfare_of_price_takers(lmp, shadow_price) == pytest.approx(net_welfare(r), rel=1e-8)
    if feature == "plain":
        for ours, theirs in zip((lmp, shadow_price), oracle.prices(), strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-6)
    for name in r.reserves["name"].to_numpy():
        reached = r.reserves.shadow_price.sel(name=list(oracle.reachable(name)))
        np.testing.assert_allclose(r.reserves.price.sel(name=name), reached.sum("name"), atol=1e-9)
    assert r.reserve_offers.p.sum().item() == pytest.approx(oracle.least_reserve(), abs=1e-3)

    charged = sum(r[group].reserve_charge.sum("name") for group in ("loads", "bids", "transactions"))
    assert charged.sum() > 0 or "free" in feature
    np.testing.assert_allclose(charged, r.reserve_offers.revenue.sum("name"), atol=1e-7)
    np.testing.assert_allclose(charged, r.totals.reserve_payment, atol=1e-7)
    assert_verified(n, r)


@pytest.mark.thorough
def test_the_markets_give_every_type_of_unit_reserve_both_ways():
    held = set()
    for seed in range(1, 5):
        offers = random_reserve_market(seed).gtsp.clear().reserve_offers.p.sum("snapshot")
        offers = offers[offers > 0.1]
        held |= set(zip(offers.unit.to_numpy(), offers.reserve.to_numpy() == "down", strict=True))
    types = [{"Ga0", "Ga1", "Ga2"}, {"pump"}, {"battery"}, {"turbine"}, {"heat pump"}, {"mill", "smelter"}]
    assert all(any((unit, down) in held for unit in units) for units in types for down in (False, True))
