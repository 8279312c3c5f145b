"""Prices and uplift with integers, and searches that a limit ends."""

import linopy
import numpy as np
import pytest
import scipy.sparse as sp

import pypsa_gtsp as gtsp
from pypsa_gtsp.solve import Program, Solver, SolverSettings, Status
from pypsa_gtsp.solve import solver as solver_module
from pypsa_gtsp.solve.integers import solve_program
from tests.markets import assert_verified, network, triangle


def test_committable_units_get_prices_and_uplift():
    """The peaker must run at 40 MW or more. The base unit is then marginal, until it is full."""
    n = network(3)
    n.add("Bus", "A")
    n.add("Generator", "base", bus="A", p_nom=100, marginal_cost=10)
    n.add("Generator", "must run", bus="A", p_nom=1, p_min_pu=1, marginal_cost=30)
    unit = {"committable": True, "p_min_pu": 0.4, "start_up_cost": 200, "up_time_before": 0}
    n.add("Generator", "peaker", bus="A", p_nom=100, marginal_cost=50, **unit)
    n.add("Load", "town", bus="A", p_set=[80, 120, 160])
    r = n.gtsp.clear()
    assert_verified(n, r)
    assert r.buses.lmp.to_numpy().ravel() == pytest.approx([10, 10, 50])
    assert n.buses_t.marginal_price["A"].to_numpy() == pytest.approx([10, 10, 50])
    paid = {"Generator:must run": 0, "Generator:peaker": 200 + 40 * 40}
    assert r.uplift.payment.to_series().to_dict() == pytest.approx(paid)


def test_a_whole_transaction_that_sets_a_price_above_its_bid_gets_uplift():
    """AB has room for 30 MW more. The last 10 MW of 40 cost 30 each, and all 40 are worth 20 each."""
    n = triangle()
    n.loads["p_set"] = 60.0
    n.gtsp.add("Transaction", "T", source="A", sink="B", mw=40, price=20, all_or_nothing=True)
    r = n.gtsp.clear()
    assert_verified(n, r)
    assert r.transactions.charge.item() == pytest.approx(1200)
    assert r.uplift.payment.to_series().to_dict() == pytest.approx({"Transaction:T": 400})


@pytest.mark.parametrize("solver_name", [None, "highs", "piqp"])
def test_integers_with_a_quadratic_cost_that_couples_columns(solver_name):
    """Minimise (x - y)^2 + (y - 2.4)^2 with x whole: x = 2 and y = 2.2."""
    hessian = sp.csr_array([[2.0, -2.0], [-2.0, 4.0]])
    free, none = np.full(2, np.inf), np.zeros(0)
    program = Program(
        np.array([0, -4.8]), -free, free, sp.csr_array((0, 2)), none, none, hessian, np.array([True, False])
    )
    _, solution = solve_program(Solver(SolverSettings(solver_name, {"time_limit": 60})), program)
    assert solution.x == pytest.approx([2, 2.2])
    assert (solution.status, solution.gap) == (Status.OPTIMAL, 0)


@pytest.fixture
def worth_switching():
    """An hour costs 2,110 with AB closed and 1,210 with it open."""
    n = triangle(3)
    n.gtsp.add("BranchOffer", ["AB", "AC"], branch=["AB", "AC"], reservation_price=[0, 10])
    return n


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"solver_options": {"time_limit": 0}}, "a limit stopped"),
        ({"solver_options": {"time_limit": 0}, "engine": "full"}, "a limit stopped"),
        ({"solver_options": {"mip_rel_gap": 0.5}}, "the allowed MIP gap"),
    ],
)
def test_a_limit_gives_a_priced_schedule_for_every_hour_with_its_gap(worth_switching, options, cause):
    n = worth_switching
    with pytest.warns(UserWarning, match=f"not proven optimal.*{cause}"):
        r = n.gtsp.clear(**options)
    assert_verified(n, r)
    assert r.attrs["status"] == "suboptimal"
    assert r.totals.welfare.to_numpy() == pytest.approx(-2110)
    assert 900 / 2110 <= r.attrs["gap"] <= 910 / 2110
    assert r.buses.lmp.to_numpy() == pytest.approx(np.tile([10, 40, 25], (3, 1)))


def test_no_schedule_within_the_limit_is_an_error():
    """Of units of 3, 5 and 6 MW that run in full or not at all, only the first two make 8."""
    n = network()
    n.add("Bus", "A")
    n.add(
        "Generator",
        list("abc"),
        bus="A",
        p_nom=[3, 5, 6],
        marginal_cost=[3, 2, 1],
        committable=True,
        p_min_pu=1,
    )
    n.add("Load", "town", bus="A", p_set=8)
    with pytest.raises(gtsp.SolverError, match="A limit stopped the search before any"):
        n.gtsp.clear(solver_options={"time_limit": 0})
    assert n.generators_t.p.empty
    assert n.gtsp.clear().generators.p.to_numpy().ravel() == pytest.approx([3, 5, 0])


def test_time_is_shared_by_integers_and_what_is_left_goes_on(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(solver_module, "monotonic", lambda: now[0])
    solver = Solver(SolverSettings(options={"time_limit": 24}, time_share=0.5))
    ones, none = np.ones(4), np.zeros(0)
    program = Program(ones, ones, ones, sp.csr_array((0, 4)), none, none, integer=ones > 0)
    deadlines = []
    for _ in solver.in_turn(program, [np.array([0, 1]), np.array([2]), np.array([3])]):
        deadlines.append(solver.search_deadline())
        now[0] += 2
    assert deadlines == pytest.approx([6, 7, 12])


@pytest.mark.skipif("scip" not in linopy.available_solvers, reason="SCIP is not installed")
@pytest.mark.thorough
def test_another_solver_reports_its_gap_too(worth_switching):
    n = worth_switching
    r = n.gtsp.clear(solver_name="scip")
    assert (r.attrs["status"], r.totals.welfare.sum().item()) == ("optimal", pytest.approx(-3 * 1210))
    for options in ({"limits/time": 0}, {"limits/gap": 1e3}):
        with pytest.warns(UserWarning, match="not proven optimal"):
            r = n.gtsp.clear(solver_name="scip", solver_options=options | {"presolving/maxrounds": 0})
        assert r.attrs["gap"] >= 1 + 3 * 1210 / r.totals.welfare.sum() - 1e-9
        assert_verified(n, r)
