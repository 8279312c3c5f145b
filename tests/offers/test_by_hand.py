"""Offers on the triangle of tests/markets.py and on the paper's two buses, worked by hand.

In the triangle, one MW more on AB lets 1.5 MW move from 40 to 10, and so is worth 45.
"""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pypsa_gtsp as gtsp
from tests.markets import assert_verified, network, triangle, two_buses


def values(array):
    return pytest.approx(array.to_numpy().squeeze(), abs=1e-6)


def hourly(n, *numbers):
    return pd.Series(numbers, n.snapshots, dtype=float)


def two_towns(*loads):
    """Power costs 10 at A and 40 at B, and nothing joins them yet."""
    n = network(len(loads))
    n.add("Bus", ["A", "B"])
    n.add("Generator", ["cheap", "dear"], bus=["A", "B"], p_nom=300, marginal_cost=[10, 40])
    n.add("Load", "town", bus="B", p_set=hourly(n, *loads))
    return n


def cleared(n, **options):
    r = n.gtsp.clear(**options)
    assert_verified(n, r)
    return r


def test_capacity_offers_stack_and_a_free_one_reports_only_what_is_used():
    n = triangle(3)
    n.loads_t.p_set["town"] = [60.0, 93.0, 120.0]
    n.gtsp.add(
        "CapacityOffer",
        ["free", "cheap", "dear", "backward", "idle"],
        branch="AB",
        mw=[4, 6, 50, 50, 50],
        price=[0, 5, 20, 0, 0],
        direction=["both", "forward", "both", "reverse", "both"],
        active=[True, True, True, True, False],
    )
    r = cleared(n)
    assert np.array([[0, 0, 0, 0, 0], [2, 0, 0, 0, 0], [4, 6, 10, 0, 0]]) == values(r.capacity_offers.p)
    assert values(r.lines.shadow_price.sel(name="AB")) == [0, 0, 20]
    assert values(r.capacity_offers.revenue[2]) == [80, 120, 200, 0, 0]
    assert values(r.capacity_offers.cost[2]) == [0, 30, 200, 0, 0]
    assert r.capacity_offers.branch.to_numpy().tolist() == ["AB"] * 5
    r["capacity_offers"]["p"] = r.capacity_offers.p / 2
    checks = n.gtsp.verify(r, detail=True).ok.droplevel("identity")
    assert not checks[["ratings", "cost of capacity_offers", "revenue of capacity_offers"]].any()


def test_capacity_lifts_post_outage_limits_and_earns_their_prices():
    """After the loss of AC or of CB, all that A sends is on AB, which may then carry 1.2 * 60 + 10."""
    n = triangle()
    n.gtsp.add("CapacityOffer", "extra", branch="AB", mw=10, price=4)
    n.gtsp.add("FTR", "F", source="A", sink="B", mw=82)
    r = cleared(n, outages="all", outage_rating=1.2)
    assert values(r.generators.p) == [82, 38]
    assert values(r.lines.shadow_price) == [0, 0, 0]
    assert values(r.capacity_offers.revenue) == 10 * 30
    assert values(r.ftrs.paid) == 72 * 30


def test_offers_on_links_and_flowgates():
    n = two_towns(200, 200, 10)
    n.add("Link", ["one way", "merchant"], bus0="A", bus1="B", p_nom=[50, 40], p_min_pu=[0, 0.5])
    n.gtsp.add("Flowgate", "gate", branches={"one way": 1}, mw=hourly(n, 99, 52, 99))
    n.gtsp.add("CapacityOffer", ["link", "gate"], branch=["one way", "gate"], mw=[10, 3], price=[2, 5])
    n.gtsp.add("BranchOffer", "merchant", branch="merchant", price=3, reservation_price=100)
    r = cleared(n)
    assert np.array([[60, 40], [55, 40], [10, 0]]) == values(r.links.flow)
    assert np.array([[10, 0], [5, 3], [0, 0]]) == values(r.capacity_offers.p)
    assert np.array([[300, 0], [10, 3 * 28], [0, 0]]) == values(r.capacity_offers.revenue)
    assert values(r.branch_offers.committed) == [1, 1, 0]
    assert values(r.branch_offers.revenue) == [1200, 1200, 0]


def test_capacity_does_not_turn_a_one_way_link_round():
    n = two_towns(100)
    n.add("Link", "back", bus0="B", bus1="A", p_nom=50)
    n.gtsp.add(
        "CapacityOffer", ["both", "reverse"], branch="back", mw=10, price=1, direction=["both", "reverse"]
    )
    assert values(cleared(n).capacity_offers.p) == [0, 10]


@pytest.fixture(scope="module")
def switched():
    """Opening AB lets all 120 MW go round by C, which saves 900 an hour. At 90 MW it saves nothing."""
    n = triangle(4)
    n.loads_t.p_set["town"] = [120.0, 90.0, 120.0, 90.0]
    n.snapshot_weightings["objective"] = 2.0
    n.gtsp.add("BranchOffer", "AB", branch="AB", switch_cost=700)
    n.gtsp.add("PhaseShifter", "P", branch="AC", mw=1, price=100, initial_shift=1, change_cost=5)
    return n, cleared(n)


def test_a_switch_is_paid_once_whatever_the_length_of_its_snapshot(switched):
    _, r = switched
    assert values(r.branch_offers.committed) == [0, 0, 0, 0]
    assert values(r.branch_offers.cost) == [700, 0, 0, 0]
    assert values(r.phase_shifters.cost) == [5, 0, 0, 0]
    assert values(r.buses.lmp) == np.full((4, 3), 10)
    assert values(r.uplift.payment) == [700, 5]
    assert r.uplift.kind.to_numpy().tolist() == ["BranchOffer", "PhaseShifter"]


def test_windows_hand_on_switches_and_settings(switched):
    n, whole = switched
    r = cleared(n, window=2)
    for node in ("branch_offers", "phase_shifters", "uplift"):
        xr.testing.assert_allclose(
            r[node].to_dataset().drop_vars("flow_price", errors="ignore"),
            whole[node].to_dataset().drop_vars("flow_price", errors="ignore"),
        )


def test_results_survive_netcdf(switched, tmp_path):
    n, r = switched
    r.to_netcdf(tmp_path / "result.nc")
    with xr.open_datatree(tmp_path / "result.nc") as stored:
        assert_verified(n, stored.load())


@pytest.mark.parametrize(
    ("node", "variable"),
    [
        *[("branch_offers", variable) for variable in ("p", "committed", "cost", "revenue")],
        *[("phase_shifters", variable) for variable in ("p", "angle", "cost", "revenue")],
        ("uplift", "payment"),
    ],
)
def test_verify_notices_a_wrong_number(switched, node, variable):
    n, r = switched[0], switched[1].copy(deep=True)
    r[node][variable] = r[node][variable] + 1
    assert not n.gtsp.verify(r).ok.all()


def test_the_users_own_solve_gives_the_same(switched):
    n, expected = switched[0].copy(), switched[1]
    n.optimize(extra_functionality=n.gtsp.extra_functionality, io_api="direct", log_to_console=False)
    r = n.gtsp.results()
    assert_verified(n, r)
    assert expected.buses.lmp.to_numpy() == values(r.buses.lmp)
    assert expected.uplift.payment.to_numpy() == values(r.uplift.payment)


def test_a_shifter_reports_its_angle_and_counts_in_the_angle_limit():
    """10 MW off AB takes 10 * 0.001 * 3 rad, and its 60 MW take 0.06 more between A and B."""
    n = triangle(2)
    n.lines["x"] = 0.001
    n.lines.loc["AB", "v_ang_max"] = np.degrees(0.105)
    n.gtsp.add("PhaseShifter", "P", branch="AB", mw=hourly(n, 10, 50), price=1)
    r = cleared(n)
    assert values(r.phase_shifters.angle[0]) == np.degrees(0.03)
    assert values(r.phase_shifters.revenue[0]) == 450
    assert values(r.buses.angle.sel(name="A") - r.buses.angle.sel(name="B")) == [0.09, 0.105]
    assert values(r.phase_shifters.p) == [10, 15]
    assert values(r.phase_shifters.revenue[1]) == 15


def test_scenarios_switch_apart_in_windows():
    n = gtsp.examples.dispatchable_two_bus(demand=[200, 200], offer="line")
    n.gtsp.update("BranchOffer", "new", switch_cost=10)
    n.set_scenarios({"low": 0.25, "high": 0.75})
    n.gtsp.update("Bid", "demand", mw=80, scenario="low")
    r = cleared(n, window=1)
    assert np.array([[0, 0], [1, 1]]) == values(r.branch_offers.committed)
    assert np.array([[3200, 3200], [4915, 4925]]) == values(r.totals.welfare)
    assert r.uplift.payment.dims == ("scenario", "name")


def test_a_line_that_is_built_later_is_offered_from_then_on():
    n = gtsp.examples.dispatchable_two_bus(demand=[200, 200], offer="line")
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings["objective"] = [1.0, 0.5]
    n.lines.loc["new", "build_year"] = 2040
    n.gtsp.update("Bid", "demand", mw=200)
    n.gtsp.update("BranchOffer", "new", switch_cost=10)
    r = cleared(n, multi_investment_periods=True)
    assert values(r.branch_offers.committed) == [0, 0, 1, 1]
    assert values(r.branch_offers.cost) == [0, 0, 185 / 2, 175 / 2]


def test_offers_with_losses():
    n = two_towns(200)
    n.add("Line", ["AB", "dear"], bus0="A", bus1="B", x=0.1, r=1e-4, s_nom=100)
    n.gtsp.add("CapacityOffer", "extra", branch="AB", mw=20, price=1)
    n.gtsp.add("BranchOffer", "dear", branch="dear", reservation_price=1e4)
    r = cleared(n, transmission_losses={"mode": "tangents", "segments": 2})
    # The last tangent gives a loss of 0.02 * flow - 1, and flow + loss = 120.
    assert values(r.lines.flow) == [121 / 1.02, 0]
    assert values(r.lines.loss.sel(name="dear")) == 0


def test_compare_clears_offers_in_every_mode():
    """The trade is worth 5, and would take 20 MW of AB that is worth 45 or can be bought at 12."""
    n = triangle()
    n.gtsp.add("Transaction", "T", source="A", sink="B", mw=30, price=5, all_or_nothing=True)
    n.gtsp.add("CapacityOffer", "extra", branch="AB", mw=50, price=12, reservation_price=60)
    c = n.gtsp.compare()
    assert values(c.capacity_offers.p) == [20, 40, 0]
    assert values(c.totals.welfare) == [-1500, -1590, -1050]
    assert values(c.uplift.payment.sel(name="CapacityOffer:extra")) == [60, 60, 0]
    assert values(c.uplift.payment.sel(name="Transaction:T")) == [0, 0, 0]
    for mode in c.totals["mode"].to_numpy():
        assert_verified(n, c.sel(mode=mode))


def test_a_shift_is_measured_on_the_grid_that_a_planned_outage_leaves():
    """A line's own PTDF is 1/3 among three equal lines, and 1/2 among two."""
    n = two_buses(200, hours=2)
    n.add("Line", ["a", "b", "c"], bus0="A", bus1="B", x=0.001, s_nom=[20, 200, 200])
    n.gtsp.add("PhaseShifter", "pst", branch="a", mw=10, price=1)
    n.gtsp.add("PlannedOutage", "repair", branch="c", out=pd.Series([0, 1], n.snapshots))
    shifter = n.gtsp.clear().phase_shifters.sel(name="pst")
    np.testing.assert_allclose(shifter.p, 10)
    np.testing.assert_allclose(shifter.angle, np.degrees(10 * 0.001 / (1 - np.array([1 / 3, 1 / 2]))))
