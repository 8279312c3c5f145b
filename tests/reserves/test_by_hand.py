import numpy as np
import pandas as pd
import pytest

import pypsa_gtsp as gtsp
from tests.markets import assert_verified, two_buses
from tests.reserves.markets import one_bus

thorough = pytest.mark.thorough


def cleared(n, **options):
    r = n.gtsp.clear(**options)
    assert_verified(n, r)
    return r


def values(variable):
    return pytest.approx(np.ravel(variable).tolist(), abs=1e-6)


def test_the_pool_and_bilateral_trade_pay_alike_and_only_at_the_reserves_buses():
    """50 MW at 4 cost 200. At B the load takes 60, the bid 20, and a transaction half of its 40."""
    n = two_buses(load=60, s_nom=500)
    n.add("Load", ["north", "solar"], bus=["A", "B"], p_set=[30, -10])
    n.gtsp.add("Hub", "both", weights={"A": 1, "B": 1})
    n.gtsp.add("Bid", "mill", bus="B", mw=20, price=99)
    n.gtsp.add("Transaction", ["in", "out"], source=["A", "B"], sink=["both", "A"], mw=40)
    n.gtsp.add("Reserve", "south", mw=50, buses=["B"])
    n.gtsp.add_reserve_offers("south", price=4)
    r = cleared(n)
    assert list(r.reserve_offers["name"]) == ["gb south"]
    assert values(r.loads.reserve_charge) == [120, 0, 0]
    assert values(r.bids.reserve_charge) == [40]
    assert values(r.transactions.reserve_charge) == [40, 0]
    assert values(r.bids.surplus) == [20 * (99 - 10)]
    assert values(r.totals.congestion_rent) == [0]


@thorough
def test_the_operator_pays_where_nobody_withdraws():
    n = two_buses(s_nom=500)
    n.gtsp.add("Reserve", "north", mw=50, buses="A")
    n.gtsp.add_reserve_offers("north", price=4)
    r = cleared(n)
    assert values(r.totals.reserve_payment) == [200]
    assert values(r.loads.reserve_charge) == [0]


def test_reserve_counts_in_a_units_uplift():
    """The peaker runs at its minimum: it loses 10 * (80 - 30) + 40, and gains 20 * (5 - 2)."""
    n = one_bus(load=150)
    n.add(
        "Generator",
        "peak",
        bus="A",
        p_nom=50,
        marginal_cost=80,
        committable=True,
        p_min_pu=0.2,
        stand_by_cost=40,
    )
    n.gtsp.add("Reserve", "spin", mw=25)
    n.gtsp.add_reserve_offers("spin", ["peak", "mid"], mw=[20, 10], price=[2, 5])
    assert values(cleared(n).uplift.payment.sel(name="Generator:peak")) == [540 - 60]


@thorough
def test_storage_must_hold_the_energy_and_have_the_room():
    """It holds 8 of 20 MWh, and keeps them. Up: 8 * 0.8 / 2 h. Down: 12 / 0.5 / 3 h."""
    n = one_bus()
    efficiencies = {"efficiency_dispatch": 0.8, "efficiency_store": 0.5}
    idle = {"p_dispatch_set": 0, "p_store_set": 0}
    n.add(
        "StorageUnit", "S", bus="A", p_nom=10, max_hours=2, state_of_charge_initial=8, **idle, **efficiencies
    )
    n.gtsp.add("Reserve", ["up", "down"], mw=50, direction=["up", "down"], hours=[2, 3], shortage_price=9)
    n.gtsp.add("ReserveOffer", ["up", "down"], reserve=["up", "down"], unit="S")
    assert values(cleared(n).reserves.procured) == [3.2, 8]


@thorough
@pytest.mark.parametrize(
    ("unit", "held", "capacity"),
    [
        # 30 MW are asked for, beside a minimum of 20% or of 20% of each module that runs.
        ({"p_nom_extendable": True, "p_min_pu": 0.2}, 30, 37.5),
        ({"p_nom_extendable": True, "p_min_pu": 0.2, "committable": True, "p_nom_max": 90}, 30, 37.5),
        (
            {
                "p_nom_extendable": True,
                "p_min_pu": 0.2,
                "committable": True,
                "p_nom_max": 75,
                "p_nom_mod": 25,
            },
            30,
            50,
        ),
        ({"p_nom": 40, "maintainable": True, "maintenance_duration": 1, "maintenance_pu": 0.5}, 20, 40),
    ],
)
def test_headroom_follows_capacity_modules_and_maintenance(unit, held, capacity):
    n = one_bus()
    n.add("Generator", "new", bus="A", marginal_cost=50, capital_cost=3, **unit)
    n.gtsp.add("Reserve", "spin", mw=30, shortage_price=100)
    n.gtsp.add_reserve_offers("spin", "new")
    r = cleared(n)
    assert values(r.reserve_offers.p) == [held]
    assert values(r.generators.capacity.sel(name="new")) == [capacity]


@thorough
def test_offline_reserve_is_built_for_and_needs_the_unit_off():
    n = one_bus()
    unit = {"committable": True, "p_nom_extendable": True, "p_nom_max": 90, "p_max_pu": 0.5, "p_min_pu": 0.1}
    n.add("Generator", "new", bus="A", marginal_cost=25, capital_cost=3, **unit)
    n.gtsp.add("Reserve", "spin", mw=30)
    n.gtsp.add("ReserveOffer", "new", reserve="spin", unit="new", offline=True)
    r = cleared(n)
    assert values(r.generators.capacity.sel(name="new")) == [60]
    assert values(r.generators.p) == [100, 70, 0]
    assert values(r.reserves.price) == [6]


@thorough
def test_what_is_inactive_holds_nothing_and_asks_for_nothing():
    n = one_bus(load=100, mw=20, shortage_price=50)
    n.add("Generator", "retired", bus="A", p_nom=99, active=False)
    n.gtsp.add("Reserve", "old", mw=500, active=False, counts_towards="spin")
    n.gtsp.add("ReserveOffer", ["a", "b"], reserve=["spin", "old"], unit=["retired", "mid"], price=-1)
    n.gtsp.update("ReserveOffer", ["base spin", "mid spin"], active=False)
    r = cleared(n)
    assert values(r.reserve_offers.p) == [0] * 4
    assert values(r.reserves.shortage) == [20, 0]
    assert values(r.reserves.price) == [50, 0]


@thorough
def test_no_reserve_is_held_where_a_shortage_costs_the_same():
    n = one_bus(load=100, mw=20, shortage_price=5)
    n.gtsp.update("ReserveOffer", "mid spin", price=5)
    assert values(cleared(n).reserves.shortage) == [20]


def free_offers(hours=1):
    """Both requirements can be met by the 20 MW of "mid fast", and much more is on offer for nothing."""
    n = one_bus(load=90, hours=hours, mw=20)
    n.gtsp.add("Reserve", "fast", mw=20, counts_towards="spin")
    n.gtsp.add_reserve_offers("fast", "mid", price=1)
    n.gtsp.update("ReserveOffer", ["base spin", "mid spin"], mw=7)
    return n


def own_call(n):
    # An interior point lies amid the optima, so it holds more than it must.
    inside = {"solver": "ipm", "run_crossover": "off", "presolve": "off", "log_to_console": False}
    n.optimize(extra_functionality=n.gtsp.extra_functionality, io_api="direct", **inside)
    return n.gtsp.results()


@pytest.mark.parametrize(
    "way",
    [
        pytest.param(lambda n: n.gtsp.clear(), id="clear"),
        pytest.param(own_call, id="own call"),
        pytest.param(lambda n: n.gtsp.compare(), id="compare"),
        pytest.param(lambda n: n.gtsp.sweep("Generator", "mid", "marginal_cost", [20, 30, 40]), id="sweep"),
    ],
)
@pytest.mark.quick_cases("clear")
def test_the_least_reserve_is_held(way):
    np.testing.assert_allclose(way(free_offers()).reserve_offers.p.sum("name"), 20, atol=1e-6)


@thorough
def test_a_sweep_holds_least_after_a_point_that_held_more():
    n = free_offers()
    r = n.gtsp.sweep("ReserveOffer", "mid spin", "price", [-2, -1, 0])
    assert values(r.reserve_offers.p.sel(name="mid spin")) == [7, 7, 0]


def test_a_sweep_of_the_requirement_climbs_the_steps_of_shortage():
    n = one_bus(mw=60, shortage_blocks=[(20, 300), (40, 850)])
    r = n.gtsp.sweep("Reserve", "spin", "mw", [0, 10, 40, 60, 91])
    assert values(r.reserves.price[:4]) == [0, 0, 300, 850]
    assert values(r.loads.reserve_charge[:4]) == [0, 0, 9000, 25500]
    assert r.totals.feasible.to_numpy().tolist() == [True] * 4 + [False]
    assert_verified(n, r.sel(value=60))


@thorough
def test_reserve_moves_the_value_of_new_generation():
    """The first 10 MW end a shortage at 300, and all 15 displace energy at 30."""
    n = one_bus(mw=40, shortage_price=300)
    assert n.gtsp.value_generation("A", mw=[15], price=0).value.item() == pytest.approx(10 * 300 + 15 * 30)


@thorough
def test_price_ranges_see_the_reserve():
    """The 30 MW that are spare just meet the requirement, so one more MWh costs 330 and one less saves 30."""
    n = one_bus(mw=30, shortage_price=300)
    ranges = n.gtsp.price_ranges(n.gtsp.clear())
    assert values([ranges.low, ranges.high]) == [30, 330]


@thorough
def test_requirements_and_offers_vary_by_scenario():
    n = one_bus(hours=2, mw=20, shortage_price=300)
    n.set_scenarios({"calm": 0.75, "storm": 0.25})
    n.gtsp.update("Reserve", "spin", scenario="storm", mw=pd.Series([25, 40], n.snapshots))
    n.gtsp.update("ReserveOffer", "mid spin", scenario="calm", price=2)
    r = cleared(n)
    assert values(r.reserves.price) == [2, 2, 0, 300]
    assert gtsp.summary(r).total.shortage_cost == pytest.approx(0.25 * 3000)
    assert values(cleared(n, window=1).loads.reserve_charge) == [40, 40, 0, 9000]


def two_zones():
    """With no limit, A makes all 400 MW. B has 150 MW in all, and one unit holds 30 of them as reserve."""
    n = two_buses(s_nom=300)
    n.generators.loc["gb", "p_nom"] = 100
    n.add("Generator", "dear", bus="B", p_nom=50, marginal_cost=70)
    n.gtsp.add("Reserve", "south", mw=30)
    n.gtsp.add_reserve_offers("south", "gb", price=1)
    return n


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.quick_cases("False")
def test_relief_leaves_the_reserve_free(given):
    n = two_zones()
    schedule = {"schedule": n.gtsp.clear(mode="unconstrained")} if given else {}
    n.gtsp.add_redispatch_offers(**schedule)
    assert values(n.gtsp.relieve(**schedule).offers.p) == [-100, 70, 30]
    n.gtsp.update("AdjustmentOffer", "gb", up_mw=71)
    with pytest.raises(
        gtsp.InputError, match="'gb' exceed the room around the preferred schedule and its reserve"
    ):
        n.gtsp.relieve(**schedule)


@thorough
@pytest.mark.parametrize("method", ["ntc", "flow_based"])
def test_a_zonal_market_clears_reserve(method):
    """B needs 100 MW. The cheap unit gives 70 and holds 30, which costs it 70 - 40 and its offer of 1."""
    n = two_zones()
    n.gtsp.add_zones(pd.Series({"A": "north", "B": "south"}))
    n.gtsp.add("Border", "AB", zone0="north", zone1="south", mw=300)
    r = n.gtsp.clear_zonal(method, **({"frm": 0} if method == "flow_based" else {}))
    assert values(r.reserves.price) == [31]
    assert_verified(n, r)
    n.gtsp.update("Reserve", "south", mw=120)
    with pytest.raises(gtsp.InfeasibleError, match="'south' is 70 MW short"):
        n.gtsp.clear_zonal(method)


@thorough
def test_designs_are_compared_with_the_same_reserve():
    n = two_zones()
    n.gtsp.add_zones(pd.Series({"A": "all", "B": "all"}))
    assert values(n.gtsp.compare_designs(["nodal", "ntc"]).welfare) == [-(3000 + 2800 + 2100 + 30)] * 2
