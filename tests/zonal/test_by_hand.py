"""Published cases, and cases worked by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pypsa_gtsp as gtsp
from tests.markets import assert_verified, network, triangle, two_buses
from tests.zonal.markets import three_nodes, zonal_triangle


def test_the_triangle_in_two_zones_and_its_redispatch(tmp_path):
    n = zonal_triangle()
    z = n.gtsp.clear_zonal()
    assert_allclose(z.totals.welfare, -1800)
    assert_allclose(z.buses.lmp, [[10, 40, 10]])
    assert_allclose(n.buses_t.marginal_price, [[10, 40, 10]])
    assert_allclose(z.zones.net_position, [[100, -100]])
    assert_allclose([z.borders[name].item() for name in ("flow", "shadow_price", "rent")], [100, 30, 3000])
    assert_allclose(z.lines.overload, [[200 / 3 - 60, 0, 0]])
    z.to_netcdf(tmp_path / "z.nc")
    assert_verified(n, xr.load_datatree(tmp_path / "z.nc"))
    n.gtsp.add_redispatch_offers(schedule=z)
    assert_allclose(n.gtsp.relieve(schedule=z, free_links=True).totals.cost, 300)


@pytest.mark.parametrize(
    ("options", "cost", "prices"),
    [
        ({"base": None, "threshold": 0}, 8000 / 3, [400, 200]),
        ({}, 2400, None),
        ({"frm": 0.4, "min_ram": 0.7}, 3700, [400, 100]),
    ],
)
def test_the_published_flow_based_case(options, cost, prices):
    n = three_nodes()
    z = n.gtsp.clear_zonal("flow_based", **options)
    assert_allclose(z.totals.welfare, -cost)
    if prices:
        assert_allclose(z.zones.price, [prices])
    if "base" in options:
        assert (z.domain.branch.item(), z.domain.direction.item()) == ("B1-A", "forward")
        assert_allclose([z.domain.shadow_price.item(), z.domain.ram.item()], [1000 / 3, 10])
        assert_allclose(np.diff(z.domain.ptdf), 0.6)
        whole = n.gtsp.flow_based_domain(z)
        assert_allclose(np.diff(whole.ptdf)[:, 0], [0.6, -0.6, 0.4, -0.4, 0.2, -0.2])
        assert_allclose(whole.shadow_price, [1000 / 3, 0, 0, 0, 0, 0])
        why = n.gtsp.explain(z, source="B2", sink="A")
        assert_allclose([why.shift_factor.item(), why.contribution.item(), why.other.item()], [0.6, 200, 0])
        assert_verified(n, z)


def test_a_penalty_below_the_shadow_price_is_paid():
    """All 18 MW come from b, and put 10.8 on B1-A. A pays 200 + 0.6 * 100."""
    n = three_nodes()
    with pytest.warns(UserWarning, match="'B1-A' by up to 0.8 MW"):
        z = n.gtsp.clear_zonal("flow_based", base=None, penalty=100)
    assert_allclose(z.zones.price, [[260, 200]])
    assert_allclose([z.domain.overload.item(), z.totals.penalty_cost.item()], [0.8, 80])
    assert_allclose([z.totals.welfare.item(), z.totals.other_cost.item()], [-2480, 0])
    assert_verified(n, z)


@pytest.mark.parametrize(
    ("gsk", "keys"), [("capacity", [1, 1, 0]), ("flat", [0.5, 1, 0.5]), ("base", [0.9, 1, 0.1])]
)
def test_shift_keys(gsk, keys):
    """Wind at C is no capacity. In the base case its 9.474 MW leave 85.26 to A: 2/3 A + 1/3 C = 60."""
    n = zonal_triangle()
    n.add("Generator", "wind", bus="C", p_nom=100, p_max_pu=pd.Series(0.18 / 1.9, n.snapshots))
    assert_allclose(n.gtsp.clear_zonal("flow_based", gsk=gsk).buses.gsk, [keys])


def test_trades_and_rights_settle_on_zonal_prices():
    """The deal outbids the pool for 20 MW of the border, whose other direction is not in use."""
    n = zonal_triangle(2, mw=[100, 200])
    n.gtsp.update("Border", "WE", mw_reverse=5)
    n.gtsp.add("Hub", "hub", weights={"A": 1, "B": 1})
    n.gtsp.add("Transaction", ["deal", "inside"], source="C", sink=["B", "A"], mw=20, price=[35, 1])
    n.gtsp.add("FTR", "right", source="hub", sink="B", mw=10)
    z = n.gtsp.clear_zonal()
    assert_allclose(z.transactions.charge, [[600, 0], [0, 0]])
    assert_allclose(z.ftrs.payoff, [[150], [0]])
    assert_allclose(z.borders.flow, [[100], [140]])
    assert n.gtsp.explain(z, kind="FTR").contribution.to_pandas().to_dict() == {
        "Border WE": {"right": pytest.approx(150)}
    }


def test_no_trade_goes_round_a_ring_of_borders():
    n = triangle()
    n.gtsp.add_zones({bus: bus for bus in "ABC"})
    n.gtsp.add("Border", ["AB", "BC", "CA"], zone0=list("ABC"), zone1=list("BCA"), mw=[100, 500, 500])
    assert_allclose(n.gtsp.clear_zonal(solver_name="piqp").borders.flow, [[100, -20, -20]], atol=1e-5)


def test_a_link_inside_a_zone_is_held_and_then_freed():
    """Without it the grid carries 90 of 120 MW. It takes 20 more at 2, and 10 move from 10 to 40."""
    n = triangle()
    n.add("Link", "dc", bus0="A", bus1="B", p_nom=20, marginal_cost=2)
    n.gtsp.add_zones(dict.fromkeys("ABC", "all"))
    assert_allclose(n.gtsp.clear_zonal("flow_based").links.flow, 20)
    z = n.gtsp.clear_zonal()
    assert_allclose(z.links.flow, 0)
    n.gtsp.add_redispatch_offers(schedule=z)
    assert_allclose(n.gtsp.relieve(schedule=z).totals.cost, 900)
    r = n.gtsp.relieve(schedule=z, free_links=True)
    assert_allclose([r.totals.cost.item(), r.links.flow.item(), r.links.cost.item()], [340, 20, 40])
    assert_allclose([r.lines.flow[0, 0], r.transactions.cost_share.item()], [60, 340])


def test_free_links_join_islands():
    """B has no generator, so only an import of 20 MW from the island X, at 50 / 0.8, can relieve AB."""
    n = two_buses(120, s_nom=100)
    n.remove("Generator", "gb")
    n.add("Bus", "X")
    n.add("Generator", "far", bus="X", p_nom=100, marginal_cost=50)
    n.add("Link", "dc", bus0="X", bus1="B", p_nom=100, efficiency=0.8)
    n.gtsp.add_redispatch_offers()
    r = n.gtsp.relieve(free_links=True, find_must_run=True)
    assert_allclose(r.totals.cost, 25 * 50 - 20 * 10)
    assert r.offers.must_run.all()
    with pytest.warns(UserWarning, match="overloaded at a penalty"):
        assert_allclose(n.gtsp.relieve(penalty=1000).lines.unrelieved, 20)


def test_redispatch_after_a_zonal_copy():
    """The zones trade 100 MW and the grid carries 90, so 10 MW move from 10 to 40."""
    n, copy = triangle(), network()
    copy.add("Bus", ["west", "east"])
    copy.add("Link", "border", bus0="west", bus1="east", p_nom=100)
    copy.add("Generator", ["dear", "cheap"], bus=["east", "west"], p_nom=300, marginal_cost=[40, 10])
    copy.add("Load", "east", bus="east", p_set=120)
    market = copy.gtsp.clear()
    n.gtsp.add_redispatch_offers(schedule=market)
    assert_allclose(n.gtsp.relieve(schedule=market).totals.cost, 300)
    n.loads.p_set = 130.0
    with pytest.raises(gtsp.InputError, match="10 MW are left over"):
        n.gtsp.relieve(schedule=market)


def test_designs_side_by_side():
    """Markups of 1 on 10 MW each way are paid, but cost society nothing."""
    n = zonal_triangle()
    table = n.gtsp.compare_designs(markup=1)
    expected = {
        "market_welfare": [-2100, -1800, -2100],
        "redispatch_cost": [0, 320, 0],
        "redispatch_mwh": [0, 20, 0],
        "welfare": [-2100] * 3,
        "load_payment": [4800] * 3,
        "generator_revenue": [2100, 1800, 2100],
        "congestion_rent": [2700, 3000, 2700],
    }
    expected = pd.DataFrame(expected, pd.Index(["nodal", "ntc", "flow_based"], name="design"), dtype=float)
    pd.testing.assert_frame_equal(table, expected, atol=1e-6)
    assert n.generators_t.p.empty
    assert n.gtsp.table("AdjustmentOffer").empty


@pytest.mark.filterwarnings("ignore:Limits are overloaded")
def test_welfare_is_at_true_cost_and_net_of_what_is_unrelieved():
    """B can give 25 MW, for 40 * 25 + 0.1 * 25^2. The other 95 leave AB 10 / 3 MW over, at 600."""
    n = zonal_triangle()
    n.generators.loc["dear", ["p_nom", "marginal_cost_quadratic"]] = 25, 0.1
    table = n.gtsp.compare_designs({"given": n.gtsp.clear_zonal()}, relative_markup=0.5, penalty=600)
    assert_allclose(table.welfare, -(950 + 1062.5 + 2000), rtol=1e-7)


def test_a_label_that_spans_islands_is_split():
    n = triangle()
    n.add("Bus", ["isle", "gas"], carrier=["AC", "gas"])
    n.buses["country"] = "DK"
    with pytest.warns(UserWarning, match="'DK' into 'DK', 'DK 2'"):
        n.gtsp.add_zones("country")
    assert n.gtsp.table("Zone").buses.to_dict() == {"DK": ["A", "B", "C"], "DK 2": ["isle"]}
