"""A stored result equals the one in memory, and a store is never mixed with another run."""

import errno
import shutil
from datetime import date
from types import ModuleType, SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pypsa_gtsp as gtsp
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.pipeline import Pipeline
from pypsa_gtsp.clearing.store import arrays, folder, horizon
from pypsa_gtsp.clearing.store.checksum import checksums
from tests.long.markets import assert_alike, independent, rolling, town
from tests.markets import assert_verified, network
from tests.verify import rich_markets

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def with_periods_and_scenarios():
    n = independent(2)
    n.snapshot_weightings.loc[n.snapshots[1], "objective"] = 0.0
    n.investment_periods = [2030, 2040]
    n.set_scenarios({"wet": 0.3, "dry": 0.7})
    n.generators.loc[("dry", "Ga0"), "marginal_cost"] = 90
    return n


def with_a_cycle():
    n = town([10] * 3, [50, 10, 40])
    n.add("Store", "tank", bus="b", e_nom=4, e_cyclic=True)
    return n


def with_reserves_and_a_lost_unit():
    n = rolling(6)
    n.gtsp.add("Reserve", "spin", mw=25, shortage_price=70)
    n.gtsp.add_reserve_offers("spin", mw=10, price=0.5)
    n.gtsp.add("Contingency", "trip", generators=["base"])
    return n


FIXED = pd.DataFrame({"peak": [1, 0, np.nan, 1, 1, np.nan]}, network(6).snapshots)
CASES = {
    "rolling": (
        with_reserves_and_a_lost_unit,
        "clear",
        {"window": 2, "overlap": 1, "partitions": 2, "warm_up": 1, "uplift_period": 3}
        | {"outages": "all", "penalty": 50, "commitment": FIXED},
    ),
    "periods": (with_periods_and_scenarios, "clear", {"window": 3, "multi_investment_periods": True}),
    "flow-based": (
        rich_markets.zoned,
        "clear_zonal",
        {"method": "flow_based", "outages": "all", "penalty": 5, "window": 2},
    ),
    "one model": (with_a_cycle, "clear", {}),
}


@pytest.mark.thorough
@pytest.mark.parametrize("case", CASES)
def test_a_store_equals_the_result_in_memory(case, store, small_pieces):
    make, method, options = CASES[case]
    n = make()
    stored = getattr(n.gtsp, method)(**options, store=store)
    assert n.generators_t.p.empty
    assert_alike(stored, getattr(n.gtsp, method)(**options))
    assert_verified(n, stored)


class StoppedError(Exception):
    pass


@pytest.fixture
def solved(monkeypatch):
    """The first snapshot of each window that is solved. It stops the run at any that is in `stop`."""
    clear_window, starts = Pipeline.clear_window, type("Starts", (list,), {"stop": ()})()

    def counted(self, task):
        if (start := task.market.system.positions[0]) in starts.stop:
            raise StoppedError
        starts.append(start)
        return clear_window(self, task)

    monkeypatch.setattr(Pipeline, "clear_window", counted)
    return starts


@pytest.mark.thorough
def test_a_stopped_run_resumes_and_only_the_same_call_may(store, solved):
    n = town([10] * 3, [60, 50, 40])
    n.add("Store", "lake", bus="b", e_nom=100, e_initial=25)
    solved.stop = [2]
    with pytest.raises(StoppedError):
        n.gtsp.clear(window=1, store=store)
    with pytest.raises(gtsp.InputError, match="incomplete, with 2 of 3 windows"):
        gtsp.open_result(store)
    files = {file: file.read_bytes() for file in store.rglob("*") if file.is_file()}
    with pytest.raises(gtsp.InputError, match="with other options"):
        n.gtsp.clear(window=2, store=store)
    with pytest.raises(gtsp.InputError, match="with other inputs"):
        town([10] * 3, 60).gtsp.clear(window=1, store=store)
    assert files == {file: file.read_bytes() for file in store.rglob("*") if file.is_file()}

    solved.stop = []
    r = n.gtsp.clear(window=1, store=store, workers=1)
    assert r.stores.stored.values.ravel() == pytest.approx([15, 5, 0])
    assert n.gtsp.clear(window=1, store=str(store)).totals.welfare.values == pytest.approx([0, 0, -200])
    assert solved == [0, 1, 2]
    assert xr.open_datatree(store)["buses"].lmp.sel(name="b", snapshot=n.snapshots[2]) == pytest.approx(40)


def sums_of(n, **given):
    options = Options.parse(**given)
    return checksums(options.market_of(n), options, {})


def capped(mw):
    return lambda n, snapshots: n.model.add_constraints(n.model["Generator-p"] <= mw)


@pytest.mark.thorough
def test_the_checksum_sees_every_input_and_no_output(tmp_path):
    n = independent(2)
    plain = sums_of(n)
    n.gtsp.clear()
    assert sums_of(n, workers=2) == plain
    others = [
        sums_of(n, **options)
        for options in [
            *({"snapshots": n.snapshots[:1]}, {"outages": "all"}, {"outages": ["L0"]}, {"mode": "tsp"}),
            *({"time_limit": 5}, {"extra_functionality": capped(1)}, {"extra_functionality": capped(2)}),
        ]
    ]
    for change in [
        lambda: n.lines.__setitem__("s_nom", n.lines.s_nom + 1e-9),
        lambda: n.loads_t.p_set.__setitem__(n.loads.index[0], [1.0, 2.0]),
        lambda: n.snapshot_weightings.__setitem__("objective", 2.0),
        lambda: n.gtsp.add("FTR", "more", source="a0", sink="a1", mw=1),
    ]:
        change()
        others.append(sums_of(n))
    options = Options()
    for status in (0.0, 1.0):
        market = options.market_of(n).with_earlier({"status": np.full((2, 1), status)})
        others.append(checksums(market, options, {}))
    assert not pd.DataFrame([plain, *others]).duplicated().any()
    assert sums_of(n, extra_functionality=capped(1)) == sums_of(n, extra_functionality=capped(1))


class Cap:
    share = 1.0

    def __init__(self):
        self.mw = 20

    def add(self, n, snapshots):
        n.model.add_constraints(n.model["Generator-p"] <= self.share * self.mw)


def test_the_checksum_sees_the_settings_that_a_function_reads(monkeypatch):
    n, cap, settings = town([10], 5), Cap(), SimpleNamespace(mw=20, day=date(2025, 1, 6))
    monkeypatch.setitem(globals(), "config", module := ModuleType("config"))
    module.mw = 20
    for function, holder, name, value in [
        (cap.add, cap, "mw", 5),
        (cap.add, Cap, "share", 0.5),
        (lambda n, snapshots: capped(settings.mw), settings, "mw", 5),
        (lambda n, snapshots: settings.day, settings, "day", date(2025, 1, 7)),
        (lambda n, snapshots: capped(config.mw), module, "mw", 5),  # noqa: F821
    ]:
        before = sums_of(n, extra_functionality=function)
        assert sums_of(n, extra_functionality=function) == before
        monkeypatch.setattr(holder, name, value)
        assert sums_of(n, extra_functionality=function) != before


def test_nothing_else_is_overwritten(tmp_path):
    n, file = town([10], 5), tmp_path / "notes" / "mine.txt"
    file.parent.mkdir()
    file.write_text("mine")
    for path in (file, file.parent):
        with pytest.raises(gtsp.InputError, match="is not a store"):
            n.gtsp.clear(store=path)
    assert [*file.parent.iterdir(), file.read_text()] == [file, "mine"]
    with pytest.raises(gtsp.InputError, match="cannot be written"):
        n.gtsp.clear(store=file / "year.zarr")
    with pytest.raises(gtsp.InputError, match="must be the path"):
        n.gtsp.clear(store=True)
    with pytest.raises(gtsp.InputError, match="no option 'store'"):
        n.gtsp.compare(store=tmp_path / "year.zarr")
    with pytest.raises(gtsp.InputError, match="not a netCDF file"):
        gtsp.open_result(file)


def test_two_runs_cannot_write_one_store(store):
    n = town([10], 5)
    own = checksums(Options.parse().market_of(n), Options.parse(), {"kind": "nodal"})
    with folder.Store.claimed(store, own), pytest.raises(gtsp.InputError, match="another run is writing"):
        n.gtsp.clear(store=store)


def filling_the_disk(write):
    def failing(*arguments):
        write(*arguments)
        raise OSError(errno.ENOSPC, "No space left on device")

    return failing


@pytest.mark.thorough
def test_a_full_disk_at_any_step_is_named_and_the_run_resumes(store, monkeypatch, solved):
    """Each run gets a little further than the last, and fails just after one more kind of write."""
    n = town([10] * 4, [1, 1, 50, 50])
    n.add(
        "Generator",
        "coal",
        bus="b",
        p_nom=10,
        marginal_cost=20,
        committable=True,
        p_min_pu=1,
        start_up_cost=7,
    )
    options = {"window": 2, "partitions": 2, "warm_up": 0}
    expected = n.gtsp.clear(**options)
    solved.clear()
    for owner, step in [
        (folder, "write_whole"),
        (arrays.ZarrArrays, "create"),
        (arrays.ZarrArrays, "write"),
        (horizon, "write_note"),
        (arrays.ZarrArrays, "write_list"),
        (horizon.StoredHorizon, "_mend_seams"),
        (arrays.ZarrArrays, "add"),
        (arrays.ZarrArrays, "close"),
    ]:
        with monkeypatch.context() as patch:
            patch.setattr(owner, step, filling_the_disk(getattr(owner, step)))
            with pytest.raises(gtsp.InputError, match="No space left on device.*repeat the call to resume"):
                n.gtsp.clear(**options, store=store)
        with pytest.raises(gtsp.InputError, match="incomplete"):
            gtsp.open_result(store)
    r = n.gtsp.clear(**options, store=store)
    assert_alike(r, expected)
    assert r.generators.cost.sel(name="coal").values == pytest.approx([0, 0, 207, 200])
    assert solved == [0, 0, 0, 2]

    shutil.rmtree(store / "buses" / "lmp")
    assert gtsp.open_result(store).buses.lmp.isnull().all()
