"""Partitions of a rolling horizon, and their seams. Values are by hand."""

import pytest

import pypsa_gtsp as gtsp
from tests.long.markets import assert_alike, town
from tests.markets import assert_verified


def with_reservoir():
    """Each hour takes 10 MWh from the lake's 30, for as long as they last."""
    n = town([10] * 6, [60, 59, 58, 57, 56, 55])
    n.add("Store", "lake", bus="b", e_nom=100, e_initial=30)
    return n


def failures(n, r):
    return set(n.gtsp.verify(r, detail=True).query("not ok").index.get_level_values("check"))


@pytest.mark.parametrize(
    ("warm_up", "jump", "levels"),
    [(None, 10, [0, 0]), (0, 30, [20, 10]), (1, 20, [10, 0])],
    ids=["one window", "none", "one snapshot"],
)
@pytest.mark.quick_cases("one window")
def test_each_partition_refills_a_reservoir_and_a_warning_says_so(warm_up, jump, levels):
    n = with_reservoir()
    with pytest.warns(UserWarning, match=f"gained a net {jump}.00 MWh"):
        r = n.gtsp.clear(window=2, partitions=2, warm_up=warm_up)
    assert r.stores.stored.values.ravel() == pytest.approx([20, 10, 0, 0, *levels])
    assert r.seams.energy_jump.sel(seam=n.snapshots[4], name="Store:lake") == pytest.approx(jump)
    assert_verified(n, r)
    r["seams"]["energy_jump"] = r.seams.energy_jump + 1
    assert failures(n, r) == {"stores' energy"}


@pytest.mark.thorough
def test_a_warm_up_from_the_start_gives_the_unbroken_horizon():
    n = with_reservoir()
    r, whole = n.gtsp.clear(window=2, partitions=3, warm_up=5), n.gtsp.clear(window=2)
    assert r.seams.energy_jump.values.ravel() == pytest.approx([0, 0])
    assert r.stores.stored.values == pytest.approx(whole.stores.stored.values)


def with_coal(price, **unit):
    n = town([10] * len(price), price)
    costs = {"marginal_cost": 20, "start_up_cost": 70, "shut_down_cost": 30}
    n.add("Generator", "coal", bus="b", p_nom=10, p_min_pu=1, committable=True, **costs, **unit)
    return n


@pytest.mark.parametrize(
    ("price", "before", "status", "jump", "cost"),
    [
        ([1, 1, 50, 50], 1, [0, 0, 1, 1], 1, [30, 0, 270, 200]),
        ([50, 50, 1, 1], 0, [1, 1, 0, 0], -1, [270, 200, 30, 0]),
        ([50, 50, 50, 50], 0, [1, 1, 1, 1], -1, [270, 200, 200, 200]),
    ],
    ids=["a start", "a stop", "no second start"],
)
@pytest.mark.quick_cases("a start")
def test_a_seam_is_charged_what_the_joined_schedule_does(price, before, status, jump, cost):
    n = with_coal(price, up_time_before=before)
    r = n.gtsp.clear(window=2, partitions=2, warm_up=0)
    coal = r.generators.sel(name="coal")
    assert coal.committed.values == pytest.approx(status)
    assert r.seams.status_jump.item() == jump
    assert coal.cost.values == pytest.approx(cost)
    gas = sum(10 * each * (1 - on) for each, on in zip(price, status, strict=True))
    assert n.objective == pytest.approx(sum(cost) + gas)
    assert r.totals.welfare.sum() == pytest.approx(-sum(cost) - gas)
    assert_verified(n, r)


@pytest.mark.thorough
@pytest.mark.parametrize("start", [4, 5])
def test_a_start_costs_what_the_joined_time_off_asks(start):
    """Coal runs first, rests through a whole partition, and starts in the third, which takes it for cold."""
    n = with_coal([90] + [1] * (start - 1) + [90] * (6 - start), up_time_before=0, down_time_before=9)
    n.gtsp.add("Commitment", "coal", unit="coal", start_up_costs=[(1, 10), (3, 13), (4, 14), (8, 50)])
    r = n.gtsp.clear(window=2, partitions=3, warm_up=0)
    assert r.generators.cost.sel(name="coal").values[[0, start]] == pytest.approx([250, 200 + 9 + start])
    assert_verified(n, r)


@pytest.mark.thorough
def test_minimum_times_may_break_at_a_seam_and_nowhere_else(store):
    n = with_coal([50, 50, 1, 1], up_time_before=0, min_up_time=4)
    options = {"window": 2, "partitions": 2, "warm_up": 0}
    r = n.gtsp.clear(**options)
    assert r.generators.committed.sel(name="coal").values == pytest.approx([1, 1, 0, 0])
    assert_verified(n, r)
    assert_alike(n.gtsp.clear(**options, store=store), r)
    assert failures(n, r.drop_nodes("seams")) == {"minimum times of generators"}


@pytest.mark.thorough
def test_a_switch_that_jumps_at_a_seam_is_charged():
    """With the weak line open, the strong one brings all 50 MW."""
    n = town([50] * 4, 40)
    n.add("Bus", "a")
    n.add("Generator", "hydro", bus="a", p_nom=100, marginal_cost=1)
    n.add("Line", ["weak", "strong"], bus0="a", bus1="b", x=0.1, s_nom=[10, 60])
    n.gtsp.add("BranchOffer", "switch", branch="weak", switchable=True, switch_cost=1)
    whole, r = n.gtsp.clear(window=2), n.gtsp.clear(window=2, partitions=2, warm_up=0)
    assert r.branch_offers.committed.values.ravel() == pytest.approx([0] * 4)
    assert r.branch_offers.cost.values.ravel() == pytest.approx([1, 0, 0, 0])
    assert r.seams.status_jump.item() == 1
    assert r.totals.welfare.values == pytest.approx(whole.totals.welfare.values)
    assert_verified(n, r)


def test_independent_snapshots_have_no_seams():
    assert "seams" not in town([10] * 2, 5).gtsp.clear(window=1, partitions=2).children


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"partitions": 2}, "partitions goes with a window"),
        ({"window": 2, "partitions": 4}, "makes only 3 windows"),
        ({"window": 2, "partitions": 0}, "partitions is 0"),
        ({"window": 2, "partitions": 2, "warm_up": -1}, "warm_up is -1"),
        ({"warm_up": 2}, "warm_up goes with a window"),
        ({"workers": 1.5}, "workers is 1.5"),
        ({"workers": True}, "workers is True"),
        ({"workers": 2, "client": type("Client", (), {"submit": None})()}, "not both"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(gtsp.InputError, match=message):
        with_reservoir().gtsp.clear(**options)
