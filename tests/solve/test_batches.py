"""Frames that are attempted in batches get the optimum of the full engine, which has no batches."""

import numpy as np
import pytest

import pypsa_gtsp as gtsp
from pypsa_gtsp.solve import tuning
from pypsa_gtsp.solve.shortcuts import batches
from tests.markets import assert_verified, net_welfare, random_market, triangle

HOURS = 18


@pytest.fixture
def attempts(monkeypatch):
    """Whether each case that was attempted was solved. All but the first three frames are attempted."""
    for name, value in {"MOST_CASES": 3, "FEWEST_CASES": 2, "FRAMES_TO_LEARN_FROM": 1}.items():
        monkeypatch.setattr(tuning, name, value)
    monkeypatch.setattr(tuning, "LEAST_SHARE_SOLVED", 0)
    seen, real = [], batches.BatchingEngine._attempt

    def attempt(*given):
        solution, is_solved = real(*given)
        seen.extend(is_solved)
        return solution, is_solved

    monkeypatch.setattr(batches.BatchingEngine, "_attempt", attempt)
    return seen


def with_limits_that_vary(n, rng):
    n.gtsp.add("Rating", "short", branch="L0", emergency_mw=rng.uniform(15, 70, HOURS))
    n.gtsp.add("Flowgate", "gate", branches={"L1": 1, "L3": -0.5}, mw=rng.uniform(5, 40, HOURS))
    n.lines_t.s_max_pu["L4"] = rng.uniform(0.3, 1, HOURS)
    return {"outages": "all", "penalty": 100, "outage_rating": 1.1}


def with_shifts_and_weights(n, rng):
    n.gtsp.add("PhaseShifter", "shifter", branch="L2", mw=10, price=0.5)
    n.add("Transformer", "X", bus0="a0", bus1="a5", x=0.1, s_nom=30, phase_shift=1.0)
    n.add("Link", "H", bus0="a0", bus1="a4", p_nom=30, efficiency=0.9, p_max_pu=rng.uniform(0, 1, HOURS))
    n.snapshot_weightings["objective"] = rng.choice([1e-4, 0.25, 1, 3], HOURS)
    return {"outages": "all", "window": 9}


def with_a_toll(n, rng):
    def toll(work, snapshots):
        flow = work.model["Line-s"].sel(name="L1", drop=True)
        work.model.objective += (flow * flow.labels.copy(data=np.linspace(-2, 2, HOURS))).sum()

    return {"extra_functionality": toll}


def with_losses_and_work(n, rng):
    n.lines.r = n.lines.x / 20
    n.gtsp.add("PlannedOutage", "work", branch="L1", out=np.arange(HOURS) >= 9)
    return {"transmission_losses": {"mode": "tangents", "segments": 2}}


@pytest.mark.parametrize("is_screened", [False, True])
@pytest.mark.parametrize(
    "vary", [with_limits_that_vary, with_shifts_and_weights, with_a_toll, with_losses_and_work]
)
@pytest.mark.quick_cases("*-True")
def test_a_batch_changes_no_optimum(attempts, monkeypatch, vary, is_screened):
    if is_screened:
        monkeypatch.setattr(tuning, "FEWEST_ENTRIES_TO_SCREEN", 0)
        monkeypatch.setattr(tuning, "LARGEST_FREE_SHARE", 1.0)
    n = random_market(int(is_screened), hours=HOURS, islands=1 + is_screened)
    options = vary(n, np.random.default_rng(0))
    r, full = (n.gtsp.clear(engine=engine, **options) for engine in ("lazy", "full"))
    assert set(attempts) == {True, False}
    assert net_welfare(r) == pytest.approx(net_welfare(full), rel=1e-9)
    np.testing.assert_allclose(r.buses.lmp, full.buses.lmp, atol=1e-5)
    np.testing.assert_allclose(r.totals.congestion_rent, full.totals.congestion_rent, atol=1e-4)
    assert r.contingencies.snapshot.to_index().is_monotonic_increasing
    assert_verified(n, r)


def test_a_limit_that_first_binds_within_a_batch_is_found_and_priced(attempts):
    """The triangle lets 90 MW through, so only a load of 120 needs the dear unit."""
    n = triangle(hours=6)
    n.loads_t.p_set["town"] = [30, 30, 30, 30, 120, 30]
    r = n.gtsp.clear()
    assert attempts == [True, False, True]
    np.testing.assert_allclose(r.buses.lmp.sel(name="B"), [10, 10, 10, 10, 40, 10])


def test_a_frame_that_cannot_clear_within_a_batch_is_named(attempts):
    n = triangle(hours=6)
    n.loads_t.p_set["town"] = [30, 30, 30, 30, 1e5, 30]
    with pytest.raises(gtsp.InfeasibleError, match=str(n.snapshots[4])):
        n.gtsp.clear()
    assert attempts[:3] == [True, False, True]


def test_a_batch_whose_duals_are_wrong_gives_no_price(attempts, monkeypatch):
    real = batches._solve_each

    def spoiled(*given):
        solution, is_found = real(*given)
        solution.row_duals[1] += 1.0
        return solution, is_found

    monkeypatch.setattr(batches, "_solve_each", spoiled)
    n = triangle(hours=6)
    r = n.gtsp.clear()
    assert attempts == [True, False, True]
    np.testing.assert_allclose(r.buses.lmp.sel(name="B"), 40)
