"""The rules of the real-time market and of the settlement, one at a time."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pypsa_gtsp as gtsp
from tests.commitment.units import BUILDERS
from tests.markets import assert_verified, network, two_buses
from tests.real_time.markets import assert_cash_adds_up, finer, one_unit

REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "real_time.json").read_text("utf-8"))


def both_builders(test):
    marks = {"direct": [], "pypsa": [pytest.mark.thorough]}
    return pytest.mark.parametrize(
        "options", [pytest.param(BUILDERS[k], id=k, marks=marks[k]) for k in marks]
    )(test)


def reference_markets():
    n, ((bus0, bus1, x, s_nom),) = network(), REFERENCE["lines"]
    n.add("Bus", ["A", "B"])
    n.add("Line", "AB", bus0=bus0, bus1=bus1, x=x, s_nom=s_nom)
    for name, generator in REFERENCE["generators"].items():
        n.add("Generator", name, **generator)
    n.add("Load", "load", bus="B", p_set=REFERENCE["day_ahead"]["load_at_B"])
    n.gtsp.add("VirtualBid", "virtual", **REFERENCE["VirtualBid"])
    actual = finer(n, REFERENCE["real_time"]["half_hours"])
    actual.loads_t.p_set["load"] = REFERENCE["real_time"]["load_at_B"]
    actual.lines["s_nom"] = float(REFERENCE["real_time"]["s_nom"])
    return n, actual


def after(n, actual, **options):
    """Both results, and the settlement."""
    r = n.gtsp.clear()
    rt = actual.gtsp.clear(day_ahead=r, **options)
    assert_verified(actual, rt)
    return r, rt, gtsp.settle_markets(r, rt)


def unit(result, variable="p"):
    return result.generators[variable].sel(name="unit")


def test_the_reference():
    (r, rt, s), wanted = after(*reference_markets()), REFERENCE["want_summed"]
    assert_allclose(r.buses.lmp[0], REFERENCE["day_ahead"]["lmp"])
    assert_allclose(r.virtual_bids.p, REFERENCE["day_ahead"]["virtual_p"])
    assert_allclose(r.totals.congestion_rent, REFERENCE["day_ahead"]["congestion_rent"])
    assert_allclose(rt.buses.lmp, REFERENCE["real_time"]["lmp"])
    for variable in ("day_ahead", "balancing"):
        found = pd.concat(
            s[g][variable].sum("snapshot").to_pandas() for g in ("generators", "loads", "virtual_bids")
        )
        assert found.to_dict() == pytest.approx(wanted[variable])
    assert s.virtual_bids.profit.sum() == pytest.approx(wanted["profit_of_virtual"])
    totals = gtsp.summary(s).total
    assert totals[["day_ahead_rent", "balancing_congestion"]].tolist() == pytest.approx(
        [wanted["day_ahead_rent"], wanted["balancing_congestion"]]
    )
    assert_allclose(s.generators.deviation, [[-10, 0], [5, 35]])
    assert_allclose(s.buses.spread, [[0, 12], [0, -18]])
    assert_cash_adds_up(s, r, rt)


@both_builders
def test_only_a_fast_start_unit_may_start(options):
    n = one_unit([30, 30], up_time_before=0, start_up_cost=100, min_up_time=3, ramp_limit_start_up=0.4)
    actual = finer(n)
    actual.loads_t.p_set["town"] = [30, 90, 45, 41]
    assert_allclose(unit(after(n, actual, **options)[1]), 0)
    actual.gtsp.add("Commitment", "quick", unit="unit", fast_start=True)
    # Its minimum time holds it on, although something cheaper then appears.
    actual.add("Generator", "wind", bus="A", p_nom=99, p_max_pu=[0, 0, 1, 1])
    _, rt, s = after(n, actual, window=2, **options)
    assert_allclose(unit(rt), [0, 90, 40, 40])
    # It earns its own cost, and then nothing for 40 MWh.
    assert_allclose(s.uplift.payment, 100 + 40 * 20)


@both_builders
def test_a_unit_stays_on_although_it_starts_fast(options):
    n = one_unit([80])
    n.gtsp.add("Commitment", "quick", unit="unit", fast_start=True)
    actual = finer(n)
    actual.add("Generator", "wind", bus="A", p_nom=99)
    _, rt, s = after(n, actual, **options)
    assert_allclose(unit(rt), 40)
    # It sold 80 MWh at 20, buys back 40 at 0, and burns fuel for 40.
    assert_allclose(unit(s, "profit").sum(), 1600 - 800)


@both_builders
def test_a_forced_outage_stops_a_unit_from_any_output_and_is_not_refunded(options):
    ramps = {f"ramp_limit_{each}": 0.1 for each in ("up", "down")} | {"ramp_limit_shut_down": 0.4}
    n = one_unit([90, 90], stand_by_cost=60, min_up_time=9, min_down_time=9, p_init=90, **ramps)
    actual = finer(n)
    actual.generators_t.p_max_pu["unit"] = [1, 0, 0.3, 1]
    _, rt, s = after(n, actual, window=1, **options)
    assert_allclose(unit(rt), [90, 0, 0, 90])
    assert_allclose(unit(s, "profit"), [-30, 900 - 4500, 900 - 4500, -30])
    assert_allclose([s.uplift.payment, s.loads.uplift_charge], 60)


@both_builders
@pytest.mark.parametrize("committable", [True, False])
def test_a_ramp_limit_gives_way_to_availability(options, committable):
    n = one_unit([90, 90], ramp_limit_up=0.1, ramp_limit_down=0.1, p_init=90)
    n.generators.loc["unit", "committable"] = committable
    actual = finer(n)
    actual.generators_t.p_max_pu["unit"] = [0.5, 1, 0, 1]
    assert_allclose(unit(after(n, actual, window=1, **options)[1]), [50, 60, 0, 90 if committable else 40])


@both_builders
@pytest.mark.thorough
def test_a_committable_link_follows_the_same_rules(options):
    n = two_buses(80, hours=2)
    ramps = {"ramp_limit_up": 0.1, "ramp_limit_down": 0.1, "ramp_limit_start_up": 0.5}
    n.add("Link", "cable", bus0="A", bus1="B", p_nom=100, p_min_pu=0.3, committable=True, **ramps)
    actual = finer(n)
    actual.links_t.p_max_pu["cable"] = [1, 0, 1, 1]
    actual.loads_t.p_set["d"] = [80, 80, 70, 99]
    _, rt, s = after(n, actual, **options)
    assert_allclose(rt.links.flow[:, 0], [80, 0, 70, 80])
    assert_allclose(s.totals.balancing_congestion[1], -80 * 30 / 2)


def test_the_networks_own_status_wins_and_then_the_option():
    n = one_unit([80, 80], stand_by_cost=10)
    actual = finer(n)
    actual.gtsp.add("Commitment", "own", unit="unit", status=[0, 1, np.nan, np.nan])
    _, rt, s = after(n, actual, commitment=pd.DataFrame({"unit": [1, 0, 0, np.nan]}, actual.snapshots))
    assert_allclose(unit(rt, "committed"), [0, 1, 0, 1])
    # Only the stop that the operator ordered is refunded.
    assert_allclose(s.uplift.payment, 5 + (4000 - 800) + 5)


def test_a_later_start_takes_its_past_from_the_day_ahead_result():
    n = one_unit([70, 10, 10, 10], ramp_limit_up=0.1, ramp_limit_start_up=0.4)
    n.gtsp.add("Commitment", "quick", unit="unit", fast_start=True)
    r, actual = n.gtsp.clear(), finer(n)
    actual.loads_t.p_set["town"] = 95.0
    assert_allclose(unit(actual.gtsp.clear(actual.snapshots[1:3], day_ahead=r)), [80, 90])
    # At 02:30 it has been off for three half hours.
    actual.generators.loc["unit", "min_down_time"] = 4
    actual.gtsp.update("Commitment", "quick", start_up_costs=[(1, 10), (4, 50), (5, 900)])
    rt = actual.gtsp.clear(actual.snapshots[5:], day_ahead=r)
    assert_allclose(unit(rt, "cost"), [0, 950 + 50, 950])
    assert_verified(actual, rt)


def battery(component="StorageUnit"):
    """It fills by 20 MWh in the first hour, and sells 30 in the second."""
    n = two_buses(0, hours=2, s_nom=100)
    n.loads_t.p_set["d"] = [80, 300]
    n.generators_t.marginal_cost["gb"] = [50, 40]
    if component == "Store":
        n.add("Store", "battery", bus="B", e_nom=30, e_initial=10)
    else:
        n.add("StorageUnit", "battery", bus="B", p_nom=30, max_hours=1, state_of_charge_initial=10)
    actual = finer(n, 4)
    actual.loads_t.p_set["d"] = 300.0
    actual.generators_t.marginal_cost["gb"] = np.linspace(60, 53, 8)
    return n, actual


@both_builders
@pytest.mark.parametrize(("component", "group"), [("StorageUnit", "storage_units"), ("Store", "stores")])
def test_storage_ends_each_window_at_its_day_ahead_level(options, component, group):
    n, actual = battery(component)
    _, rt, _ = after(n, actual, window=2, overlap=1, **options)
    assert_allclose(rt[group].stored[1::2, 0], [20, 30, 15, 0], atol=1e-6)


def test_storage_ends_as_high_as_it_can():
    n, actual = battery()
    actual.storage_units_t.p_min_pu["battery"] = [0, 0, -0.4, -0.4, -1, -1, -1, -1]
    r, rt, _ = after(n, actual, window=2)
    assert_allclose(rt.storage_units.stored[1::2, 0], [10, 16, 15, 0], atol=1e-6)
    late = actual.gtsp.clear(actual.snapshots[3:4], day_ahead=r)
    assert_allclose(late.storage_units.stored, 25 + 3)


def test_reserve_is_settled_twice_and_charged_once():
    n = two_buses(100)
    n.add("Load", "other", bus="B", p_set=100)
    n.gtsp.add("Reserve", ["spin", "flex"], mw=[20, 10])
    n.gtsp.add("ReserveOffer", ["s", "f"], reserve=["spin", "flex"], unit="gb", price=[2, 1])
    actual = finer(n)
    actual.gtsp.remove("ReserveOffer", "f")
    actual.gtsp.remove("Reserve", "flex")
    actual.gtsp.update("Reserve", "spin", mw=[20, 50])
    actual.gtsp.update("ReserveOffer", "s", price=6)
    actual.loads.loc["other", "p_set"] = 200
    _, _, s = after(n, actual)
    offers = s.reserve_offers
    assert_allclose([offers.deviation, offers.balancing], [[[0, -10], [30, -10]], [[0, 0], [90, 0]]])
    assert_allclose(offers.profit, [[20 - 60, 5], [20 + 90 - 150, 5]])
    assert_allclose(s.loads.reserve_charge, [[12.5, 12.5], [12.5 + 30, 12.5 + 60]])


def test_a_generator_settles_at_its_own_price_where_its_loss_counts():
    n = two_buses(150, s_nom=100)
    n.gtsp.add("Contingency", "trip", generators=["gb"], pickup="A")
    n.add("Generator", "safe", bus="B", p_nom=500, marginal_cost=70)
    n.generators.loc["gb", "marginal_cost"] = 5
    actual = finer(n)
    actual.generators_t.p_max_pu["gb"] = [1, 0]
    r = n.gtsp.clear(outages="listed")
    rt = actual.gtsp.clear(day_ahead=r, outages="listed")
    s = gtsp.settle_markets(r, rt)
    # Its 100 MW would come over the line if it were lost, so in real time they are worth the price at A.
    assert_allclose(r.generators.p.sel(name="gb"), 100)
    assert_allclose(s.generators.balancing.sel(name="gb")[1], -100 * 10 / 2)
    assert_cash_adds_up(s, r, rt)


def test_a_transmission_offer_buys_back_at_the_real_time_price():
    n = two_buses(s_nom=100)
    n.gtsp.add("CapacityOffer", "more", branch="AB", mw=10, price=20)
    actual = finer(n)
    actual.generators_t.marginal_cost["gb"] = [40, 25]
    _, _, s = after(n, actual)
    assert_allclose(s.capacity_offers.balancing[:, 0], [0, -10 * 15 / 2])
    assert_allclose(s.capacity_offers.profit[:, 0], [50, 75])


def test_a_virtual_bid_closes_at_a_hub_that_real_time_lacks():
    n = two_buses(s_nom=100)
    actual = finer(n)
    n.gtsp.add("Hub", "hub", weights={"A": 1, "B": 3})
    n.gtsp.add("VirtualBid", "inc", source="hub", mw=8, price=1)
    actual.generators.loc["gb", "marginal_cost"] = 20
    _, _, s = after(n, actual)
    assert_allclose(s.hubs.spread, 15)
    assert_allclose(s.virtual_bids.profit.sum(), 8 * 15)


@pytest.mark.thorough
def test_many_real_time_scenarios_follow_one_day_ahead_market():
    n = one_unit([80, 80], stand_by_cost=10)
    actual = finer(n)
    actual.set_scenarios({"calm": 0.75, "trip": 0.25})
    actual.generators.loc[("trip", "unit"), "p_max_pu"] = 0.0
    _, _, s = after(n, actual, window=2)
    assert_allclose(unit(s, "profit").sum("snapshot"), [-20, -160 * 80])
    assert_allclose(s.uplift.payment, [[20], [0]])
    assert gtsp.profits_by_owner(s).uplift.item() == pytest.approx(15)


def test_each_scenario_follows_its_own():
    n = one_unit([80], up_time_before=0, start_up_cost=10)
    actual = n.copy()
    n.set_scenarios({"low": 0.5, "high": 0.5})
    actual.set_scenarios({"high": 0.5, "low": 0.5})
    n.generators.loc[("low", "unit"), "marginal_cost"] = 200
    n.generators.loc[("high", "unit"), "up_time_before"] = 3
    _, rt, s = after(n, actual)
    assert_allclose(unit(rt, "cost")[:, 0], [1600, 0])
    assert_allclose(s.generators.deviation, 0)


def test_snapshots_without_times_are_laid_end_to_end():
    n, actual = reference_markets()
    n.snapshots = pd.Index(["noon"])
    actual.snapshots = pd.RangeIndex(2)
    actual.snapshot_weightings.loc[:, :] = 0.5
    actual.loads_t.p_set["load"] = [80, 130]
    assert after(n, actual)[2].totals.balancing_congestion.sum() == pytest.approx(-75)


def test_profits_by_owner():
    n, actual = reference_markets()
    n.generators["owner"] = ["acme", None]
    n.gtsp.update("VirtualBid", "virtual", owner="fund")
    n.gtsp.add("FTR", "right", source="A", sink="B", mw=5, owner="fund")
    n.gtsp.add("Reserve", "spin", mw=10)
    n.gtsp.add("ReserveOffer", ["a", "b"], reserve="spin", unit=["cheap", "dear"], mw=6, price=[1, 3])
    s = after(n, actual)[2]
    table = gtsp.profits_by_owner(s, {"Load:load": "town", "dear": "peaker"})
    # Real time needs no reserve, so the offers keep their 3 per MW at no cost.
    assert table.net.to_dict() == pytest.approx({"acme": 18, "fund": 30 + 60, "peaker": 12, "town": -2760})
    assert list(gtsp.profits_by_owner(s).index) == ["", "acme", "fund"]
    with pytest.raises(gtsp.InputError, match="'daer' is not a participant. Did you mean 'dear'"):
        gtsp.profits_by_owner(s, {"daer": "x"})
