"""Wrong results whose figures still add up, so that only the check of their own subject can tell."""

import numpy as np
import pytest

from tests.markets import assert_verified, triangle, two_buses
from tests.zonal.markets import three_nodes


def failed(n, r):
    checks = n.gtsp.verify(r, detail=True).droplevel("identity")
    return set(checks.index[~checks.ok])


def put(r, node, variable, values):
    r[node][variable] = r[node][variable].copy(data=np.broadcast_to(values, r[node][variable].shape) + 0.0)


@pytest.mark.parametrize(
    ("variable", "value", "check"),
    [
        ("shadow_price", 9999, "shadow prices of links"),
        ("shadow_price", 0, "shadow prices of links"),
        ("shadow_price", -30, "only links at a limit have a price"),
        ("flow", 5, "ports of links"),
        ("capacity", 51, "capacity of links"),
        ("committed", 1, "status of links"),
    ],
)
def test_a_full_link_is_worth_the_difference_in_price(variable, value, check):
    n = two_buses(120, s_nom=20)
    n.add("Link", "cable", bus0="A", bus1="B", p_nom=50)
    r = n.gtsp.clear()
    assert (r.links.flow.item(), r.links.shadow_price.item()) == pytest.approx((50, 40 - 10))
    assert_verified(n, r)
    put(r, "links", variable, value)
    assert check in failed(n, r)


def test_the_energy_component_is_the_price_at_the_load():
    n = triangle()
    r = n.gtsp.clear()
    np.testing.assert_allclose(r.buses.energy, 40)
    put(r, "buses", "energy", 25)
    put(r, "buses", "congestion", r.buses.lmp - 25)
    assert failed(n, r) == {"energy component", "congestion component"}


def test_a_limits_price_cannot_pass_for_another_price():
    n = triangle()
    r = n.gtsp.clear()
    put(r, "lines", "shadow_price", 0)
    put(r, "lines", "other_price", [45, 0, 0])
    assert failed(n, r) == {"other prices of branches"}


@pytest.mark.parametrize(
    ("inputs", "check"),
    [
        ({"min_up_time": 2}, "minimum times of generators"),
        ({"min_down_time": 2}, "minimum times of generators"),
        ({"ramp_limit_start_up": 0.05}, "ramps of generators"),
        ({"e_sum_max": 50.0}, "energy limits of generators"),
        ({"p_min_pu": 0.2}, "generator limits"),
        ({"stand_by_cost": 2.0}, "cost of generators"),
    ],
)
def test_a_schedule_fails_under_a_rule_that_it_was_cleared_without(inputs, check):
    n = triangle(3)
    n.loads_t.p_set["town"] = [120.0, 50, 120]
    n.generators.loc["dear", ["committable", "p_min_pu", "up_time_before"]] = [True, 0.1, 0]
    n.generators.loc["dear", "stand_by_cost"] = 1.0
    r = n.gtsp.clear()
    assert r.generators.committed.sel(name="dear").values.tolist() == [1, 0, 1]
    assert_verified(n, r)
    n.generators.loc["dear", list(inputs)] = list(inputs.values())
    assert check in failed(n, r)


def test_a_trade_fails_in_a_domain_that_it_was_cleared_without():
    n = three_nodes()
    n.lines.s_nom = 100.0
    z = n.gtsp.clear_zonal("flow_based", base=None)
    assert not z.domain.sizes["limit"]
    n.lines.s_nom = 5.0
    assert "the domain holds" in failed(n, z)
