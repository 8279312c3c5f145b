import json

import numpy as np
import pytest

import pypsa_gtsp as gtsp
from pypsa_gtsp.solve import solver
from tests.markets import assert_verified, net_welfare, random_grid, random_market, triangle


def own_flow_limit(n, snapshots):
    flow = n.model["Line-s"]
    n.model.add_constraints(
        flow.sel(name="L1", drop=True) - flow.sel(name="L4", drop=True) <= 12, name="pair"
    )
    if len(snapshots) > 2:
        n.model.add_constraints(flow.sel(name="L3").sum() >= -20, name="energy")


def rich_market(seed):
    """Islands, links, shifts, parallel and radial lines and a flowgate; by turns storage and expansion."""
    n = random_market(seed, hours=2 + seed % 2, quadratic=seed % 3 == 0, islands=2)
    rng = np.random.default_rng([seed, 2])
    n.add("Link", ["H", "I"], bus0=["a0", "b2"], bus1=["b3", "a4"], p_nom=rng.uniform(5, 30, 2), p_min_pu=-1)
    shifts = {"phase_shift": [rng.uniform(-1, 1), 0], "phase_shift_min": [0, -2], "phase_shift_max": [0, 2]}
    n.add("Transformer", ["L0", "X"], bus0=["a1", "b0"], bus1=["a4", "b3"], x=0.1, s_nom=40, **shifts)
    members = {("Line", "L0"): 1, "L6": rng.uniform(0.5, 1), ("Transformer", "L0"): -0.5, "H": 0.3}
    n.gtsp.add("Flowgate", "gate", branches=members, mw=rng.uniform(8, 20, len(n.snapshots)), mw_reverse=15)
    if seed % 4 == 1:
        n.add("StorageUnit", "S", bus="a2", p_nom=15, efficiency_store=0.9, state_of_charge_initial=5)
    if seed % 4 == 2:
        n.lines.loc[["L1", "L10"], ["s_nom_extendable", "capital_cost"]] = [True, 8.0]
    return n


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.quick_cases("6", "11")
def test_engines_agree(seed):
    n = rich_market(seed)
    outages = [None, "all", ["L2", [("Line", "L0"), "L7"], ["L3", "L12"], ("Transformer", "L0")]][seed // 4]
    options = {
        "outages": outages,
        "outage_rating": [1, 1.2, 0.9][seed % 3],
        "extra_functionality": own_flow_limit,
    }
    lazy, full = (n.gtsp.clear(engine=engine, **options) for engine in ("auto", "full"))
    assert (lazy.attrs["engine"], full.attrs["engine"]) == ("lazy", "full")
    assert net_welfare(lazy) == pytest.approx(net_welfare(full), rel=1e-9)
    np.testing.assert_allclose(lazy.buses.lmp, full.buses.lmp, atol=1e-6)
    assert_verified(n, lazy)
    assert_verified(n, full)


@pytest.mark.parametrize("seed", range(2))
def test_outages_agree_with_pypsas_security_constrained_flow(seed):
    n = random_grid(seed)
    plain = n.copy()
    plain.optimize.optimize_security_constrained(
        branch_outages=list(n.lines.index[:-1]), log_to_console=False
    )
    r = n.gtsp.clear(outages="all")
    assert json.loads(r.attrs["outages_left_out"]) == [["Line", "L8"]]
    assert net_welfare(r) == pytest.approx(-plain.objective, rel=1e-9)
    np.testing.assert_allclose(r.buses.lmp, plain.buses_t.marginal_price, atol=1e-6)


def test_flows_after_a_double_outage_are_those_of_the_smaller_grid():
    n = random_grid(1, hours=1)
    r = n.gtsp.clear(outages=[["L0", "L6"]], outage_rating=0.5)
    rows = r.contingencies.to_dataset().to_dataframe()
    assert set(rows.outage) == {"L0 + L6"}
    n.generators_t.p_set = n.generators_t.p
    n.remove("Line", ["L0", "L6"])
    n.lpf()
    after = n.lines_t.p0.iloc[0]
    np.testing.assert_allclose(rows.flow, after[rows.branch], atol=1e-7)
    assert (after.abs() <= 0.5 * n.lines.s_nom + 1e-7).all()


@pytest.mark.thorough
def test_outages_follow_the_topology_of_each_period():
    n = triangle()
    n.investment_periods = [2030, 2040]
    n.add("Line", "new", bus0="A", bus1="B", x=0.1, s_nom=60, build_year=2040)
    for engine in ("lazy", "full"):
        r = n.gtsp.clear(outages="all", multi_investment_periods=True, engine=engine)
        np.testing.assert_allclose(r.generators.p.sel(name="cheap"), [60, 90])
        assert_verified(n, r)


@pytest.mark.parametrize("quadratic", [0, 0.01])
def test_a_market_that_only_its_lines_bound_is_not_unbounded(quadratic):
    n = triangle()
    n.generators.p_nom = np.inf
    n.generators.loc["dear", "marginal_cost_quadratic"] = quadratic
    n.add("Generator", "sink", bus="B", p_nom=np.inf, p_min_pu=-1, p_max_pu=0, marginal_cost=30)
    r = n.gtsp.clear(engine="lazy")
    np.testing.assert_allclose(r.generators.p[0], [90, 30, 0], atol=1e-7)
    with pytest.raises(gtsp.SolverError, match="unbounded"):
        n.gtsp.clear(mode="unconstrained")


def test_an_open_range_of_quadratic_prices_gives_its_end():
    n = triangle()
    n.generators.marginal_cost_quadratic = 0.1
    n.loads.p_set = 600
    # Both run flat out, so any price from 40 + 2 * 0.1 * 300 upwards is valid.
    np.testing.assert_allclose(n.gtsp.clear(mode="unconstrained").buses.lmp, 100)


@pytest.mark.parametrize("variant", ["linear", "quadratic", "integer"])
def test_any_linopy_solver_gives_the_same(variant, monkeypatch):
    n = random_market(1, quadratic=variant == "quadratic")
    n.gtsp.update("Transaction", "T0", all_or_nothing=variant == "integer")
    own = n.gtsp.clear(outages=["L1"])
    monkeypatch.setattr(solver, "_BUILT_IN", (None,))
    r = n.gtsp.clear(outages=["L1"], solver_name="highs", solver_options={"output_flag": False})
    np.testing.assert_allclose(r.buses.lmp, own.buses.lmp, atol=1e-7)
    assert_verified(n, r)
