"""What must hold in any zonal market, on seeded random ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.markets import assert_verified, random_grid, random_market
from tests.zonal import oracle
from tests.zonal.markets import in_three_zones

pytestmark = pytest.mark.filterwarnings("ignore:Limits are overloaded")


def with_every_rule(seed):
    """Two islands with links, a flowgate, ratings, circuits, a planned outage and listed contingencies."""
    n = random_market(seed, islands=2)
    n.add(
        "Link",
        ["in", "out"],
        bus0=["a0", "a3"],
        bus1=["a4", "b1"],
        p_nom=15,
        efficiency=0.95,
        marginal_cost=0.3,
    )
    n.add("Transformer", "T", bus0="a2", bus1="a5", x=0.1, s_nom=50, phase_shift=0.3)
    n.lines.loc["L1", "num_parallel"] = 2
    n.gtsp.add("Flowgate", "gate", branches={"L0": 1, "L3": -1, "in": 1}, mw=35, mw_reverse=30)
    n.gtsp.add("Rating", ["r0", "r1"], branch=["L2", "L4"], emergency_mw=[22, 80], penalty=[np.inf, 6])
    n.gtsp.add("PlannedOutage", "works", branch="L6", out=[0, 1])
    n.gtsp.add("Contingency", "link", branches=["out"], pickup="hub")
    n.gtsp.add("Contingency", "spur", branches=["L8"])
    return n


def test_a_zone_for_each_bus_is_the_nodal_market_and_fewer_zones_do_no_worse():
    n, secure = with_every_rule(2), {"outages": "circuits", "outage_rating": 1.1}
    r, few = n.gtsp.clear(**secure), n.copy()
    n.gtsp.add_zones({bus: bus for bus in n.buses.index})
    z = n.gtsp.clear_zonal("flow_based", base=r, threshold=0, **secure)
    assert_allclose(z.totals.welfare, r.totals.welfare, rtol=1e-8)
    assert_allclose(z.buses.lmp, r.buses.lmp, atol=1e-6)
    in_three_zones(few)
    z = few.gtsp.clear_zonal("flow_based", base=r, gsk="base", **secure)
    assert z.domain.sizes["limit"]
    assert (z.totals.welfare >= r.totals.welfare - 1e-6).all()
    assert_verified(few, z)


def test_redispatch_at_cost_ends_at_the_nodal_cost():
    n = random_grid(4, hours=4)
    n.add(
        "Link", ["x", "y"], bus0=["a0", "a1"], bus1=["a2", "a4"], p_nom=12, efficiency=0.97, marginal_cost=1
    )
    in_three_zones(n, mw=90)
    r = n.gtsp.clear(outages="all")
    z = n.gtsp.clear_zonal(outages="all")
    n.gtsp.add_redispatch_offers(schedule=z)
    cost = n.gtsp.relieve(schedule=z, free_links=True, outages="all").totals.cost - z.totals.welfare
    overloaded = z.lines.overload.any("name")
    assert overloaded.any()
    assert_allclose(cost[overloaded], -r.totals.welfare[overloaded], rtol=1e-8)


def test_flow_based_prices_are_those_of_an_independent_program():
    n = random_grid(8, hours=3)
    zone, r = in_three_zones(n), n.gtsp.clear()
    rules = {"frm": 0.1, "min_ram": 0.7, "threshold": 0.3, "penalty": 9}
    z = n.gtsp.clear_zonal("flow_based", base=r, outages="all", **rules)
    for hour, base in enumerate(r.generators.p.to_numpy()):
        cost, prices = oracle.flow_based(n, zone, base, hour, **rules)
        assert_allclose(-z.totals.welfare[hour], cost, rtol=1e-8)
        assert_allclose(z.zones.price[hour], prices, atol=1e-6)
