"""Features of a network in the auction, worked by hand, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pypsa_gtsp as gtsp
from tests.markets import network, triangle


def offer_at_both_ends(n, mw=100):
    """Moving a MW from A to B costs 30, and takes 2/3 MW off AB: 45 for each MW of relief."""
    n.gtsp.add("AdjustmentOffer", "A", bus="A", down_mw=mw, down_price=10)
    n.gtsp.add("AdjustmentOffer", "B", bus="B", up_mw=mw, up_price=40)
    return n


def bilateral(hours=1, mw=120):
    """The triangle with a transaction in place of its pool: 80 MW on AB, whose limit is 60."""
    n = triangle(hours)
    n.remove("Generator", n.generators.index)
    n.remove("Load", "town")
    n.gtsp.add("Transaction", "T", source="A", sink="B", mw=mw)
    return offer_at_both_ends(n)


@pytest.fixture(scope="module")
def mixed():
    """The pool sends 120 MW from A to B. T asks for 30 or 60 more, and bids too little for any."""
    n = offer_at_both_ends(triangle(2))
    n.gtsp.add("Transaction", "T", source="A", sink="B", mw=[30, 60], price=-1)
    n.gtsp.add("FTR", "F", source="A", sink="B", mw=10)
    return n, n.copy().gtsp.clear(mode="unconstrained")


def test_the_pool_is_one_more_transaction_and_all_others_run_in_full(mixed):
    r = mixed[0].gtsp.relieve()
    line = r.lines.sel(name="AB")
    assert list(r.transactions["name"].values) == list(line.transaction.values) == ["T", "pool"]
    assert_allclose(r.transactions.p, [[30, 120], [60, 120]])
    assert_allclose(line.contribution, [[20, 80], [40, 80]])
    assert_allclose(line.allocation, [[8, 32], [20, 40]])
    assert_allclose(r.transactions.cost_share, 45 * line.allocation)
    assert mixed[0].generators_t.p.empty


def test_a_clearing_is_taken_as_the_schedule(mixed):
    n, schedule = mixed
    r = n.gtsp.relieve(schedule=schedule.isel(snapshot=[1]))
    assert list(r.totals.snapshot.values) == [n.snapshots[1]]
    assert_allclose(r.lines.contribution.sel(name="AB"), [[0, 80]])
    assert_allclose(r.totals.cost, [900])


def test_a_schedule_is_relieved_on_the_grid_as_it_now_stands(mixed):
    n = mixed[0].copy()
    n.lines.loc["AC", "active"] = False
    r = n.gtsp.relieve(schedule=mixed[1], engine="full")
    assert_allclose(r.lines.preferred_flow[0], [120, 0, 0], atol=1e-9)
    assert_allclose(r.totals.cost, 60 * 30)
    n.lines.loc["AB", "active"] = False
    with pytest.raises(gtsp.InputError, match="does not balance.*120 MW are left over"):
        n.gtsp.relieve(schedule=mixed[1])


def test_a_schedule_within_its_limits_needs_no_relief(mixed):
    n = mixed[0].copy()
    r = n.gtsp.relieve(schedule=n.gtsp.clear(), find_must_run=True)
    assert_allclose(r.lines.flow.sel(name="AB"), 60)
    for values in (r.totals.cost, r.lines.usage_price, r.offers.must_run):
        assert not values.any()


def test_a_schedule_that_does_not_fit_is_refused(mixed):
    n, schedule = mixed
    lossy, blank, many = schedule.copy(), schedule.copy(), schedule.copy()
    lossy["lines/loss"] = schedule.lines.loss + 1
    blank["lines/flow"] = schedule.lines.flow * np.nan
    many["lines/flow"] = schedule.lines.flow.expand_dims(mode=["gtsp"])
    for wrong, message in [
        (schedule.lines.flow, "result of a clearing"),
        (n.gtsp.relieve(schedule=schedule), "result of a clearing"),
        (schedule.isel(snapshot=0), "snapshots and scenarios"),
        (lossy, "losses"),
        (blank, "did not clear"),
        (many, r"sel\(mode="),
    ]:
        with pytest.raises(gtsp.InputError, match=message):
            n.gtsp.relieve(schedule=wrong)
    with pytest.raises(gtsp.InputError, match="schedule has no snapshots 2025-01-06 01"):
        n.gtsp.relieve(schedule=schedule.isel(snapshot=[0]), snapshots=n.snapshots)
    other = n.copy()
    other.gtsp.add("Transaction", "new", source="A", sink="C", mw=1)
    with pytest.raises(gtsp.InputError, match="transactions.*'new'"):
        other.gtsp.relieve(schedule=schedule)
    other.gtsp.remove("Transaction", "new")
    other.gtsp.update("Transaction", "T", sink="C")
    with pytest.raises(gtsp.InputError, match="'T': the schedule has another source or sink"):
        other.gtsp.relieve(schedule=schedule)


@pytest.mark.parametrize("engine", ["lazy", "full"])
def test_flowgates_are_allocated_and_priced(engine):
    n = bilateral(2)
    n.lines.s_nom = np.inf
    n.gtsp.add("Transaction", "U", source="C", sink="B", mw=30)
    n.gtsp.add("Flowgate", "out of B", branches={"CB": -1}, mw=1000, mw_reverse=[50, 70])
    n.gtsp.add("Flowgate", "off", branches={"AB": 1}, mw=0, active=False)
    r = n.gtsp.relieve(engine=engine)
    gate = r.flowgates.sel(name="out of B")
    assert_allclose(gate.contribution[0], [-40, -20])
    assert_allclose(gate.allocation, [[20 / 3, 10 / 3], [0, 0]])
    assert_allclose([gate.flow, gate.limit, gate.usage_price], [[-50, -60], [50, 70], [-90, 0]])
    assert_allclose(r.transactions.usage_charge[0], [90 * 100 / 3, 90 * 50 / 3])
    assert_allclose(r.totals.cost, [900, 0])


@pytest.mark.parametrize("engine", ["lazy", "full"])
def test_links_keep_their_flow_and_each_island_balances(engine):
    n = offer_at_both_ends(triangle())
    n.add("Bus", ["D", "lonely"])
    n.add("Load", "far", bus="D", p_set=30)
    n.add("Link", "BD", bus0="B", bus1="D", p_nom=50)
    n.gtsp.add("AdjustmentOffer", "D", bus="D", up_mw=100, up_price=1)
    n.gtsp.add("Flowgate", "gate", branches={"AB": 1, "BD": 1}, mw=80)
    r = n.gtsp.relieve(engine=engine)
    assert_allclose(r.flowgates.contribution.squeeze(), 100 + 30)
    assert_allclose(r.offers.p[0], [-75, 75, 0])
    assert_allclose(r.flowgates.usage_charge.squeeze(), 45 * 80)
    assert_allclose(r.lines.overload[0], [40, 0, 0])


@pytest.mark.parametrize("engine", ["lazy", "full"])
@pytest.mark.parametrize("optimised", [{}, {"phase_shift_min": -30, "phase_shift_max": 30}])
def test_a_phase_shift_is_held_and_is_no_transactions_flow(optimised, engine):
    """The shift drives 90 MW round the loop, with the flow on AB."""
    n = bilateral(2, mw=[30, 0])
    n.remove("Line", "CB")
    n.lines.x = 1e-4
    shift = np.degrees(90 * 3e-4)
    n.add("Transformer", "CB", bus0="C", bus1="B", x=0.02, s_nom=200, phase_shift=shift, **optimised)
    r = n.gtsp.relieve(engine=engine)
    line = r.lines.sel(name="AB")
    assert_allclose(line.preferred_flow, [110, 90])
    assert_allclose(r.transformers.preferred_flow[:, 0], [-80, -90])
    assert_allclose([line.contribution[:, 0], line.allocation[:, 0]], [[20, 0], [50, 0]])
    assert_allclose([r.totals.cost, r.totals.unallocated_cost], [[45 * 50, 45 * 30], [0, 45 * 30]])


@pytest.mark.parametrize("engine", ["lazy", "full"])
def test_an_angle_limit_is_a_limit_on_the_flow(engine):
    n = bilateral()
    n.lines.x = 1e-3
    n.lines.loc["AB", "v_ang_max"] = np.degrees(50 * 1e-3)
    line = n.gtsp.relieve(engine=engine).lines.sel(name="AB").isel(snapshot=0)
    assert_allclose([line.limit, line.overload, line.flow, line.usage_price], [50, 30, 50, 45])


def test_a_limit_that_only_the_adjustments_reach_is_priced():
    """The cheap offer at the end of a spur fills it. No transaction uses the spur, so none pays for it."""
    n = bilateral()
    n.add("Bus", "D")
    n.add("Line", "BD", bus0="B", bus1="D", x=0.1, s_nom=10)
    n.gtsp.add("AdjustmentOffer", "D", bus="D", up_mw=50, up_price=15)
    r = n.gtsp.relieve(detail="congested").isel(snapshot=0)
    assert_allclose(r.lines.usage_price, [45, 0, 0, -25])
    assert list(r.lines.branch.values) == ["AB", "BD"]
    assert_allclose(r.lines.usage_charge[:, 0], [45 * 60, 0])
    assert_allclose(r.transactions.cost_share, 10 * 5 + 20 * 30)


def test_offers_of_one_price_move_no_more_than_is_needed():
    n = bilateral()
    n.gtsp.remove("AdjustmentOffer", ["A", "B"])
    n.gtsp.add(
        "AdjustmentOffer", list("abcdef"), bus=list("AABBCC"), up_mw=99, up_price=7, down_mw=99, down_price=7
    )
    r = n.gtsp.relieve()
    assert_allclose(abs(r.offers.p).sum(), 60)
    assert_allclose(r.totals.cost, 0, atol=1e-9)


@pytest.mark.parametrize("formulation", ["net", "per_transaction"])
@pytest.mark.parametrize("window", [None, 1])
@pytest.mark.quick_cases("1-per_transaction")
def test_scenarios_and_weightings(window, formulation):
    n = bilateral(2, mw=[120, 60])
    n.snapshot_weightings["objective"] = [2.0, 3.0]
    n.set_scenarios({"low": 0.25, "high": 0.75})
    n.gtsp.update("Transaction", "T", scenario="high", mw=[150, 105])
    r = n.gtsp.relieve(formulation=formulation, window=window, find_must_run=True)
    assert_allclose(r.lines.allocation.sel(name="AB", transaction="T"), [[20, 0], [40, 10]])
    assert_allclose(r.lines.usage_price.sel(name="AB"), [[45, 0], [45, 45]])
    assert_allclose(r.totals.cost, [[1800, 0], [3600, 1350]])
    assert_allclose(r.transactions.usage_charge[..., 0], [[5400, 0], [5400, 8100]])
    assert r.offers.must_run.all("name").values.tolist() == [[True, False], [True, True]]
    assert_allclose(gtsp.summary(r).total["cost"], 0.25 * 1800 + 0.75 * 4950)


@pytest.mark.thorough
def test_investment_periods_change_the_grid_and_weigh_the_money():
    n = triangle()
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings["objective"] = [10.0, 5.0]
    n.lines.loc["AC", "build_year"] = 2040
    offer_at_both_ends(n)
    r = n.gtsp.relieve(multi_investment_periods=True)
    assert_allclose(r.lines.overload.sel(name="AB"), [60, 20])
    assert_allclose(r.totals.cost, [10 * 60 * 30, 5 * 20 * 45])
    schedule = n.gtsp.clear(mode="unconstrained", multi_investment_periods=True)
    assert_allclose(n.gtsp.relieve(schedule=schedule, engine="full", window=1).totals.cost, r.totals.cost)


def test_every_outage_and_a_rating_below_one():
    """After the loss of AC or CB all 120 MW are on AB, which may then carry 30."""
    r = bilateral().gtsp.relieve(outages="all", outage_rating=0.5)
    rows = r.contingencies.to_dataset()
    rows = rows.isel(contingency=rows.branch == "AB")
    assert list(rows.outage.values) == ["AC", "CB"]
    assert_allclose([rows.overload, rows.flow, rows.limit], [[90, 90], [30, 30], [30, 30]])
    assert_allclose(rows.usage_price.sum(), 30)
    assert_allclose(r.transactions.cost_share, 90 * 30)


@pytest.mark.parametrize("formulation", ["net", "per_transaction"])
def test_an_auction_that_cannot_clear_names_the_branch_and_the_mw(formulation):
    n = bilateral(3, mw=[90, 120, 100])
    n.gtsp.update("AdjustmentOffer", "B", up_mw=15)
    with pytest.raises(gtsp.InfeasibleError) as error:
        n.gtsp.relieve(formulation=formulation)
    assert str(error.value).splitlines()[1:] == [
        "- snapshot 2025-01-06 01:00:00: Line 'AB' is 10 MW over its limit",
        "To price overloads instead, pass penalty=2000 or another price per MWh.",
    ]
    with pytest.raises(gtsp.InfeasibleError, match="'AB' is 15 MW over its limit after the outage of AC"):
        n.gtsp.relieve(formulation=formulation, outages=["AC"], snapshots=n.snapshots[0])
    n.gtsp.update("AdjustmentOffer", "B", active=False)
    with pytest.raises(gtsp.InfeasibleError, match="'AB' is 20 MW over"):
        n.gtsp.relieve(formulation=formulation)
    n.gtsp.remove("AdjustmentOffer", ["A", "B"])
    with pytest.raises(gtsp.InfeasibleError, match="'AB' is 20 MW over"):
        n.gtsp.relieve(formulation=formulation)
    r = n.gtsp.relieve(formulation=formulation, snapshots=n.snapshots[0])
    assert (r.offers.p.size, r.totals.cost.item()) == (0, 0)


def test_a_network_with_nothing_to_relieve():
    n = network()
    n.add("Bus", "A")
    r = n.gtsp.relieve(outages="all")
    assert (r.transactions.cost_share.size, r.lines.allocation.size, r.totals.cost.item()) == (0, 0, 0)


def test_a_pool_that_cannot_meet_its_load_has_no_schedule():
    n = triangle()
    n.loads.p_set = 700.0
    with pytest.raises(gtsp.InfeasibleError, match="(?s)no preferred schedule.*short of demand by 100 MW"):
        n.gtsp.relieve()


def test_bad_offers_are_refused():
    n = bilateral(2)
    with pytest.raises(gtsp.InputError, match="'X': transaction 'T9' is not a known Transaction"):
        n.gtsp.add("AdjustmentOffer", "X", bus="A", transaction="T9")
    crossed = {"up_mw": 1, "down_mw": 1, "up_price": 10, "down_price": pd.Series([5, 11], n.snapshots)}
    with pytest.raises(gtsp.InputError, match="'X': down_price is above up_price"):
        n.gtsp.add("AdjustmentOffer", "X", bus="A", **crossed)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formulation": "per transaction"}, "Did you mean 'per_transaction'"),
        ({"separate_markets": "no"}, "True or False"),
        ({"detail": "some"}, "detail is 'some'"),
        ({"reference_bus": "Z"}, "'Z' is not a known Bus"),
        ({"outages": ["XY"]}, "outage 'XY'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(gtsp.InputError, match=message):
        bilateral().gtsp.relieve(**options)


def test_what_the_auction_cannot_model_is_refused():
    n = bilateral()
    n.add("Bus", "island")
    n.gtsp.add("Transaction", "across", source="A", sink="island", mw=1)
    with pytest.raises(gtsp.InputError, match="'across': source and sink are in different islands"):
        n.gtsp.relieve()
    n = triangle()
    n.lines.loc["AC", "s_nom_extendable"] = True
    n.gtsp.add("Transaction", "pool", source="A", sink="B", mw=1)
    n.gtsp.add("CapacityOffer", "more", branch="AB", mw=5, price=1)
    with pytest.raises(
        gtsp.InputError, match="(?s)pool's name.*CapacityOffer 'more'.*'AC': s_nom_extendable"
    ):
        n.gtsp.relieve()
