"""Who is paid what, on markets small enough to work by hand."""

import numpy as np
import pytest

import pypsa_gtsp as gtsp
from tests.markets import assert_verified, network, two_buses


def cleared(n, **options):
    r = n.gtsp.clear(**options)
    assert_verified(n, r)
    return r


@pytest.mark.parametrize("engine", ["lazy", "full"])
def test_a_branch_offer_earns_from_a_limit_after_an_outage(engine):
    n = two_buses()
    n.add("Line", ["old", "new"], bus0="A", bus1="B", x=0.1, s_nom=[200, 100])
    n.gtsp.add("BranchOffer", "merchant", branch="new", switchable=False, reservation_price=500)
    r = cleared(n, outages="all", engine=engine)
    assert r.branch_offers.revenue.item() == pytest.approx(100 * 30)
    assert r.uplift.payment.item() == 0


def test_the_excess_is_paid_to_the_capacity_offer_alone():
    n = two_buses(s_nom=100)
    n.gtsp.add("BranchOffer", "o", branch="AB", switchable=False)
    n.gtsp.add("CapacityOffer", "c", branch="AB", mw=50, price=5)
    r = cleared(n)
    assert [r.branch_offers.revenue.item(), r.capacity_offers.revenue.item()] == pytest.approx([3000, 1500])


def test_a_link_held_against_the_price_loses_and_gets_no_uplift_for_it():
    n = two_buses(s_nom=100)
    n.add("Link", "dc", bus0="B", bus1="A", p_nom=50, p_min_pu=0.4)
    n.gtsp.add("BranchOffer", "o", branch="dc", switchable=False, reservation_price=7)
    n.gtsp.add("FTR", "f", source="A", sink="B", mw=80)
    r = cleared(n)
    assert r.branch_offers.revenue.item() == pytest.approx(-20 * 30)
    assert r.uplift.payment.item() == pytest.approx(7)
    assert r.ftrs.paid.item() == pytest.approx(80 * 30)


def test_a_links_commitment_cost_is_met_once_from_the_rent():
    n = two_buses(load=40)
    n.add("Link", "dc", bus0="A", bus1="B", p_nom=50, committable=True, stand_by_cost=100)
    r = cleared(n)
    assert (r.links.cost.item(), r.links.rent.item()) == pytest.approx((100, 0))
    assert r.uplift.payment.to_series().to_dict() == {"Link:dc": 0}


@pytest.mark.parametrize("engine", ["lazy", "full"])
def test_a_limit_that_no_outage_moves_has_one_price(engine):
    n = two_buses()
    n.add("Line", ["p1", "p2", "p3"], bus0="A", bus1="B", x=[0.1, 0.13, 0.17], s_nom=500)
    n.gtsp.add("Flowgate", "F", branches={"p1": 1, "p2": 1, "p3": 1}, mw=100)
    n.gtsp.add("FTR", "gate", flowgate="F", mw=100)
    r = cleared(n, outages="all", engine=engine)
    assert r.ftrs.payoff.item() == pytest.approx(3000)
    assert r.contingencies.shadow_price.size == 0


def test_the_auction_sells_such_a_limit_once():
    n = two_buses()
    n.add("Line", ["p1", "p2", "p3"], bus0="A", bus1="B", x=[0.1, 0.13, 0.17], s_nom=500)
    n.gtsp.add("Flowgate", "F", branches={"p1": 1, "p2": 1, "p3": 1}, mw=100)
    n.gtsp.add("FTR", "short", flowgate="F", mw=30, side="sell")
    n.gtsp.add("FTRBid", "gate", flowgate="F", mw=100, price=4)
    n.gtsp.add("FTRBid", "path", source="A", sink="B", mw=120, price=9)
    a = n.gtsp.auction_ftrs(outages="all")
    np.testing.assert_allclose(a.bids.awarded, [10, 120])
    np.testing.assert_allclose(a.bids.clearing_price, [4, 4])


@pytest.mark.parametrize("holder", ["seller", ""])
def test_a_holder_who_sold_pays_for_no_shortfall(holder):
    n = two_buses(s_nom=100)
    n.gtsp.add("FTR", "held", source="A", sink="B", mw=100, owner=holder)
    n.gtsp.add("FTRBid", "sale", sells="held", price=1, owner="seller")
    n.gtsp.add("FTRBid", "buy", source="A", sink="B", mw=100, price=8, owner="buyer")
    n.gtsp.award(n.gtsp.auction_ftrs())
    n.lines.loc["AB", "s_nom"] = 50
    paid = gtsp.ftrs_by_owner(cleared(n)).paid.to_series()
    assert paid.to_dict() == pytest.approx({"buyer": 1500, "seller": 0})


def test_a_part_sale_nets_pro_rata_and_only_within_its_owner_and_hedge():
    n = two_buses(s_nom=50)
    n.gtsp.add(
        "FTR",
        ["x1", "x2", "x sale", "x option", "y sale"],
        source="A",
        sink="B",
        mw=[90, 30, 40, 40, 10],
        side=["buy", "buy", "sell", "buy", "sell"],
        hedge=["obligation"] * 3 + ["option", "obligation"],
        owner=list("xxxxy"),
    )
    # 60 + 20 + 40 MW are left to share the rent of 50 MW and the 10 MW that y is short: half each.
    np.testing.assert_allclose(cleared(n).ftrs.paid[0] / 30, [30 + 30, 10 + 10, -40, 20, -10])


def test_a_bystander_gets_no_uplift():
    n = two_buses(load=90, s_nom=100)
    n.add("Generator", "must run", bus="A", p_nom=80, p_min_pu=1, marginal_cost=100)
    n.gtsp.add("Transaction", "t", source="A", sink="B", mw=0.001, price=5, all_or_nothing=True)
    assert cleared(n).uplift.payment.to_series().to_dict() == {"Generator:must run": 0, "Transaction:t": 0}


def test_uplift_is_charged_by_the_energy_taken_from_the_grid():
    n = two_buses(load=[100, 0], hours=2, s_nom=500)
    n.snapshot_weightings.loc[:, :] = 2.0
    n.generators.loc["ga", ["committable", "start_up_cost", "up_time_before"]] = [True, 900, 0]
    n.add("Bus", "heat", carrier="heat")
    n.add("Generator", "boiler", bus="heat", p_nom=99, marginal_cost=1)
    n.add("Load", ["rooftop", "radiator"], bus=["B", "heat"], p_set=[-5, 50])
    n.gtsp.add("Bid", "mill", bus="B", mw=15, price=99)
    n.gtsp.add("Transaction", "t", source="A", sink="B", mw=10)
    r = cleared(n)
    # 200 + 60 + 40 MWh bear the start.
    assert r.totals.uplift.item() == pytest.approx(900)
    np.testing.assert_allclose(r.loads.uplift_charge, [600, 0, 0])
    assert (r.bids.uplift_charge.item(), r.transactions.uplift_charge.item()) == pytest.approx((180, 120))
    assert gtsp.summary(r).total["uplift"] == pytest.approx(900)


def islands():
    n = network()
    n.add("Bus", list("ABCD"))
    n.add("Line", ["AB", "CD"], bus0=["A", "C"], bus1=["B", "D"], x=0.1, s_nom=100)
    n.gtsp.add("Transaction", ["t", "u"], source=["A", "C"], sink=["B", "D"], mw=[110, 10])
    prices = [20, 40, 10, 60]
    n.gtsp.add(
        "AdjustmentOffer",
        list("abcd"),
        bus=list("ABCD"),
        up_mw=50,
        down_mw=50,
        up_price=prices,
        down_price=prices,
    )
    return n


def test_relief_leaves_a_quiet_island_alone():
    r = islands().gtsp.relieve()
    np.testing.assert_allclose(r.offers.p[0], [-10, 10, 0, 0])
    np.testing.assert_allclose(r.transactions.cost_share[0], [200, 0])


def test_each_island_bears_its_own_relief():
    n = islands()
    n.gtsp.update("Transaction", "u", mw=130)
    n.gtsp.update("AdjustmentOffer", "c", down_price=5)
    n.gtsp.update("AdjustmentOffer", "d", down_mw=0)
    n.gtsp.update("AdjustmentOffer", "b", up_mw=[25])
    n.gtsp.add("AdjustmentOffer", "b2", bus="B", up_mw=4, up_price=30)
    # 4 MW at 30 - 20 and 6 at 40 - 20; and 30 MW at 60 - 5.
    np.testing.assert_allclose(n.gtsp.relieve().transactions.cost_share[0], [160, 1650])


def test_offers_that_reverse_their_transaction_warn_and_go_inactive_with_it():
    n = network()
    n.add("Bus", ["A", "B"])
    n.add("Line", "AB", bus0="A", bus1="B", x=0.1, s_nom=100)
    n.gtsp.add("Transaction", ["big", "small"], source="A", sink="B", mw=[150, 5])
    offer = {"transaction": "small", "up_mw": [0, 99], "down_mw": [99, 0], "up_price": 40, "down_price": 20}
    n.gtsp.add("AdjustmentOffer", ["a", "b"], bus=["A", "B"], **offer)
    with pytest.warns(UserWarning, match="'a', 'b'.*runs backwards"):
        assert n.gtsp.relieve().offers.p.sel(name="a").item() == pytest.approx(-55)
    n.gtsp.update("Transaction", "small", active=False)
    with pytest.raises(gtsp.InfeasibleError, match="50 MW"):
        n.gtsp.relieve()


CASE = """function mpc = tiny
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 50 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 100 {pmin}; 2 0 0 0 0 1 100 1 100 0];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [{cost}; 2 0 0 2 20 0 0 0 0 0];
"""


@pytest.mark.parametrize(
    ("pmin", "cost", "total", "on"),
    [
        (20, "2 0 0 2 10 1000 0 0 0 0", 1000, 0),
        (20, "2 0 0 2 30 10 0 0 0 0", 1000, 0),
        (20, "2 70 0 2 10 300 0 0 0 0", 870, 1),
        (40, "1 700 300 3 40 1200 70 1500 100 1950", 1000, 0),
    ],
)
@pytest.mark.quick_cases("*-870-1")
def test_a_constant_cost_is_due_only_while_the_unit_is_on(tmp_path, pmin, cost, total, on):
    (tmp_path / "tiny.m").write_text(CASE.format(pmin=pmin, cost=cost))
    n = gtsp.read_matpower(tmp_path / "tiny.m")
    assert n.generators.loc["G1", ["start_up_cost", "shut_down_cost"]].tolist() == list(
        map(float, cost.split()[1:3])
    )
    n.generators.loc["G1", ["committable", "up_time_before", "down_time_before"]] = [True, 0, 1]
    r = cleared(n)
    assert (-r.totals.welfare.item(), r.generators.committed[0, 0]) == pytest.approx((total, on))
    assert r.totals.uplift.item() == pytest.approx(370 * on)
