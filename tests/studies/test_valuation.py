import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pypsa_gtsp as gtsp
from tests.markets import net_welfare, network, random_market, triangle

REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "ieee14.json").read_text())
EXPECTED = REFERENCE["valuation"]
SIZES = [10, 50, 100, 200, 400, 800]


@pytest.fixture(scope="module")
def curves():
    n = gtsp.examples.ieee14()
    return {
        "generation at bus 4, price 10": n.gtsp.value_generation("4", SIZES, 10),
        "transfer from 2 to 4": n.gtsp.value_transfer(2, 4, SIZES, engine="full"),
    }


def pair(**changes):
    return {
        "bus": "B",
        "generation_mw": 10,
        "price": 25,
        "source": "A",
        "sink": "B",
        "transfer_mw": 10,
    } | changes


@pytest.mark.parametrize("case", ["generation at bus 4, price 10", "transfer from 2 to 4"])
def test_the_14_bus_values_and_bounds(curves, case):
    table = np.column_stack([curves[case][column] for column in EXPECTED["columns"]])
    np.testing.assert_allclose(table, EXPECTED[case], atol=2e-5)


def test_the_14_bus_joint_value_and_the_matching_sizes():
    n = gtsp.examples.ieee14()
    s = n.gtsp.substitute(bus="4", generation_mw=100, price=10, source="2", sink="4", transfer_mw=100)
    generation, transfer = (EXPECTED[case][2][1] for case in list(EXPECTED)[1:3])
    assert [s.generation_value, s.transfer_value] == pytest.approx([generation, transfer], abs=1e-5)
    assert s.joint_value == pytest.approx(EXPECTED["both, 100 MW each"], abs=1e-5)
    assert s.substitutable

    n.set_snapshots(range(3))
    n.add(
        "Generator",
        "new",
        bus="4",
        p_nom=s.matching_generation_mw.item(),
        marginal_cost=10,
        p_max_pu=[0, 1, 0],
    )
    n.gtsp.add("Transaction", "new", source="4", sink="2", mw=[0, 0, s.matching_transfer_mw.item()], price=0)
    welfare = n.gtsp.clear().totals.welfare.values
    assert welfare[1:] - welfare[0] == pytest.approx([transfer, generation], abs=1e-5)


def test_the_14_bus_additions_that_are_worthless():
    n = gtsp.examples.ieee14()
    s = n.gtsp.substitute(bus="2", generation_mw=100, price=30, source="4", sink="2", transfer_mw=100)
    assert s.generation_value == s.transfer_value == s.joint_value == 0
    assert not s.substitutable
    assert s.matching_generation_mw == s.matching_transfer_mw == 0


def test_a_quadratic_market_saturates_where_an_endless_addition_stops(curves):
    n = gtsp.examples.ieee14()
    n.add("Generator", "new", bus="4", p_nom=1e4, marginal_cost=10)
    r, (generation, transfer) = n.gtsp.clear(), curves.values()
    limited, free = (REFERENCE["results"][mode] for mode in ("gtsp", "unconstrained"))
    assert generation.saturation_mw == pytest.approx(r.generators.p.sel(name="new").item(), abs=1e-6)
    assert generation.saturation_value == pytest.approx(net_welfare(r) - limited["welfare"], abs=1e-5)
    # The counterflow must take the unconstrained overload off the line 2-4.
    factor = (limited["lmp"][3] - limited["lmp"][1]) / limited["shadow_price"][3]
    assert transfer.saturation_mw == pytest.approx((free["flow"][3] - 90) / factor, abs=1e-4)
    assert transfer.saturation_value == pytest.approx(free["welfare"] - limited["welfare"], abs=1e-5)


def test_generation_by_hand_over_weighted_hours():
    """At 5 it displaces 30 MW and then 10 MW of the seller at 40, and 90 MW of that at 10."""
    n = triangle(2)
    n.loads_t.p_set["town"] = [120.0, 100.0]
    n.snapshot_weightings["objective"] = [2.0, 1.0]
    before = n.copy()
    v = n.gtsp.value_generation("B", [20, 0, 500, 110], 5)
    assert v.mw.values.tolist() == [20, 0, 500, 110]
    assert v.value.values == pytest.approx([2 * 700 + 400, 0, 2 * 1500 + 800, 2 * 1450 + 800])
    assert v.margin.values == pytest.approx([2 * 35 + 5, 3 * 35, 0, 2 * 5])
    assert v.lmp.values == pytest.approx([(2 * 40 + 10) / 3, 40, 5, (2 * 10 + 5) / 3])
    assert [v.saturation_mw, v.saturation_value] == pytest.approx([120, 3800])
    assert (v.attrs["addition"], v.attrs["bus"], v.attrs["price"]) == ("generation", "B", 5)
    assert n.equals(before)


def test_a_free_transfer_saturates_at_the_least_size_that_ends_congestion():
    v = triangle().gtsp.value_transfer("A", "B", 100)
    assert [v.value.item(), v.saturation_mw, v.price_difference.item()] == pytest.approx([900, 30, 0])


def test_a_positive_bound_does_not_prove_a_value():
    """Both lines of the chain are full, so relief of one alone is worthless, whichever has the price."""
    n = network()
    n.add("Bus", ["A", "B", "C"])
    n.add("Line", ["AB", "BC"], bus0=["A", "B"], bus1=["B", "C"], x=0.1, s_nom=50)
    n.add("Generator", ["cheap", "dear"], bus=["A", "C"], p_nom=300, marginal_cost=[10, 40])
    n.add("Load", "town", bus="C", p_set=120)
    paths = n.gtsp.screen("transfer", 10, best=None, candidates=[("A", "B"), ("B", "C")])
    assert paths.upper_bound.sum() == pytest.approx(300)
    assert (paths.value == 0).all()


def test_storage_lets_a_smaller_addition_saturate():
    """The 60 MWh that the seller at 40 would give in the second hour can be made over both."""
    n = triangle(2)
    n.loads_t.p_set["town"] = [90.0, 150.0]
    n.add("StorageUnit", "battery", bus="B", p_nom=100, max_hours=5)
    v = n.gtsp.value_generation("B", [10, 45], 25)
    assert v.value.values == pytest.approx([20 * 15, 60 * 15])
    assert v.saturation_mw == pytest.approx(30)


def test_value_counts_the_capital_that_an_addition_saves():
    n = triangle()
    n.generators.loc["dear", ["p_nom", "p_nom_extendable", "capital_cost"]] = 0, True, 7
    v = n.gtsp.value_generation("B", 10, 25)
    assert [v.value.item(), v.upper_bound.item(), v.saturation_mw] == pytest.approx([220, 220, 30])


def test_a_value_without_end():
    n = triangle()
    n.add("Generator", "export", bus="B", p_nom_extendable=True, sign=-1, marginal_cost=-30)
    v = n.gtsp.value_generation("B", 1000, 25)
    assert v.value.item() == pytest.approx(30 * 15 + 970 * 5)
    assert v.saturation_mw == v.saturation_value == np.inf


def test_matching_sizes_by_hand_and_none_where_the_value_runs_out():
    """Generation earns 15 and transfer 30 for each of 30 MW."""
    s = triangle().gtsp.substitute(**pair(transfer_mw=25))
    assert [s.generation_value, s.transfer_value, s.joint_value] == pytest.approx([150, 750, 825])
    assert s.matching_transfer_mw == pytest.approx(5)
    assert np.isnan(s.matching_generation_mw)


def test_with_integers_value_has_steps_and_no_bounds():
    """The trade earns 200 for 50 MW, and fits only with 20 MW more than the 90 that AB lets through."""
    n = triangle()
    n.loads.p_set, n.generators.loc["dear", "p_nom"] = 60, 0
    n.gtsp.add("Transaction", "T", source="A", sink="B", mw=50, price=4, all_or_nothing=True)
    v = n.gtsp.value_transfer("A", "B", [19, 21])
    assert v.value.values == pytest.approx([0, 200])
    assert v.lower_bound.isnull().all()
    assert v.upper_bound.isnull().all()
    assert v.saturation_mw == pytest.approx(20, abs=1e-5)
    s = n.gtsp.substitute(**pair(price=5, transfer_mw=21))
    assert [s.matching_generation_mw, s.matching_transfer_mw] == pytest.approx([20, 20], abs=1e-3)
    with pytest.raises(gtsp.InputError, match="without integers"):
        n.gtsp.screen("generation", 10, 5)


def test_a_switchable_line_may_carry_more_than_the_market_could_without_the_addition():
    n = network()
    n.add("Bus", ["A", "B"])
    n.add("Line", "AB", bus0="A", bus1="B", x=0.1, s_nom=np.inf)
    n.add("Generator", "small", bus="A", p_nom=10, marginal_cost=10)
    n.gtsp.add("Bid", "buyer", bus="B", mw=3000, price=50)
    n.gtsp.add("BranchOffer", "offer", branch="AB", reservation_price=1)
    v = n.gtsp.value_generation("A", [500, 2000], 20)
    assert v.value.values == pytest.approx([500 * 30, 2000 * 30])
    assert v.saturation_mw == pytest.approx(2990)


@pytest.mark.parametrize("seed", range(1, 5))
@pytest.mark.quick_cases("1")
def test_value_is_concave_rising_and_within_its_bounds(seed):
    n = random_market(seed, hours=6, quadratic=seed % 2)
    options = {"outages": "all" if seed > 2 else None}
    mw = np.r_[0, np.sort(np.random.default_rng(seed).uniform(0, 250, 25))]
    buses = n.generators.query("marginal_cost < 200").sort_values("marginal_cost").bus
    generation = n.gtsp.value_generation(buses.iloc[-1], mw, 12, **options)
    for v in (
        generation,
        n.gtsp.value_transfer(buses.iloc[0], "hub" if seed == 1 else buses.iloc[-1], mw, **options),
    ):
        slope = np.diff(v.value) / np.diff(mw)
        assert v.value[-1] > 0
        assert (slope >= -1e-6).all()
        assert (np.diff(slope) <= 1e-5).all()
        assert (v.margin[1:] - 1e-5 <= slope).all()
        assert (slope <= v.margin[:-1] + 1e-5).all()
        assert (v.lower_bound - 1e-5 <= v.value).all()
        assert (v.value <= v.upper_bound + 1e-5).all()
        beyond = mw > v.saturation_mw.item()
        np.testing.assert_allclose(v.value[beyond], v.saturation_value, atol=1e-5)
        assert (v.margin[~beyond] > 0).all()


def test_values_are_expectations_over_scenarios():
    n = triangle()
    n.set_scenarios({"calm": 0.75, "cold": 0.25})
    n.loads["p_set"] = [100.0, 150.0]
    v = n.gtsp.value_transfer("A", "B", 40)
    assert [v.value.item(), v.saturation_mw] == pytest.approx([0.75 * 300 + 0.25 * 1200, 60])


def test_windows_give_the_value_of_one_model():
    n = random_market(0, hours=2)
    whole = n.gtsp.value_generation("a3", [5, 60], 12, outages="all")
    xr.testing.assert_allclose(n.gtsp.value_generation("a3", [5, 60], 12, outages="all", window=1), whole)
    base = net_welfare(n.gtsp.clear(outages="all"))
    n.add("Generator", "new", bus="a3", p_nom=60, marginal_cost=12)
    assert whole.value[1] == pytest.approx(net_welfare(n.gtsp.clear(outages="all")) - base)


@pytest.mark.thorough
def test_a_rolling_horizon_is_valued_as_it_would_be_cleared():
    n = triangle(2)
    n.add("StorageUnit", "battery", bus="B", p_nom=25, state_of_charge_initial=25)
    n.gtsp.add("Hub", "west", weights={"A": 3, "C": 1})
    # The first hour drains the battery, which leaves 5 MW and then 30 MW to the seller at 40.
    # A MW from the hub relieves AB as 7/8 MW from A would.
    v = n.gtsp.value_transfer("west", "B", 4, window=1)
    assert v.value.item() == pytest.approx(2 * 4 * 7 / 8 * 30)
    assert np.isnan([v.upper_bound.item(), v.saturation_mw]).all()
    with pytest.raises(gtsp.InputError, match="a rolling horizon gives none"):
        n.gtsp.screen("generation", 10, 5, window=1)


def test_a_market_that_cannot_clear_has_no_value():
    n = triangle()
    n.generators.loc["dear", "p_nom"] = 0
    with pytest.raises(gtsp.InfeasibleError, match="(?s)cannot clear.*'AB' is 20 MW over"):
        n.gtsp.value_generation("B", 50, 10)


def test_results_are_labelled_and_can_be_saved(curves, tmp_path):
    n = triangle()
    results = [*curves.values(), n.gtsp.substitute(**pair()), n.gtsp.screen("transfer", 10, best=1)]
    for number, result in enumerate(results):
        assert all({"units", "long_name"} <= set(values.attrs) for values in result.values())
        result.to_netcdf(tmp_path / f"{number}.nc")
        xr.testing.assert_identical(xr.load_dataset(tmp_path / f"{number}.nc"), result)


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("value_generation", ("b", 10, 5), "bus 'b' is not a known Bus. Did you mean 'B'"),
        ("value_generation", ("B", [10, -1, np.nan], 5), "(?s)mw = -1 is negative.*mw = nan is not a number"),
        ("value_generation", ("B", [], 5), "list is empty"),
        ("value_generation", ("B", pd.Series([1, 1]), 5), "mw repeats 1.0"),
        ("value_generation", ("B", 10, np.inf), "price = inf is not finite"),
        ("value_generation", (["A", "B"], 10, 5), "is not a name"),
        ("value_transfer", ("A", "Z", 10), "sink 'Z' is not a known Bus or Hub"),
        ("value_transfer", ("A", "A", 10), "both 'A'"),
        ("value_transfer", ("A", "heat", 10), "not a grid bus"),
        ("value_transfer", ("idle", "B", 10), "inactive hub"),
        ("screen", ("generation", 10), "needs a price"),
        ("screen", ("generation", -10, 5), "mw = -10 is negative"),
        ("screen", ("transfer", 10, 5), "takes none"),
        ("screen", ("transfers", 10), "Did you mean 'transfer'"),
    ],
)
def test_bad_input(faulty, method, arguments, message):
    with pytest.raises(gtsp.InputError, match=message):
        getattr(faulty.gtsp, method)(*arguments)


def test_bad_keywords(faulty):
    with pytest.raises(gtsp.InputError, match="transfer_mw = -1 is negative"):
        faulty.gtsp.substitute(**pair(transfer_mw=-1))
    with pytest.raises(gtsp.InputError, match="best is -1"):
        faulty.gtsp.screen("transfer", 1, best=-1)
    with pytest.raises(gtsp.InputError, match="candidates is empty"):
        faulty.gtsp.screen("transfer", 1, candidates=[])
    with pytest.raises(gtsp.InputError, match="'AB' are not"):
        faulty.gtsp.screen("transfer", 1, candidates=["AB"])
    with pytest.raises(gtsp.InputError, match="(?s)'X' is not.*'Y' is not"):
        faulty.gtsp.screen("generation", 1, 5, candidates=["X", "A", "Y"])


@pytest.fixture(scope="module")
def faulty():
    n = triangle()
    n.add("Bus", "heat", carrier="heat")
    n.gtsp.add("Hub", "idle", weights={"A": 1}, active=False)
    return n
