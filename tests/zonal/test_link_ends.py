"""The threshold of a flow-based domain counts the ends of links between zones. All cases are by hand."""

import pytest
from numpy.testing import assert_allclose

from pypsa_gtsp.zonal import flow_based
from tests.markets import assert_verified, network


def port_and_cable(cable_to="b", **cable):
    """All that the cable exports flows on the feeder, which no exchange over the tie loads."""
    n = network()
    n.add("Bus", ["a", "port", "b"], v_nom=380, region=["A", "A", "B"])
    n.add("Line", "feeder", bus0="a", bus1="port", x=10, s_nom=100)
    n.add("Link", "cable", bus0="port", bus1=cable_to, p_nom=500, p_min_pu=-1, **cable)
    n.add("Generator", ["ga", "gb"], bus=["a", "b"], p_nom=1000, marginal_cost=[10, 50])
    n.add("Load", "d", bus="b", p_set=500)
    return n


def zoned(n, has_tie=True):
    if has_tie:
        n.add("Line", "tie", bus0="a", bus1="b", x=10, s_nom=50)
    n.gtsp.add_zones("region")
    return n


@pytest.mark.parametrize("small_domain", [100, 0], ids=["all rows", "broken rows"])
@pytest.mark.parametrize("has_tie", [True, False], ids=["one island", "two islands"])
def test_a_line_that_feeds_a_link_is_in_the_domain(has_tie, small_domain, monkeypatch):
    monkeypatch.setattr(flow_based, "_SMALL_DOMAIN", small_domain)
    n = zoned(port_and_cable(), has_tie)
    z = n.gtsp.clear_zonal("flow_based")
    assert_allclose(z.lines.flow.sel(name="feeder"), 100)
    assert_allclose(z.buses.lmp, [[10, 10, 50]])
    assert_verified(n, z)


@pytest.mark.parametrize(
    ("cable", "counts"), [({}, True), ({"active": False}, False), ({"cable_to": "a"}, False)]
)
def test_only_a_link_in_service_between_zones_counts(cable, counts):
    n = zoned(port_and_cable(**cable))
    limits = n.gtsp.flow_based_domain(n.gtsp.clear_zonal("flow_based"), n.snapshots[0])
    assert ("feeder" in limits.branch) == counts
