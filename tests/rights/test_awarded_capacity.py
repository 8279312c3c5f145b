"""Capacity that an entry auction has bought raises the limits of a clearing for free."""

import pypsa
import pytest
from numpy.testing import assert_allclose

ENGINES = pytest.mark.parametrize("engine", ["auto", "full"])


def two_buses(demand, component="Line", names="AB"):
    """Power costs 10 at A and 40 at B, and each branch between them carries 100 MW."""
    n = pypsa.Network(snapshots=range(len(demand)))
    n.add("Bus", ["A", "B"])
    size = {"x": 0.1, "s_nom": 100} if component == "Line" else {"p_nom": 100}
    n.add(component, names, bus0="A", bus1="B", **size)
    n.add("Generator", ["cheap", "dear"], bus=["A", "B"], p_nom=300, marginal_cost=[10, 40])
    n.add("Load", "town", bus="B", p_set=demand)
    return n


def cleared(n, **options):
    r = n.gtsp.clear(**options)
    assert n.gtsp.verify(r).ok.all()
    return r


def test_rights_sold_on_awarded_capacity_are_funded():
    n = two_buses([200, 200])
    n.gtsp.add("CapacityOffer", "more", branch="AB", mw=20, price=8)
    n.gtsp.add("FTRBid", "hedge", source="A", sink="B", mw=120, price=25)
    with pytest.warns(UserWarning, match="awarded_mw"):
        n.gtsp.award(n.gtsp.auction_ftrs(offers=True))
    r = cleared(n)
    assert_allclose(r.lines.flow, 120)
    assert_allclose(r.ftrs.paid, 120 * 30)
    assert_allclose(r.totals.ftr_shortfall, 0, atol=1e-9)
    assert_allclose(r.capacity_offers.to_dataset()[["p", "cost", "revenue"]].to_array(), 0, atol=1e-9)
    assert_allclose(n.gtsp.ftr_funding(r).totals.deficit, 0, atol=1e-9)


@ENGINES
@pytest.mark.parametrize("component", ["Line", "Link"])
def test_only_the_rest_is_offered_and_its_reservation_is_paid_already(component, engine):
    n = two_buses([110, 117, 200], component)
    n.gtsp.add("CapacityOffer", "more", branch="AB", mw=20, price=8, awarded_mw=15, reservation_price=999)
    r = cleared(n, engine=engine)
    assert_allclose(r.buses.lmp.sel(name="B"), [10, 18, 40])
    assert_allclose(r.capacity_offers.p[:, 0], [0, 2, 5], atol=1e-9)
    assert_allclose(r.capacity_offers.cost[:, 0], [0, 16, 40], atol=1e-9)
    assert_allclose(r.capacity_offers.revenue[:, 0], [0, 16, 150], atol=1e-9)


@ENGINES
def test_it_is_added_to_the_rating_after_an_outage(engine):
    n = two_buses([250, 250], names=["one", "two"])
    n.gtsp.add("CapacityOffer", ["a", "b"], branch=["one", "two"], mw=20, price=99, awarded_mw=10)
    r = cleared(n, outages="all", outage_rating=1.5, engine=engine)
    assert_allclose(r.lines.flow.sum("name"), 1.5 * 100 + 10)


@pytest.mark.parametrize("idle", [{"active": False}, {"direction": "reverse"}])
def test_it_needs_an_active_offer_in_the_direction_of_the_flow(idle):
    n = two_buses([200, 200])
    n.gtsp.add("CapacityOffer", "more", branch="AB", mw=20, price=8, awarded_mw=20, **idle)
    assert_allclose(cleared(n).lines.flow, 100)


def test_the_offer_of_the_branch_does_not_earn_its_rent():
    n = two_buses([200, 200])
    n.gtsp.add("CapacityOffer", "more", branch="AB", mw=20, price=8, awarded_mw=20)
    n.gtsp.add("BranchOffer", "merchant", branch="AB")
    r = cleared(n)
    assert_allclose(r.lines.flow, 120)
    assert_allclose(r.branch_offers.revenue, 100 * 30)
