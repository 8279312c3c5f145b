"""Workers, clusters, and runs that are killed."""

import os
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import psutil
import pytest

import pypsa_gtsp as gtsp
from tests.long.markets import assert_alike, independent, rolling, town

pytestmark = pytest.mark.filterwarnings("ignore:Storage gained")

ROOT = Path(__file__).parents[2]
ROLLING = {"window": 1, "partitions": 2}


def workers_left():
    children = psutil.Process().children(recursive=True)
    return [each for each in children if "LokyProcess" in " ".join(each.cmdline())]


@pytest.mark.thorough
def test_workers_clear_the_windows_and_then_end():
    def note(n, snapshots):
        warnings.warn(f"process {os.getpid()}", UserWarning, stacklevel=1)

    with pytest.warns(UserWarning, match="process") as caught:
        r = town([10] * 2, [5, 6]).gtsp.clear(window=1, workers=2, extra_functionality=note)
    assert r.buses.lmp.values.ravel() == pytest.approx([5, 6])
    assert len({str(each.message) for each in caught if each.category is UserWarning}) == 2
    assert workers_left() == []


@pytest.mark.thorough
def test_the_window_of_a_dead_worker_runs_again(tmp_path, store):
    n, fuse = rolling(4), tmp_path / "fuse"

    def die_once(own, snapshots):
        if snapshots[0].hour == 3 and fuse.exists():
            fuse.unlink()
            psutil.Process().kill()

    expected = n.gtsp.clear(**ROLLING, extra_functionality=die_once)
    fuse.touch()
    assert_alike(n.gtsp.clear(**ROLLING, extra_functionality=die_once, workers=2, store=store), expected)
    assert not fuse.exists()


@pytest.mark.thorough
def test_a_window_that_kills_every_worker_is_named():
    def die(n, snapshots):
        if snapshots[0].hour == 1:
            psutil.Process().kill()

    with pytest.raises(gtsp.SolverError, match="Every worker that took the window from .* 01:00:00"):
        town([10] * 2, 5).gtsp.clear(window=1, workers=2, extra_functionality=die)
    assert workers_left() == []


@pytest.mark.thorough
def test_partitions_and_scenarios_go_from_a_cluster_to_a_store(tmp_path):
    distributed = pytest.importorskip("distributed")
    by_scenario = independent(2)
    by_scenario.set_scenarios({"wet": 0.3, "dry": 0.7})
    by_scenario.generators.loc[("dry", "Ga0"), "marginal_cost"] = 90
    settings = {"processes": False, "n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(**settings) as client:
        for number, (n, options) in enumerate([(rolling(4), ROLLING), (by_scenario, {})]):
            found = n.gtsp.clear(**options, client=client, store=tmp_path / f"{number}.zarr")
            assert_alike(found, n.gtsp.clear(**options))


# It has no guard for its main module, as a user's script may not. It stops at the given call of a method.
SCRIPT = """
import sys, time
from pypsa_gtsp.clearing.store import arrays, horizon
from tests.long.markets import rolling

store, workers, method, calls = sys.argv[1:]
owner = horizon.StoredHorizon if method == "add" else arrays.ZarrArrays
original, left = getattr(owner, method), [int(calls)]

def stopping(*arguments):
    original(*arguments)
    left[0] -= 1
    if not left[0]:
        print("stopped", flush=True)
        time.sleep(600)

setattr(owner, method, stopping)
rolling(4).gtsp.clear(window=1, partitions=2, store=store, workers=int(workers))
"""


@pytest.mark.thorough
@pytest.mark.skipif(sys.platform == "win32", reason="It sends Ctrl-C to a process group.")
def test_a_run_that_is_killed_again_and_again_ends_as_an_unbroken_one(tmp_path, store):
    (script := tmp_path / "study.py").write_text(SCRIPT)
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    for workers, method, calls, how in [
        (2, "add", 1, "Ctrl-C"),
        (2, "write", 9, "kill"),
        (1, "keep_only", 7, "kill"),
    ]:
        command = [sys.executable, script, store, str(workers), method, str(calls)]
        with subprocess.Popen(
            command, env=environment, stdout=subprocess.PIPE, start_new_session=True
        ) as run:
            try:
                assert b"stopped\n" in iter(run.stdout.readline, b"")
                children = psutil.Process(run.pid).children(recursive=True)
                assert len(children) >= 2 * (workers > 1)
                with pytest.raises(gtsp.InputError, match="another run is writing"):
                    rolling(4).gtsp.clear(**ROLLING, store=store)
                if how == "Ctrl-C":
                    os.killpg(run.pid, signal.SIGINT)
                    run.wait(120)
            finally:
                run.kill()
        alive = psutil.wait_procs(children, 60)[1]
        assert [each for each in alive if each.status() != psutil.STATUS_ZOMBIE] == []
        with pytest.raises(gtsp.InputError, match="incomplete"):
            gtsp.open_result(store)
    n = rolling(4)
    assert_alike(n.gtsp.clear(**ROLLING, store=store), n.gtsp.clear(**ROLLING))
