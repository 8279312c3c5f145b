"""What makes large markets fast changes no optimum. The sizes at which each sets in are lowered here."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import pypsa_gtsp as gtsp
from pypsa_gtsp.model import skeleton
from pypsa_gtsp.solve import highs, lazy, reduced, tuning
from pypsa_gtsp.solve.program import Program, Rows, Status
from pypsa_gtsp.solve.shortcuts.column_pinning import ColumnPinning
from pypsa_gtsp.solve.shortcuts.column_screening import ColumnScreening
from pypsa_gtsp.solve.worker import Worker
from tests.markets import assert_verified, net_welfare, network, random_market, triangle


@pytest.fixture
def calls(monkeypatch):
    """The names of the short cuts that were taken."""
    monkeypatch.setattr(tuning, "FEWEST_ENTRIES_TO_SCREEN", 0)
    monkeypatch.setattr(tuning, "LARGEST_FREE_SHARE", 1.0)
    monkeypatch.setattr(tuning, "FEWEST_COLUMNS_TO_GUESS", 0)
    seen = []

    def note(owner, name):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: seen.append(name) or real(*given))

    note(highs.Highs, "widen")
    note(ColumnScreening, "_solve_screened")
    note(reduced.ReducedBlock, "start_from")
    note(lazy, "Layout")
    note(skeleton, "exported")
    return seen


@pytest.mark.parametrize("seed", range(4))
def test_screening_finds_the_optimum_of_all_columns(calls, seed):
    rng, solver, count = np.random.default_rng(seed), ColumnScreening({}, Worker()), 60
    total, dense = sp.csr_array(np.ones((1, count))), sp.csr_array(rng.normal(size=(8, count)))
    program = Program(
        rng.uniform(0, 9, count), np.zeros(count), np.ones(count), total, *np.full((2, 1), 20.0)
    )
    for step in range(25):
        used, demand = 2 + step % 7, rng.uniform(5, 62, 1)
        limits = Rows(dense[:used], np.full(used, -np.inf), rng.uniform(-1, 4, used), np.arange(used))
        upper = rng.choice([0.0, 1.0, 1.5, np.inf], count, p=[0.1, 0.6, 0.3 - 0.01 * seed, 0.01 * seed])
        cost = program.cost + rng.normal(size=count) * (step % 3 == 0)
        program = replace(program, cost=cost, upper=upper, row_lower=demand, row_upper=demand, added=limits)
        found = solver.solve(program, np.inf)
        known = linprog(cost, limits.matrix, limits.upper, total, demand, np.c_[program.lower, upper])
        assert found.status is (Status.OPTIMAL if known.success else Status.INFEASIBLE)
        if found.found:
            np.testing.assert_allclose(found.x, known.x, atol=1e-7)
            duals = np.r_[known.eqlin.marginals, known.ineqlin.marginals]
            np.testing.assert_allclose(found.row_duals, duals, atol=1e-7)
            np.testing.assert_allclose(
                found.column_duals, known.lower.marginals + known.upper.marginals, atol=1e-7
            )
            program = replace(program, guess=found)
    assert "widen" in calls


@pytest.mark.parametrize(("before", "after"), [(5.5, 40.5), (50.5, 10.5)])
def test_screening_mends_an_infeasible_working_set_without_releasing_all_columns(
    calls, monkeypatch, before, after
):
    """Sixty units of 1 MW cost 0, 1, 2 and so on, so the price is the whole part of the demand."""
    monkeypatch.setattr(tuning, "MOST_COLUMNS_PER_RAY", 4)
    solver, cost, total = ColumnScreening({}, Worker()), np.arange(60.0), sp.csr_array(np.ones((1, 60)))

    def market(demand):
        return Program(cost, np.zeros(60), np.ones(60), total, *np.full((2, 1), demand), added=Rows.none(60))

    guess = solver.solve(market(before), np.inf)
    with monkeypatch.context() as patch:
        patch.setattr(solver, "_whole", None)
        found = solver.solve(replace(market(after), guess=guess), np.inf)
    np.testing.assert_allclose(found.x, np.clip(after - cost, 0, 1), atol=1e-9)
    np.testing.assert_allclose(found.row_duals, [np.floor(after)])
    assert len(solver._working_set.free) < 50
    assert solver.solve(market(60.5), np.inf).status is Status.INFEASIBLE


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.quick_cases("0", "3")
def test_a_warm_start_without_storage_changes_no_optimum(calls, monkeypatch, seed):
    n = random_market(seed, hours=5, islands=1 + seed % 2)
    sizes = {"p_nom": 15, "efficiency_store": 0.9, "standing_loss": 0.01}
    n.add("StorageUnit", ["S", "R"], bus=["a2", "a6"], state_of_charge_initial=[5, 0], inflow=[0, 2], **sizes)
    n.add("Store", "E", bus="a4", e_nom=20, e_cyclic=True, marginal_cost_storage=0.1)
    n.gtsp.add("PhaseShifter", "shifter", branch="L2", mw=10, price=0.5)
    n.snapshot_weightings["objective"] = [1, 0.25, 2, 1, 1]
    if seed == 3:
        monkeypatch.setattr(tuning, "MOST_DENSE_ROWS_PER_FRAME", 0)
    options = {"outages": "all", "penalty": 100} if seed % 2 == 0 else {}
    r, full = (n.gtsp.clear(engine=engine, **options) for engine in ("lazy", "full"))
    assert "start_from" in calls
    assert net_welfare(r) == pytest.approx(net_welfare(full), rel=1e-9)
    np.testing.assert_allclose(r.buses.lmp, full.buses.lmp, atol=1e-6)
    assert_verified(n, r)


def test_a_market_that_needs_its_storage_clears_although_the_warm_start_cannot(calls):
    """AB lets 90 MW through and B makes 20, so the store must give the last 10 of 120 in both hours."""
    n = triangle(hours=2)
    n.generators.loc["dear", "p_nom"] = 20
    n.add("Store", "E", bus="B", e_nom=20, e_initial=20)
    np.testing.assert_allclose(n.gtsp.clear().stores.p, 10)
    assert "start_from" not in calls
    n.stores.e_initial = 19
    with pytest.raises(gtsp.InfeasibleError):
        n.gtsp.clear()


def test_a_column_that_was_far_from_its_margin_moves_when_a_quadratic_market_needs_it(monkeypatch):
    """The unit's marginal cost is 10 + 0.2 p up to its 100 MW. Beyond that, load is shed at 1,000."""
    monkeypatch.setattr(tuning, "FEWEST_COLUMNS_TO_PIN", 1)
    held, real = [], ColumnPinning._pinned_optimum
    monkeypatch.setattr(
        ColumnPinning, "_pinned_optimum", lambda *given: held.append(real(*given)) or held[-1]
    )
    n = network(5)
    n.add("Bus", "A")
    n.add("Generator", "unit", bus="A", p_nom=100, marginal_cost=10, marginal_cost_quadratic=0.1)
    n.add("Generator", "shed", bus="A", p_nom=500, marginal_cost=1000)
    n.add("Load", "town", bus="A", p_set=[50, 80, 130, 60, 40])
    r = n.gtsp.clear()
    np.testing.assert_allclose(r.buses.lmp[:, 0], [20, 26, 1000, 22, 18])
    np.testing.assert_allclose(r.generators.p.sel(name="shed"), [0, 0, 30, 0, 0], atol=1e-9)
    assert [each is not None for each in held] == [True, False, False, True]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.quick_cases("0")
def test_pinned_columns_change_no_quadratic_optimum(monkeypatch, seed):
    monkeypatch.setattr(tuning, "FEWEST_COLUMNS_TO_PIN", 1)
    monkeypatch.setattr(tuning, "FAR_FROM_MARGIN", 0.2)
    n = random_market(seed, hours=8, quadratic=True)
    r, full = (n.gtsp.clear(engine=engine, outages="all") for engine in ("lazy", "full"))
    assert net_welfare(r) == pytest.approx(net_welfare(full), rel=1e-9)
    np.testing.assert_allclose(r.buses.lmp, full.buses.lmp, atol=1e-6)


CHANGES = {
    "numbers": (
        1,
        lambda n: n.gtsp.add("Rating", "late", branch="L0", emergency_mw=[70, 70, 70, 70, 20, 20]),
    ),
    "topology": (2, lambda n: n.gtsp.add("PlannedOutage", "work", branch="L1", out=[0, 0, 0, 0, 1, 1])),
    "coefficient": (
        2,
        lambda n: n.add("Link", "H", bus0="a0", bus1="a4", p_nom=30, efficiency=[1, 1, 1, 1, 0.8, 0.8]),
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_window_takes_over_the_last_engine_only_if_its_matrix_and_grid_are_the_same(calls, change):
    n, (layouts, apply) = random_market(1, hours=6), CHANGES[change]
    apply(n)
    r, full = n.gtsp.clear(outages="all", window=2), n.gtsp.clear(outages="all", engine="full")
    assert (calls.count("Layout"), "_solve_screened" in calls) == (layouts, True)
    # A planned outage changes bounds and the power flow, and leaves the matrix as it is.
    assert calls.count("exported") == (2 if change == "coefficient" else 1)
    np.testing.assert_allclose(r.totals.welfare, full.totals.welfare, rtol=1e-9)
    np.testing.assert_allclose(r.buses.lmp, full.buses.lmp, atol=1e-6)


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.quick_cases("all-*", "column_screening-False")
@pytest.mark.parametrize("left_out", [*sorted(tuning.SHORTCUTS), "all"])
def test_each_short_cut_can_be_switched_off(calls, monkeypatch, left_out, quadratic):
    small = {"MOST_CASES": 3, "FEWEST_CASES": 2, "FRAMES_TO_LEARN_FROM": 1, "FEWEST_COLUMNS_TO_PIN": 1}
    for name, value in small.items():
        monkeypatch.setattr(tuning, name, value)
    monkeypatch.setattr(tuning, "SHORTCUTS", set() if left_out == "all" else tuning.SHORTCUTS - {left_out})
    n = random_market(0, hours=8, quadratic=quadratic)
    r = n.gtsp.clear(outages="all", window=4)
    assert calls.count("Layout") == 1 + (left_out in ("all", "model_reuse"))
    assert ("_solve_screened" in calls) == (not quadratic and left_out not in ("all", "column_screening"))
    np.testing.assert_allclose(r.buses.lmp, n.gtsp.clear(outages="all", engine="full").buses.lmp, atol=1e-6)
