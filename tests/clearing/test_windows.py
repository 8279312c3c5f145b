import os

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import pypsa_gtsp as gtsp
from pypsa_gtsp.clearing import windows
from pypsa_gtsp.clearing.pipeline import Pipeline
from tests.markets import assert_verified, random_market, triangle


def assert_same(left, right):
    for name, node in left.children.items():
        # Limits in series can share one price in any way.
        if name != "contingencies":
            xr.testing.assert_allclose(node.to_dataset(), right[name].to_dataset(), atol=1e-6)


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_independent_snapshots_split_by_themselves(monkeypatch):
    n = random_market(1, hours=5)
    whole, outputs, objective = n.gtsp.clear(outages="all"), n.lines_t.p0, n.objective
    built, clear_model = [], Pipeline.clear_window
    monkeypatch.setattr(windows, "_WINDOW_SIZE", 80)
    monkeypatch.setattr(Pipeline, "clear_window", lambda *args: built.append(1) or clear_model(*args))
    split = n.gtsp.clear(outages="all")
    assert len(built) == 3
    assert_same(split, whole)
    assert_verified(n, split)
    np.testing.assert_allclose(n.lines_t.p0, outputs, atol=1e-7)
    assert n.objective == pytest.approx(objective)

    n.add("StorageUnit", "S", bus="a0", p_nom=5)
    n.gtsp.clear()
    assert len(built) == 4


@pytest.mark.thorough
def test_storage_levels_are_handed_on_with_their_standing_loss():
    n = triangle(4)
    n.add("StorageUnit", "S", bus="B", p_nom=5, max_hours=99, state_of_charge_initial=100, standing_loss=0.5)
    n.add("Store", "E", bus="B", e_nom=9, e_initial=9, p_set=2)
    r = n.gtsp.clear(window=2)
    np.testing.assert_allclose(r.storage_units.stored.squeeze(), [95, 42.5, 16.25, 3.125])
    np.testing.assert_allclose(n.stores_t.e.E, [7, 5, 3, 1])
    assert_verified(n, r)


@pytest.mark.thorough
def test_ramps_and_commitment_are_handed_on():
    n = triangle(4)
    n.loads_t.p_set["town"] = [10.0, 80, 80, 80]
    n.generators.loc["cheap", "ramp_limit_up"] = 0.05
    limits = {"p_min_pu": 1, "min_up_time": 3, "up_time_before": 0}
    n.add("Generator", "unit", bus="B", p_nom=5, committable=True, marginal_cost=[1, 99, 99, 99], **limits)
    r = n.gtsp.clear(window=1)
    np.testing.assert_allclose(r.generators.p.sel(name=["cheap", "unit"]).T, [[5, 20, 35, 50], [5, 5, 5, 0]])


def test_what_binds_the_whole_horizon_is_not_split():
    n = triangle(2)
    n.add("StorageUnit", "S", bus="B", p_nom=5, cyclic_state_of_charge=True)
    n.add("GlobalConstraint", "co2", constant=5)
    with pytest.raises(gtsp.InputError, match="a global constraint, cyclic storage"):
        n.gtsp.clear(window=1)


def test_a_failed_window_is_named_and_leaves_no_outputs():
    n = triangle(4)
    n.loads_t.p_set["town"] = [10.0, 10, 10, 999]
    with pytest.raises(gtsp.InfeasibleError, match="window from 2025-01-06 02:00:00 to 2025-01-06 03:00:00"):
        n.gtsp.clear(window=2)
    assert n.generators_t.p.empty


@pytest.mark.thorough
def test_a_cluster_runs_windows_and_scenarios(client):
    n = random_market(2, hours=3)
    n.set_scenarios({"wet": 0.25, "dry": 0.75})
    n.gtsp.update("Transaction", "T0", scenario="dry", mw=1, price=99)
    here, objective = n.gtsp.clear(outages="all"), n.objective
    there = n.gtsp.clear(outages="all", client=client, window=2)
    assert_same(there, here)
    assert_verified(n, there)
    assert n.objective == pytest.approx(objective)


@pytest.mark.thorough
def test_a_worker_that_is_killed_in_mid_run_loses_nothing(client, tmp_path):
    n, marker, this_process = random_market(2, hours=4), tmp_path / "killed", os.getpid()
    third = n.snapshots[2]

    def die_once(n, snapshots):
        assert os.getpid() != this_process
        if third in snapshots and not marker.exists():
            marker.touch()
            os._exit(1)

    r = n.gtsp.clear(client=client, window=1, extra_functionality=die_once)
    assert marker.exists()
    assert_same(r, n.gtsp.clear())
