"""Published cases, and cases worked by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.markets import network, triangle, two_buses
from tests.zonal.markets import three_nodes, zonal_triangle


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
        why = n.gtsp.explain(z, source="B2", sink="A")
        assert_allclose([why.shift_factor.item(), why.contribution.item(), why.other.item()], [0.6, 200, 0])
        z.domain.shadow_price.data[...] *= 1.1
        assert not n.gtsp.verify(z).ok.all()


def test_free_links_join_islands():
    """B has no generator, so only an import of 20 MW from the island X, at 50 / 0.8, can relieve AB."""
    n = two_buses(120, s_nom=100)
    n.remove("Generator", "gb")
    n.add("Bus", "X")
    n.add("Generator", "far", bus="X", p_nom=100, marginal_cost=50)
    n.add("Link", "dc", bus0="X", bus1="B", p_nom=100, efficiency=0.8)
    n.gtsp.add(
        "AdjustmentOffer",
        ["a", "x"],
        bus=["A", "X"],
        down_mw=[99, 0],
        down_price=10,
        up_mw=[0, 99],
        up_price=50,
    )
    r = n.gtsp.relieve(free_links=True)
    assert_allclose([r.totals.cost.item(), r.links.flow.item()], [25 * 50 - 20 * 10, 25])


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


def test_a_design_s_welfare_is_at_true_cost():
    """B's 10 MW more cost 400 + 0.1 * (30^2 - 20^2), and A saves 100. Markups on both are paid on top."""
    n = zonal_triangle()
    n.generators.loc["dear", ["p_nom", "marginal_cost_quadratic"]] = 100, 0.1
    figures = n.gtsp.compare_designs(["ntc"], markup=1).loc["ntc"]
    assert_allclose(figures, [-1840, 370, 20, -2190, 120 * 44, 1000 + 20 * 44, 100 * 34], rtol=1e-7)
    assert n.gtsp.table("AdjustmentOffer").empty


def test_a_label_that_spans_islands_is_split():
    n = triangle()
    n.add("Bus", ["isle", "gas"], carrier=["AC", "gas"])
    n.buses["country"] = "DK"
    with pytest.warns(UserWarning, match="'DK' into 'DK', 'DK 2'"):
        n.gtsp.add_zones("country")
    assert n.gtsp.table("Zone").buses.to_dict() == {"DK": ["A", "B", "C"], "DK 2": ["isle"]}
