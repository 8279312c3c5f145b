"""Reserves beside the other features, on random markets. `verify` judges each by arithmetic of its own."""

import numpy as np
import pytest

from tests.markets import assert_verified, net_welfare
from tests.reserves.markets import one_bus, random_reserve_market
from tests.reserves.oracle import Oracle

pytestmark = [pytest.mark.thorough, pytest.mark.filterwarnings("ignore:The price difference")]


@pytest.mark.parametrize(
    "options",
    [
        {"transmission_losses": {"mode": "tangents", "segments": 3}},
        {"window": 2},
        {"window": 2, "overlap": 1},
        {"mode": "unconstrained"},
        {"linearized_unit_commitment": True},
    ],
    ids=str,
)
def test_options_of_clear(options):
    n = random_reserve_market(5, commitment="overlap" in options or "linearized_unit_commitment" in options)
    r = n.gtsp.clear(**options)
    assert r.totals.reserve_payment.min() > 0
    assert_verified(n, r)


def test_a_window_that_sees_the_whole_horizon_is_optimal():
    n = random_reserve_market(6, free=True)
    oracle, r = Oracle(n), n.gtsp.clear(window=1, overlap=2)
    assert net_welfare(r) == pytest.approx(oracle.welfare())
    assert r.reserve_offers.p.sum().item() == pytest.approx(oracle.least_reserve(), abs=1e-3)


def test_quadratic_costs_and_a_weightless_snapshot():
    n = random_reserve_market(7, free=True)
    n.generators["marginal_cost_quadratic"] = 0.05
    n.snapshot_weightings.loc[n.snapshots[1], "objective"] = 0.0
    r = n.gtsp.clear()
    assert r.reserves.price.isnull().all("name").to_numpy().tolist() == [False, True, False]
    assert_verified(n, r)


def test_periods_scenarios_and_expansion():
    n = random_reserve_market(8, expansion=True, hours=2)
    n.investment_periods = [2030, 2040]
    n.generators.loc["Ga2", ["build_year", "lifetime"]] = [2000, 35]
    n.set_scenarios({"wet": 0.3, "dry": 0.7})
    n.gtsp.update("Reserve", "spin", scenario="dry", mw=70)
    r = n.gtsp.clear(multi_investment_periods=True)
    retired = r.reserve_offers.p.where((r.reserve_offers.unit == "Ga2") & (r.reserve_offers.period == 2040))
    assert retired.max() == 0
    assert_verified(n, r)


@pytest.mark.parametrize("commitment", [False, True])
def test_your_own_call_of_optimize(commitment):
    n = random_reserve_market(9, commitment=commitment, free=True)
    oracle = Oracle(n)
    n.optimize(
        extra_functionality=n.gtsp.extra_functionality, io_api="direct", log_to_console=False, mip_rel_gap=0
    )
    r = n.gtsp.results()
    assert net_welfare(r) == pytest.approx(oracle.welfare())
    oracle.fix_statuses(r)
    assert r.reserve_offers.p.sum().item() == pytest.approx(oracle.least_reserve(), abs=1e-3)
    np.testing.assert_allclose(r.generators.p, n.generators_t.p, atol=1e-6)
    assert_verified(n, r)


def test_a_generator_that_is_lost_in_a_contingency():
    n = random_reserve_market(1)
    n.gtsp.add("Contingency", "trip", generators=["Ga0"])
    assert_verified(n, n.gtsp.clear(outages="listed"))


def test_explanations_and_the_plain_network():
    n = random_reserve_market(2, commitment=True)
    r = n.gtsp.clear()
    ranges = n.gtsp.price_ranges(r)
    assert ((ranges.low <= r.buses.lmp) & (r.buses.lmp <= ranges.high)).all()
    assert n.gtsp.to_pypsa(r).global_constraints.empty


def failed(n, r):
    checks = n.gtsp.verify(r, detail=True)
    return set(checks.index[~checks.ok].get_level_values("check"))


def with_other_offers(n, names, **changes):
    """A result that is consistent in itself, but cleared on other offers than the network has."""
    other = n.copy()
    other.gtsp.update("ReserveOffer", names, **changes)
    return other.gtsp.clear()


def test_verify_sees_a_generator_that_should_sell_reserve_in_place_of_energy():
    n = one_bus(load=150, mw=40, shortage_price=300)
    n.gtsp.update("ReserveOffer", "mid spin", mw=10)
    assert "generators follow their prices" in failed(n, with_other_offers(n, "base spin", mw=0))


def test_verify_sees_a_bid_that_should_hold_more():
    n = one_bus()
    n.gtsp.add("Bid", "mill", bus="A", mw=20, price=25)
    n.gtsp.add("Reserve", "spin", mw=40, shortage_price=300)
    n.gtsp.add_reserve_offers("spin", "mill")
    assert failed(n, with_other_offers(n, "mill spin", mw=0)) == {"bids follow their prices"}


def test_verify_sees_storage_that_should_have_charged_for_later_reserve():
    n = one_bus(hours=2)
    n.add("StorageUnit", "S", bus="A", p_nom=10, max_hours=4, efficiency_store=0.9)
    n.gtsp.add("Reserve", "spin", mw=[0, 40], shortage_price=300, hours=2)
    n.gtsp.add_reserve_offers("spin", "S")
    assert failed(n, with_other_offers(n, "S spin", mw=0)) == {"storage makes the best of energy and reserve"}


@pytest.mark.filterwarnings("ignore:.*seam")
def test_a_store_in_partitions(tmp_path):
    n = random_reserve_market(3, hours=4)
    assert_verified(n, n.gtsp.clear(window=2, partitions=2, store=tmp_path / "day.zarr"))
