import numpy as np
import pytest

import pypsa_gtsp as gtsp
from benchmarks.markets import pglib_path
from tests.markets import triangle


@pytest.mark.parametrize("engine", ["lazy", "full"])
def test_an_overload_names_its_snapshot_and_limit(engine):
    n = triangle(2)
    n.generators.p_nom = [0, 300]
    n.gtsp.add("Transaction", "T", source="A", sink="B", mw=[30, 120])
    with pytest.raises(gtsp.InfeasibleError, match="01:00:00: Line 'AB' is 20 MW over its limit") as caught:
        n.gtsp.clear(engine=engine)
    assert "00:00:00" not in str(caught.value)
    with pytest.raises(gtsp.InfeasibleError, match="'AB' is 60 MW over its limit after the outage of AC"):
        n.gtsp.clear(engine=engine, outages=["AC"])
    assert n.buses_t.marginal_price.empty


def test_a_shortage_names_its_island_also_with_quadratic_costs():
    n = triangle()
    n.generators.marginal_cost_quadratic = 0.1
    n.loads.p_set = 700
    with pytest.raises(
        gtsp.InfeasibleError, match="falls short of demand by 100 MW in the island of buses A, B, C"
    ):
        n.gtsp.clear()


@pytest.mark.thorough
def test_a_market_that_highs_cannot_prove_infeasible_is_still_explained():
    n = gtsp.read_matpower(pglib_path("case118_ieee"))
    with pytest.raises(gtsp.InfeasibleError, match=r"Line-loss_upper \[now, "):
        n.gtsp.clear(transmission_losses=True)


def test_a_conflict_off_the_grid_names_its_constraint():
    n = triangle()
    n.generators.loc["cheap", "e_sum_min"] = 400
    with pytest.raises(gtsp.InfeasibleError, match="e_sum_min"):
        n.gtsp.clear()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mode": "tps"}, "Did you mean 'tsp'"),
        ({"engine": "fast"}, "engine is 'fast'"),
        ({"window": 0}, "window is 0"),
        ({"snapshots": ["2030-01-01"]}, "no snapshots 2030"),
        ({"snapshots": []}, "empty"),
        ({"outages": "AB"}, "a list of branches"),
        ({"outages": ["XY"]}, "'XY' is not a known"),
        ({"outages": [["AB", "AC"]]}, "Line 'AB' and Line 'AC' splits an island"),
        ({"outages": ["DC"]}, "is a Link"),
        ({"reference_bus": "Z"}, "reference_bus 'Z'"),
        ({"transmision_losses": True}, "Did you mean 'transmission_losses'"),
        ({"solver_name": "nothing"}, "not installed"),
        ({"solver_options": {"no_such": 1}}, "HiGHS does not take no_such"),
        ({"multi_investment_periods": True}, "no investment periods"),
    ],
)
def test_bad_options(options, message):
    n = triangle()
    n.add("Link", "DC", bus0="A", bus1="B", p_nom=1)
    with pytest.raises(gtsp.InputError, match=message):
        n.gtsp.clear(**options)


def nan_load(n):
    n.loads_t.p_set["town"] = [1.0, np.nan]


def negative_weight(n):
    n.snapshot_weightings.iloc[1] = -1.0


def risk_preference(n):
    n.set_scenarios(["a", "b"])
    n.set_risk_preference(alpha=0.5, omega=0.5)


def loop_without_impedance(n):
    n.lines.x = 0.0


def reactance_by_scenario(n):
    n.set_scenarios(["a", "b"])
    n.lines.loc[("b", "AB"), "x"] = 0.2


def concave_cost(n):
    n.generators.marginal_cost_quadratic = -0.1


def unknown_bus(n):
    n.generators.loc["cheap", "bus"] = "Z"


def renamed_bus(n):
    n.gtsp.add("Bid", "B", bus="C", mw=1, price=1)
    n.rename_component_names("Bus", C="D")


def more_snapshots(n):
    n.gtsp.add("Bid", "B", bus="C", mw=[1, 2], price=1)
    n.set_snapshots(n.snapshots.append(n.snapshots.shift(2)))


def inactive_hub(n):
    n.gtsp.add("Hub", "H", weights={"A": 1}, active=False)
    n.gtsp.add("Transaction", "T", source="H", sink="B", mw=1)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (nan_load, "Load 'town': p_set is NaN"),
        (negative_weight, "01:00:00 have a weight in the objective that is negative"),
        (risk_preference, "risk preference"),
        (loop_without_impedance, "loop without impedance"),
        (reactance_by_scenario, "AB.*scenarios"),
        (concave_cost, "not convex"),
        (unknown_bus, "cheap"),
        (renamed_bus, "Bid 'B': bus 'C' is not a known Bus"),
        (more_snapshots, "Bid 'B': mw = nan.*02:00:00"),
        (inactive_hub, "source 'H' is an inactive hub"),
    ],
)
def test_a_network_that_would_give_wrong_prices_is_refused(spoil, message):
    n = triangle(2)
    spoil(n)
    with pytest.raises(gtsp.InputError, match=message):
        n.gtsp.clear()


def test_a_time_limit_on_a_linear_program_is_an_error():
    with pytest.raises(gtsp.SolverError, match="time limit"):
        triangle().gtsp.clear(solver_options={"time_limit": 0, "presolve": "off"})


def test_results_needs_a_model_of_this_market():
    n = triangle()
    with pytest.raises(gtsp.InputError, match="no market to read"):
        n.gtsp.results()
    n.optimize(extra_functionality=n.gtsp.extra_functionality, log_to_console=False)
    n.snapshot_weightings["objective"] *= 4
    with pytest.raises(gtsp.InputError, match="has changed"):
        n.gtsp.results()
    n.snapshot_weightings["objective"] //= 4
    n.gtsp.add("Bid", "late", bus="A", mw=1, price=99)
    with pytest.raises(gtsp.InputError, match="has changed"):
        n.gtsp.results()
    with pytest.raises(gtsp.InputError, match="in this model already"):
        n.gtsp.clear(extra_functionality=n.gtsp.extra_functionality)


def test_results_notice_a_cost_curve_that_changed_after_the_solve():
    n = triangle()
    n.add("Generator", "bent", bus="B", p_nom=30, marginal_cost={0: 0, 0.5: 8, 1: 33})
    n.optimize(extra_functionality=n.gtsp.extra_functionality, log_to_console=False)
    n.c.generators.piecewise["marginal_cost"].loc[:, ("bent", "marginal_cost")] *= 2
    with pytest.raises(gtsp.InputError, match="changed since the model was built"):
        n.gtsp.results()
