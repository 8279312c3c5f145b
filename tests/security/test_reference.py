"""The security rules on markets small enough to work by hand, and on MATPOWER's test of soft limits."""

import numpy as np
import pytest

import pypsa_gtsp as gtsp
from tests.markets import assert_verified, network, triangle

pytestmark = pytest.mark.filterwarnings("ignore:.*overloaded at a penalty")


def with_emergency_rating(n):
    n.gtsp.add("Rating", "AB", branch="AB", emergency_mw=78)


def with_link(n):
    n.add("Link", "cable", bus0="A", bus1="B", p_nom=50)
    n.gtsp.add("Contingency", "cable", branches=["cable"])


def with_two_circuits(n):
    n.lines.loc["AC", "num_parallel"] = 2


def with_work_on_ab(n):
    n.gtsp.add("PlannedOutage", "work", branch="AB")


def with_spur(n, **pickup):
    n.generators.loc["dear", "p_nom"] = 100
    n.add("Bus", "D")
    n.add("Line", "DB", bus0="D", bus1="B", x=0.1, r=1e-4, s_nom=100)
    n.add("Generator", "far", bus="D", p_nom=50, marginal_cost=5)
    n.gtsp.add("Contingency", "DB", branches=["DB"], **pickup)


CASES = {
    "all": (None, {"outages": "all"}, 3000, [10, 40], 0),
    "emergency": (with_emergency_rating, {"outages": "all"}, 2460, [10, 40], 0),
    "low penalty": (None, {"outages": "all", "penalty": 20}, 2400, [10, 30], 60),
    "high penalty": (None, {"outages": "all", "penalty": 50}, 3000, [], 0),
    "intact penalty": (None, {"penalty": 40}, 2000, [10, 110 / 3, 70 / 3], 20),
    "monitored": (None, {"outages": "all", "monitored": ["AC", "CB"]}, 1200, [], 0),
    "link": (with_link, {"outages": "listed"}, 2100, [10, 40, 25], 0),
    "circuit": (with_two_circuits, {"outages": [("Circuit", "AC")]}, 2400, [10, 40, 30], 0),
    "planned": (with_work_on_ab, {}, 1200, [10, 10, 10], 0),
    "spur intact": (with_spur, {}, 950, [], 0),
    "spur lost": (with_spur, {"outages": "listed"}, 1475, [10, 40, 25, 17.5], 0),
    "spur picked up": (lambda n: with_spur(n, pickup="B"), {"outages": [("Contingency", "DB")]}, 950, [], 0),
}


@pytest.mark.parametrize("engine", ["lazy", "full"])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.quick_cases(
    "all-full", "emergency-lazy", "low penalty-full", "link-lazy", "circuit-full", "spur lost-lazy"
)
def test_triangle(case, engine):
    change, options, cost, prices, overload = CASES[case]
    n = triangle()
    if change:
        change(n)
    r = n.gtsp.clear(engine=engine, **options)
    assert -r.totals.welfare.item() == pytest.approx(cost)
    assert r.buses.lmp.values[0, : len(prices)] == pytest.approx(prices)
    assert r.lines.overload.sel(name="AB").item() == pytest.approx(overload, abs=1e-7)
    assert r.totals.penalty_cost.item() == pytest.approx(overload * options.get("penalty", 0), abs=1e-6)
    if engine == "lazy":
        assert_verified(n, r)


def test_matpowers_soft_limits():
    n = network()
    n.add("Bus", list("123456789"))
    names = ["1-4", "4-5", "5-6", "3-6", "6-7", "7-8", "8-2", "8-9", "9-4"]
    n.add(
        "Line",
        names,
        bus0=[name[0] for name in names],
        bus1=[name[2] for name in names],
        x=[0.0576, 0.092, 0.17, 0.0586, 0.1008, 0.072, 0.0625, 0.161, 0.085],
        s_nom=[250, np.inf, 120, np.inf, 120, np.inf, 250, 250, 250],
    )
    sizes = np.array([250, 300, 270])
    n.add(
        "Generator",
        list("123"),
        bus=list("123"),
        p_nom=sizes,
        p_min_pu=10 / sizes,
        marginal_cost=[50, 40, 25],
    )
    n.add("Load", list("579"), bus=list("579"), p_set=[90, 100, 125])
    with pytest.warns(UserWarning, match=r"overloaded at a penalty.*5-6.* by up to 1\.301") as caught:
        r = n.gtsp.clear(penalty=20).isel(snapshot=0)
    assert len(caught) == 1
    assert -r.totals.welfare == pytest.approx(9106.5059, abs=1e-4)
    assert r.generators.p.values == pytest.approx([10, 63.6988, 241.3012], abs=1e-4)
    assert r.lines.shadow_price.sel(name=["5-6", "6-7"]).values == pytest.approx([-20, 13.2992], abs=1e-4)
    prices = [42.4213, 40, 25, 42.4213, 43.3268, 25, 39.2913, 40, 41.5846]
    assert r.buses.lmp.values == pytest.approx(prices, abs=1e-4)


def test_a_planned_outage_holds_in_its_term_and_its_scenario():
    n = triangle(hours=3)
    n.gtsp.add("PlannedOutage", "work", branch="AB", start="2025-01-06 01:00", end="2025-01-06 01:00")
    assert n.gtsp.clear().buses.lmp.sel(name="B").values == pytest.approx([40, 10, 40])

    n = triangle()
    n.set_scenarios({"on time": 0.75, "late": 0.25})
    n.gtsp.add("PlannedOutage", "work", branch="AB", out=0)
    n.gtsp.update("PlannedOutage", "work", scenario="late", out=1)
    n.gtsp.add("FTR", "right", source="A", sink="B", mw=10)
    r = n.gtsp.clear()
    assert r.ftrs.payoff.values.ravel() == pytest.approx([300, 0])
    assert_verified(n, r)


def test_a_part_that_a_planned_outage_cuts_off_clears_as_an_island():
    n = triangle()
    with_spur(n)
    n.add("Load", "village", bus="D", p_set=20)
    n.gtsp.add("PlannedOutage", "work", branch="DB")
    assert n.gtsp.clear(outages="all").buses.lmp.sel(name=["B", "D"]).values[0] == pytest.approx([40, 5])


def test_studies_follow_the_rules():
    """At a penalty of 20, power at B costs 30 until 60 MW more end the overload. Then it costs 10."""
    n = triangle()
    value = n.gtsp.value_generation("B", [30, 80], price=0, outages="all", penalty=20).value
    assert value.values == pytest.approx([30 * 30, 60 * 30 + 20 * 10])
    compared = n.gtsp.compare(outages="all", penalty=20)
    assert -compared.totals.welfare.values.ravel() == pytest.approx([2400, 2400, 1200])


@pytest.mark.parametrize("formulation", ["net", "per_transaction"])
def test_relief_leaves_at_the_penalty_what_its_offers_cannot_remove(formulation):
    """120 MW put 80 on AB. Moving the 15 MW on offer takes 10 off, and 10 stay."""
    n = triangle()
    n.remove("Generator", n.generators.index)
    n.remove("Load", "town")
    n.gtsp.add("Transaction", "deal", source="A", sink="B", mw=120, price=50)
    n.gtsp.add("AdjustmentOffer", "down", bus="A", transaction="deal", down_mw=15, down_price=10)
    n.gtsp.add("AdjustmentOffer", "up", bus="B", transaction="deal", up_mw=15, up_price=40)
    with pytest.raises(gtsp.InfeasibleError):
        n.gtsp.relieve(formulation=formulation)
    r = n.gtsp.relieve(formulation=formulation, penalty=100)
    assert r.lines.unrelieved.values[0] == pytest.approx([10, 0, 0])
    assert r.totals.penalty_cost.item() == pytest.approx(1000)


@pytest.mark.thorough
def test_the_users_own_call_honours_what_it_can():
    n = triangle()
    with_work_on_ab(n)
    n.optimize(extra_functionality=n.gtsp.extra_functionality, log_to_console=False)
    assert n.buses_t.marginal_price.values[0] == pytest.approx([10, 10, 10])

    n = triangle()
    n.gtsp.add("Rating", "AB", branch="AB", penalty=40)
    n.optimize(extra_functionality=n.gtsp.extra_functionality, log_to_console=False)
    assert n.gtsp.results().lines.overload.values[0] == pytest.approx([20, 0, 0])

    n.gtsp.add("Contingency", "storm", branches=["AC"])
    with pytest.raises(gtsp.InputError, match="Contingency, which n.optimize cannot honour"):
        n.optimize(extra_functionality=n.gtsp.extra_functionality, log_to_console=False)
