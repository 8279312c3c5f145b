"""Each feature of PyPSA's model, against plain PyPSA with the transactions as Links."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.markets import scigrid_market
from tests.markets import assert_verified, net_welfare, plain_optimum, random_grid

TRANSACTIONS = pd.DataFrame(
    {"source": ["a0", "a3", "a6"], "sink": ["a4", "a1", "a2"], "mw": [30.0, 25, 40], "price": [9.0, 4, 21]},
    index=["T0", "T1", "T2"],
)


def storage(n):
    n.add(
        "StorageUnit", "S", bus="a1", p_nom=20, max_hours=2, efficiency_store=0.9, inflow=3, marginal_cost=1
    )
    n.add("Store", "E", bus="a4", e_nom=40, e_cyclic=True, standing_loss=0.01, marginal_cost_storage=0.1)


def hvdc(n):
    n.add("Link", "H", bus0="a0", bus1="b3", p_nom=15, efficiency=0.97, marginal_cost=0.5)
    n.add("Link", "I", bus0="a2", bus1="b1", p_nom=10, p_min_pu=-1)


def direct_current_island(n):
    n.buses.loc[n.buses.index.str.startswith("b"), "carrier"] = "DC"
    hvdc(n)


def sector_coupling(n):
    n.add("Bus", ["gas", "heat"], carrier=["gas", "heat"])
    n.add("Generator", ["well", "boiler"], bus=["gas", "heat"], p_nom=[25, 99], marginal_cost=[3, 30])
    n.add("Load", "homes", bus="heat", p_set=30)
    n.add("Link", "chp", bus0="gas", bus1="a2", bus2="heat", p_nom=60, efficiency=0.4, efficiency2=0.45)
    n.add("Link", "pump", bus0="a3", bus1="heat", p_nom=3, efficiency=[2.5, 3, 3.5])
    n.add("Process", "plant", bus0="gas", bus1="a5", rate0=-2, rate1=1, p_nom=4, marginal_cost=1)


def delayed_link(n):
    n.add("Link", "slow", bus0="a0", bus1="b0", p_nom=10, delay=1)


def transformers(n):
    ends = {"bus0": ["a0", "a1", "a2"], "bus1": ["a3", "a4", "a5"]}
    shifts = {"phase_shift": [0, 2, 0], "phase_shift_min": [0, 0, -3], "phase_shift_max": [0, 0, 3]}
    n.add("Transformer", ["L0", "X1", "X2"], **ends, **shifts, x=0.1, s_nom=40, tap_ratio=[1.1, 0.95, 1])


def angle_limits(n):
    n.lines.v_ang_max = 1.5


def a_line_without_impedance(n):
    n.lines.loc[["L2", "L8"], "x"] = 0.0
    # Plain PyPSA fails on the angles of such a grid, which it leaves out where there are scenarios.
    n.set_scenarios(["only"])


def inactive_assets(n):
    n.lines.loc[["L2", "L8"], "active"] = False
    n.generators.loc["Ga1", "active"] = False
    n.loads.loc["a3", "active"] = False


def weightings_and_signs(n):
    n.snapshot_weightings = pd.Series([2.0, 0.5, 7.0], n.snapshots)
    n.add("Generator", "kW", bus="a2", sign=1e-3, p_nom=5e3, marginal_cost=1e-3)


def ramps_and_emissions(n):
    n.generators.loc[["Ga0", "Ga2", "Ga4"], ["ramp_limit_up", "ramp_limit_down"]] = 0.05
    n.add("Carrier", "coal", co2_emissions=1)
    n.generators.loc[["Ga1", "Ga3", "Ga5"], "carrier"] = "coal"
    n.add("GlobalConstraint", "co2", sense="<=", constant=90)


def piecewise_costs(n):
    n.add("Generator", "steps", bus="a3", p_nom=60, marginal_cost={0: 0, 0.3: 2, 0.6: 15, 1: 70})


def losses(n):
    transformers(n)
    n.transformers.r = 0.01
    return {"transmission_losses": {"mode": "tangents", "segments": 3}}


def expansion(n):
    n.lines.loc[["L0", "L3"], ["s_nom_extendable", "capital_cost"]] = [True, 9.0]
    # Limits that differ by snapshot keep the split of capital cost, and so the prices, unique.
    n.lines_t.s_max_pu = pd.DataFrame(
        np.random.default_rng(0).uniform(0.7, 1, (3, len(n.lines))), n.snapshots, n.lines.index
    )
    costs = {"capital_cost": 30, "marginal_cost": 2, "p_max_pu": [1, 0.6, 0.8]}
    n.add("Generator", "new", bus="a5", p_nom=5, p_nom_extendable=True, **costs)
    return {"include_objective_constant": True}


def investment_periods(n):
    expansion(n)
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings["objective"] = [10.0, 6.0]
    n.lines.loc["L6", "build_year"] = 2040
    n.lines_t.s_max_pu.loc[2040] *= 0.9
    n.generators.loc["Ga2", ["build_year", "lifetime"]] = [2000, 35]
    return {"multi_investment_periods": True}


def two_scenarios(n):
    n.set_scenarios({"wet": 0.3, "dry": 0.7})
    n.generators.loc[("dry", "Ga0"), "marginal_cost"] = 90
    n.loads_t.p_set["dry"] *= 1.1
    n.lines_t.s_max_pu["dry"] *= 0.95


def scenarios(n):
    expansion(n)
    n.add("Store", "E", bus="a4", e_nom=40, e_cyclic=True, standing_loss=0.01)
    two_scenarios(n)


def scenarios_and_periods(n):
    options = investment_periods(n)
    two_scenarios(n)
    return options


FEATURES = [
    *(storage, hvdc, direct_current_island, sector_coupling, delayed_link, transformers, angle_limits),
    *(a_line_without_impedance, inactive_assets, weightings_and_signs, ramps_and_emissions, piecewise_costs),
    *(losses, expansion, investment_periods, scenarios, scenarios_and_periods),
]


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.quick_cases("storage", "ramps_and_emissions")
def test_feature_agrees_with_plain_pypsa(feature):
    n = random_grid(3, hours=3, islands=2)
    options = feature(n) or {}
    plain = plain_optimum(n, TRANSACTIONS, **options)
    n.gtsp.add("Transaction", TRANSACTIONS.index, **TRANSACTIONS)
    for engine in ("auto", "full"):
        r = n.gtsp.clear(engine=engine, **options)
        assert_verified(n, r)
        assert n.objective == pytest.approx(plain.objective, rel=1e-9)
        assert net_welfare(r) == pytest.approx(-plain.objective - plain.objective_constant, rel=1e-9)
        prices = n.buses_t.marginal_price
        np.testing.assert_allclose(prices, plain.buses_t.marginal_price[prices.columns], atol=1e-6)
    assert not n.statistics().empty


@pytest.mark.parametrize(
    "feature", [sector_coupling, ramps_and_emissions, piecewise_costs, expansion, scenarios]
)
@pytest.mark.thorough
def test_without_a_market_the_outputs_are_pypsas_own(feature):
    n = random_grid(5, hours=3)
    options = (feature(n) or {}) | {"assign_all_duals": feature is not scenarios}
    plain = plain_optimum(n, **options)
    n.gtsp.clear(**options)
    assert n.objective == pytest.approx(plain.objective, rel=1e-9)
    for component, attributes in {
        "Bus": ["marginal_price"],
        "Generator": ["p"],
        "Line": ["p0", "p1", "mu_upper"],
    }.items():
        for attribute in attributes:
            theirs = plain.c[component].dynamic[attribute]
            np.testing.assert_allclose(n.c[component].dynamic[attribute][theirs.columns], theirs, atol=1e-6)
    np.testing.assert_allclose(n.global_constraints.mu, plain.global_constraints.mu, atol=1e-6)
    for figure in ("opex", "capex", "revenue"):
        assert getattr(n.statistics, figure)().sum() == pytest.approx(
            getattr(plain.statistics, figure)().sum()
        )


@pytest.mark.parametrize("feature", [transformers, losses, scenarios_and_periods])
@pytest.mark.thorough
def test_own_solve_call_agrees_with_clear(feature):
    n = random_grid(3, hours=3)
    options = feature(n) or {}
    n.gtsp.add("Transaction", TRANSACTIONS.index, **TRANSACTIONS)
    n.optimize(extra_functionality=n.gtsp.extra_functionality, log_to_console=False, **options)
    r = n.gtsp.results()
    assert_verified(n, r)
    np.testing.assert_allclose(r.buses.lmp, n.gtsp.clear(**options).buses.lmp, atol=1e-6)


def test_prices_are_free_of_probabilities_and_period_weights():
    n = random_grid(3)
    alone = n.gtsp.clear()
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings["objective"] = [10.0, 6.0]
    n.set_scenarios({"wet": 0.3, "dry": 0.7})
    r = n.gtsp.clear(multi_investment_periods=True)
    assert r.buses.period.values.tolist() == [2030, 2030, 2040, 2040]
    np.testing.assert_allclose(r.buses.lmp, np.tile(alone.buses.lmp, (2, 2, 1)))
    np.testing.assert_allclose(r.totals.welfare.sum("snapshot"), 16 * float(alone.totals.welfare.sum()))


def test_losses_have_a_component_of_their_own():
    n = random_grid(3)
    assert not n.gtsp.clear().buses.loss.any()
    r = n.gtsp.clear(transmission_losses=True, mode="unconstrained")
    assert_verified(n, r)
    assert abs(r.buses.loss).max() > 0.01
    np.testing.assert_allclose(r.buses.congestion, 0, atol=1e-8)


@pytest.mark.usefixtures("scigrid")
@pytest.mark.thorough
def test_scigrid_with_50_transactions():
    n, table = scigrid_market(50)
    plain = plain_optimum(n, table)
    n.gtsp.add("Transaction", table.index, **table)
    r = n.gtsp.clear()
    assert_verified(n, r)
    assert net_welfare(r) == pytest.approx(-plain.objective, rel=1e-9)
