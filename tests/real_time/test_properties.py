"""What holds for every pair of markets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pypsa_gtsp as gtsp
from tests.commitment.units import BUILDERS, with_units
from tests.markets import assert_verified, random_market
from tests.real_time.markets import EXACT, assert_cash_adds_up, finer, what_happened, with_forecast
from tests.real_time.oracle import Window
from tests.verify import rich_markets

pytestmark = pytest.mark.filterwarnings("ignore:Limits are overloaded", "ignore:The price difference")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.quick_cases("0")
def test_prices_agree_with_an_independent_program(seed):
    n, window = with_forecast(seed), (3, 2, 6)[seed % 3]
    r, actual = n.gtsp.clear(**EXACT), what_happened(n, seed)
    options = BUILDERS["pypsa" if seed == 3 else "direct"]
    rt = actual.gtsp.clear(day_ahead=r, window=window, **EXACT, **options)
    for start in range(0, 6, window):
        cost, low, high = Window(n, actual, r, rt, start, start + window).solve()
        own = rt.isel(snapshot=slice(start, start + window))
        assert -own.totals.welfare.sum() == pytest.approx(cost)
        assert_allclose(own.buses.lmp, np.clip(own.buses.lmp, low, high), atol=1e-5)
        assert np.isclose(low, high).mean() > 0.5
    assert_verified(actual, rt)
    assert_cash_adds_up(gtsp.settle_markets(r, rt), r, rt)


def with_everything(seed):
    n = rich_markets.with_pool(rich_markets.grid_and_trades())
    n.snapshot_weightings = n.snapshot_weightings * 0.0 + 1
    unit = {"committable": True, "p_min_pu": 0.6, "start_up_cost": 40, "stand_by_cost": 90}
    n.add("Generator", ["base", "peak"], bus=["a3", "b0"], p_nom=50, marginal_cost=[28 + seed, 150], **unit)
    n.add("Generator", "in kW", bus="a1", sign=1e-3, p_nom=4000, marginal_cost=0.002)
    n.gtsp.add("Commitment", "quick", unit="peak", fast_start=True)
    n.gtsp.add("Contingency", "units", generators=["Ga1", "Ga2"], pickup="a0")
    n.gtsp.add("CapacityOffer", "more", branch="L1", mw=3, price=1)
    n.gtsp.add("PhaseShifter", "shifter", branch="L2", mw=4, price=0.1)
    n.gtsp.add("BranchOffer", "toll", branch="east", price=0.2)
    n.lines["s_nom"] *= 0.6
    return rich_markets.with_reserves(n)


@pytest.mark.parametrize("seed", [1])
@pytest.mark.thorough
def test_cash_adds_up_across_both_markets(seed):
    n, rng = with_everything(seed), np.random.default_rng(seed)
    options = {"outages": "listed", "penalty": 400, **EXACT}
    r, actual = n.gtsp.clear(**options), finer(n, 3)
    actual.loads_t.p_set *= rng.uniform(0.6, 1.5, actual.loads_t.p_set.shape)
    actual.remove("Generator", "in kW")
    actual.remove("Process", "plant")
    actual.gtsp.remove("Transaction", "T0")
    actual.gtsp.remove("ReserveOffer", "Ga0 spin")
    actual.gtsp.add("Bid", "late", bus="a2", mw=7, price=300)
    rt = actual.gtsp.clear(day_ahead=r, window=5, overlap=seed, **options)
    assert_verified(actual, rt)
    assert_cash_adds_up(s := gtsp.settle_markets(r, rt), r, rt)
    lmp = rt.buses.lmp.to_pandas()
    assert_allclose(s.generators.balancing.sel(name="in kW"), -4 * lmp.a1 / 3)
    assert_allclose(s.bids.balancing.sel(name="late"), -rt.bids.payment.sel(name="late"))
    taken = np.repeat(r.processes.p.data[:, 0], 3)
    assert_allclose(s.processes.balancing[:, 0], taken * (2 * lmp.gas - lmp.a4) / 3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.quick_cases("0")
def test_an_unchanged_network_has_no_balancing_money(seed):
    n = random_market(seed, hours=3, quadratic=seed % 3 == 2)
    n.gtsp.add("Reserve", "spin", mw=30)
    n.gtsp.add_reserve_offers("spin", ["Ga0", "Ga1", "Ga2"], price=[1, 2, 3], mw=17)
    n.gtsp.add("Contingency", "unit", generators=["Ga3"], pickup="a0")
    options = {"outages": "all", "penalty": 900}
    r = n.gtsp.clear(**options)
    rt = finer(n, 1 + seed % 4).gtsp.clear(day_ahead=r, **options)
    s = gtsp.settle_markets(r, rt)
    for group in ("generators", "loads", "bids", "transactions", "reserve_offers"):
        assert_allclose(s[group].balancing, 0, atol=1e-4)
        assert_allclose(s[group].profit.sum("snapshot"), r[group].surplus.sum("snapshot"), atol=1e-4)
    assert_allclose(s.totals.balancing_congestion, 0, atol=1e-4)
    assert_allclose(s.buses.spread, 0, atol=1e-5)
    assert_allclose(s.ftrs.paid.sum("snapshot"), r.ftrs.paid.sum("snapshot"))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.thorough
def test_unchanged_units_and_storage_keep_their_schedule_and_uplift(seed):
    n = with_units(seed)
    # Real time frees starts and stops, so no ramp limit may bind there the day before.
    n.generators[["ramp_limit_start_up", "ramp_limit_shut_down"]] = np.nan
    n.generators.loc[n.generators.committable, ["ramp_limit_up", "ramp_limit_down"]] = np.nan
    cycle = {"cyclic_state_of_charge": seed % 2 == 1, "state_of_charge_initial": 9, "standing_loss": 0.02}
    n.add("StorageUnit", "battery", bus="a2", p_nom=9, max_hours=2, efficiency_store=0.9, **cycle)
    r = n.gtsp.clear(uplift_period=3, **EXACT)
    actual = n.copy()
    actual.generators[["up_time_before", "down_time_before", "p_init"]] = 0, 7, np.nan
    actual.storage_units["state_of_charge_initial"] = 0.0
    rt = actual.gtsp.clear(day_ahead=r)
    assert_verified(actual, rt)
    s = gtsp.settle_markets(r, rt)
    assert_allclose(rt.totals.welfare.sum(), r.totals.welfare.sum())
    assert_allclose(s.totals.balancing_congestion.sum(), 0, atol=1e-4)
    assert_allclose(s.uplift.payment, r.uplift.payment.sel(name=s.uplift["name"]), atol=1e-4)
    assert_allclose(s.loads.uplift_charge, r.loads.uplift_charge, atol=1e-4)
