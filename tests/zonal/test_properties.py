"""What must hold in any zonal market, on seeded random ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.markets import assert_verified, net_welfare, random_grid, random_market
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


SECURE = {"outages": "circuits", "outage_rating": 1.1}


@pytest.mark.parametrize(("seed", "options"), [(0, {}), (1, {"penalty": 40, "window": 1})])
@pytest.mark.thorough
def test_a_zone_for_each_bus_is_the_nodal_market(seed, options):
    n = with_every_rule(seed)
    n.gtsp.add_zones({bus: bus for bus in n.buses.index})
    r = n.gtsp.clear(**SECURE, **options)
    z = n.gtsp.clear_zonal("flow_based", base=r, threshold=0, **SECURE, **options)
    assert z.domain.sizes["limit"]
    assert_allclose(z.totals.welfare, r.totals.welfare, rtol=1e-8)
    assert_allclose(z.buses.lmp, r.buses.lmp, atol=1e-6)
    assert_allclose(z.lines.overload, r.lines.overload, atol=1e-5)
    assert_verified(n, z)


@pytest.mark.parametrize(("seed", "gsk"), [(2, "capacity")])
@pytest.mark.thorough
def test_around_the_nodal_base_welfare_is_at_least_nodal_in_both_engines(seed, gsk):
    n = with_every_rule(seed)
    in_three_zones(n)
    r = n.gtsp.clear(**SECURE)
    z, full = (
        n.gtsp.clear_zonal("flow_based", base=r, gsk=gsk, engine=e, **SECURE) for e in ("lazy", "full")
    )
    assert (z.totals.welfare >= r.totals.welfare - 1e-6).all()
    assert_allclose(z.totals.welfare, full.totals.welfare, rtol=1e-8)
    why = n.gtsp.explain(z, kind="Load")
    assert why.contribution.any()
    assert_allclose(why.other, 0, atol=1e-6)
    assert_verified(n, z)


@pytest.mark.parametrize(("seed", "method"), [(4, "ntc"), (5, "flow_based")])
@pytest.mark.quick_cases("5-flow_based")
def test_redispatch_at_cost_ends_at_the_nodal_cost(seed, method):
    n = random_grid(seed, hours=4)
    n.add(
        "Link", ["x", "y"], bus0=["a0", "a1"], bus1=["a2", "a4"], p_nom=12, efficiency=0.97, marginal_cost=1
    )
    in_three_zones(n, mw=90)
    r = n.gtsp.clear(outages="all")
    z = n.gtsp.clear_zonal(method, base=r, min_ram=0.9 * (method != "ntc"), outages="all")
    n.gtsp.add_redispatch_offers(schedule=z)
    cost = n.gtsp.relieve(schedule=z, free_links=True, outages="all", window=3).totals.cost - z.totals.welfare
    overloaded = z.lines.overload.any("name")
    assert overloaded.any()
    assert_allclose(cost[overloaded], -r.totals.welfare[overloaded], rtol=1e-8)


@pytest.mark.parametrize(
    ("seed", "frm", "min_ram", "threshold", "penalty"),
    [(6, 0.1, 0.3, 0.05, None), (7, 0.2, 0.0, 0.45, None), (8, 0.1, 0.7, 0.3, 9)],
)
@pytest.mark.quick_cases("8-*")
def test_flow_based_prices_are_those_of_an_independent_program(seed, frm, min_ram, threshold, penalty):
    n = random_grid(seed, hours=3)
    zone, r = in_three_zones(n), n.gtsp.clear()
    rules = {"frm": frm, "min_ram": min_ram, "threshold": threshold, "penalty": penalty}
    z = n.gtsp.clear_zonal("flow_based", base=r, outages="all", **rules)
    for hour, base in enumerate(r.generators.p.to_numpy()):
        cost, prices = oracle.flow_based(n, zone, base, hour, **rules)
        assert_allclose(-z.totals.welfare[hour], cost, rtol=1e-8)
        assert_allclose(z.zones.price[hour], prices, atol=1e-6)


@pytest.mark.thorough
def test_ntc_is_pypsa_on_a_bus_a_zone_with_storage_commitment_and_scenarios():
    n = random_grid(9, hours=3)
    n.add("StorageUnit", "battery", bus="a4", p_nom=20, state_of_charge_initial=10, efficiency_store=0.9)
    n.add("Generator", "unit", bus="a6", p_nom=60, p_min_pu=0.6, marginal_cost=3, committable=True)
    copy = n.copy()
    zone = dict(zip(n.buses.index, (f"a{k}" for k in in_three_zones(n, mw=15)), strict=True))
    copy.remove("Line", copy.lines.index)
    copy.remove("Bus", copy.buses.index[3:])
    for table in (copy.generators, copy.loads, copy.storage_units):
        table["bus"] = table.bus.map(zone)
    copy.add(
        "Link", ["01", "12", "20"], bus0=["a0", "a1", "a2"], bus1=["a1", "a2", "a0"], p_nom=15, p_min_pu=-1
    )
    copy.optimize(io_api="direct", log_to_console=False, include_objective_constant=False, mip_rel_gap=0)
    n.set_scenarios({"wet": 0.3, "dry": 0.7})
    z = n.gtsp.clear_zonal()
    assert_allclose(net_welfare(z), -copy.objective, rtol=1e-8)
    assert_verified(n, z)


@pytest.mark.parametrize(
    ("method", "node", "variable"),
    [
        ("ntc", "borders", "shadow_price"),
        ("flow_based", "domain", "shadow_price"),
        ("flow_based", "domain", "ram"),
    ],
)
@pytest.mark.quick_cases("flow_based-domain-shadow_price")
def test_verify_finds_a_changed_number(method, node, variable):
    n = random_grid(6)
    in_three_zones(n, mw=5)
    z = n.gtsp.clear_zonal(method, base=None)
    z[node][variable].data[...] *= 1.1
    assert not n.gtsp.verify(z).ok.all()
