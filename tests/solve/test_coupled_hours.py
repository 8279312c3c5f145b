"""The short cuts for hours that depend on each other change no optimum."""

import subprocess

import numpy as np
import pytest

import pypsa_gtsp as gtsp
from pypsa_gtsp.solve import integers, reduced, tuning
from pypsa_gtsp.solve.shortcuts.piecewise_quadratic import PiecewiseQuadratic
from tests.commitment.units import EXACT, with_units
from tests.markets import assert_verified, net_welfare, random_market

pytestmark = pytest.mark.filterwarnings("ignore:.*overloaded at a penalty")

SECURITY = {"outages": "all", "penalty": 100}


@pytest.fixture
def spy(monkeypatch):
    """Lower the sizes at which the short cuts set in. Return a function that records a method's calls."""
    for name in ("FEWEST_COLUMNS_TO_GUESS", "FEWEST_COLUMNS_FOR_PIECES", "FEWEST_ENTRIES_TO_SCREEN"):
        monkeypatch.setattr(tuning, name, 0)

    def record(owner, name):
        calls, real = [], getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given, **more: calls.append(given) or real(*given, **more))
        return calls

    return record


def assert_as_the_full_engine(n, **options):
    r, full = (n.gtsp.clear(engine=engine, **options) for engine in ("lazy", "full"))
    assert net_welfare(r) == pytest.approx(net_welfare(full), rel=1e-9)
    np.testing.assert_allclose(r.buses.lmp, full.buses.lmp, atol=1e-5)
    assert_verified(n, r)


def with_battery(seed):
    n = random_market(seed, hours=5, quadratic=True)
    n.add("StorageUnit", "S", bus="a2", p_nom=15, efficiency_store=0.9, state_of_charge_initial=5)
    return n


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.quick_cases("0")
def test_ramps_start_from_the_hours_apart(spy, seed):
    n, starts = random_market(seed, hours=5), spy(reduced.ReducedBlock, "start_from")
    n.add("Generator", "slow", bus="a1", p_nom=150, marginal_cost=9, ramp_limit_up=0.03, ramp_limit_down=0.02)
    assert_as_the_full_engine(n, **SECURITY)
    assert starts


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.quick_cases("0")
def test_quadratic_costs_in_pieces_have_the_quadratic_optimum(spy, seed):
    rough_solves = spy(PiecewiseQuadratic, "solve_roughly")
    assert_as_the_full_engine(with_battery(seed), **SECURITY)
    assert rough_solves


@pytest.mark.parametrize("angles", [False, True])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.quick_cases("0-False", "1-True")
def test_hours_that_differ_in_an_efficiency_share_one_block(spy, monkeypatch, seed, angles):
    if angles:
        monkeypatch.setattr(tuning, "MOST_DENSE_ROWS_PER_FRAME", 0)
    n, rng = random_market(seed, hours=8, quadratic=seed == 3), np.random.default_rng(seed)
    for name, ends in {"H": ("a0", "a4"), "J": ("a5", "a1")}.items():
        n.add("Link", name, bus0=ends[0], bus1=ends[1], p_nom=30, efficiency=rng.uniform(0.7, 1, 8))
    changes = spy(reduced.ReducedBlock, "_take_entries")
    assert_as_the_full_engine(n, **SECURITY)
    assert len(changes) >= 7


@pytest.mark.parametrize("seed", [0, 1, 2, 5])
@pytest.mark.quick_cases("1")
def test_neighbourhoods_leave_the_optimum_to_the_whole_search(spy, monkeypatch, seed):
    """With these seeds, rounding the relaxation does not end the search."""
    n = with_units(seed)
    plain = n.gtsp.clear(engine="full", **SECURITY, **EXACT)
    for name in ("FEWEST_INTEGERS_FOR_HEURISTICS", "FEWEST_COLUMNS_TO_PRESOLVE"):
        monkeypatch.setattr(tuning, name, 0)
    monkeypatch.setattr(tuning, "SNAPSHOTS_IN_A_STRETCH", 2)
    searches = spy(integers.Search, "explore")
    r = n.gtsp.clear(**SECURITY, **EXACT)
    assert searches
    assert (net_welfare(r), r.attrs["gap"]) == (pytest.approx(net_welfare(plain), rel=1e-8), 0)
    assert_verified(n, r)


@pytest.mark.thorough
def test_a_large_quadratic_program_has_a_process_that_the_time_limit_ends(monkeypatch):
    n = with_battery(0)
    expected = n.gtsp.clear()
    monkeypatch.setattr(tuning, "LARGEST_SIZE_WITHOUT_A_STOP", 0)
    np.testing.assert_allclose(n.gtsp.clear().buses.lmp, expected.buses.lmp, atol=1e-8)
    real = subprocess.run

    def endless(command, **options):
        return real([command[0], "-c", "import time; time.sleep(600)"], **options)

    monkeypatch.setattr(subprocess, "run", endless)
    with pytest.raises(gtsp.SolverError, match="time limit reached"):
        n.gtsp.clear(time_limit=0.5)
