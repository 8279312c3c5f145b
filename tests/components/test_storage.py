import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import pytest
import xarray as xr

import pypsa_gtsp as gtsp
from pypsa_gtsp.components.kinds import KINDS
from tests.markets import assert_verified, plain_optimum, triangle

FORMAT_1 = Path(__file__).parents[1] / "data" / "format1"
FORMAT_2 = FORMAT_1.with_name("format2")
FORMAT_3 = FORMAT_1.with_name("format3")


def every_kind():
    """The network that is stored in `FORMAT_1`, with names and numbers that files tend to spoil."""
    n = triangle(2)
    n.add("GlobalConstraint", "co2", sense="<=", constant=1e6)
    add = n.gtsp.add
    add("Hub", "NA", weights={"A": 1 / 3, "C": 0.1})
    add("Flowgate", "007", branches={("Line", "AB"): 1, "AC": 0.5}, mw=[500, np.inf])
    add("Bid", ["007", "NA"], bus="C", mw=[3, None], price=[31, None], blocks=[None, [(1, 50), (2, 5)]])
    add("Transaction", "007", source="NA", sink="B", mw=[10, 20], owner='Ünï, "1"')
    add("Transaction", "1e3", source="A", sink="B", mw=5, price=45, price_quadratic=-0.1, active=False)
    add(
        "FTR",
        "007",
        source="A",
        sink="NA",
        mw=7,
        hedge="option",
        side="sell",
        start="2025-01-06",
        timezone="UTC",
    )
    add("FTRBid", "007", flowgate="007", mw=1, price=2, time_of_use="on_peak", end="2025-02-01 12:00")
    add("AdjustmentOffer", "007", bus="A", transaction="007", up_mw=[1, 2], up_price=3, owner="NA")
    add("CapacityOffer", "007", branch=("Line", "AB"), mw=3, price=[1, 99], direction="forward")
    add("BranchOffer", "007", branch="CB", switchable=False)
    add("PhaseShifter", "007", branch="AC", mw=1, price=999)
    return n


def with_what_format_2_adds():
    """The network that is stored in `FORMAT_2`."""
    n = every_kind()
    add = n.gtsp.add
    add("Rating", "007", branch=("Line", "AB"), emergency_mw=[78, np.inf], penalty=np.inf)
    add("Contingency", "NA", branches=["AC", ("Line", "CB")], pickup="NA")
    add("PlannedOutage", "007", branch="AB", start="2025-01-07", timezone="UTC", out=[0, 1])
    add("Zone", "007", buses=["A", "C"])
    add("Zone", "NA", weights={"B": 1 / 3})
    add("Border", "007", zone0="007", zone1="NA", mw=[100, 90], mw_reverse=5)
    n.gtsp.update("AdjustmentOffer", "007", contract_price=2)
    n.gtsp.update("CapacityOffer", "007", awarded_mw=1)
    return n


def with_what_format_3_adds():
    """The network that is stored in `FORMAT_3`."""
    n = with_what_format_2_adds()
    add = n.gtsp.add
    add("Contingency", "007", generators=["dear"], active=False)
    add("Reserve", "007", mw=[30, 40], shortage_blocks=[(1 / 3, 5), (50, 900)], hours=0.25)
    add("Reserve", "NA", mw=5, counts_towards="007", buses=["B", "C"], shortage_price=70)
    add("Reserve", "1e3", mw=2, direction="down")
    add("ReserveOffer", "007", reserve="NA", unit=("Bid", "007"), price=[1, 0.1])
    add("ReserveOffer", ["NA", "1e3"], reserve=["007", "1e3"], unit=["dear", "cheap"], mw=[30, np.inf])
    return n


def assert_same_components(left, right, **scenario):
    for name, kind in KINDS.items():
        pd.testing.assert_frame_equal(left.gtsp.table(name, **scenario), right.gtsp.table(name, **scenario))
        for key in (key for key, attribute in kind.attributes.items() if attribute.varying):
            np.testing.assert_array_equal(*(n.gtsp.series(name, key, **scenario) for n in (left, right)))


def through_netcdf(n, folder):
    n.export_to_netcdf(folder / "n.nc")
    return pypsa.Network(folder / "n.nc")


def through_csv(n, folder):
    n.export_to_csv_folder(folder / "csv")
    return pypsa.Network(folder / "csv")


def through_plain_pypsa(n, folder):
    (folder / "n.pickle").write_bytes(pickle.dumps(n))
    script = """
import pickle, sys, pypsa
pypsa.options.general.allow_network_requests = False
pickle.load(open("n.pickle", "rb")).export_to_csv_folder("csv")
pypsa.Network("csv").export_to_netcdf("again.nc")
assert "pypsa_gtsp" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], cwd=folder, check=True, capture_output=True)
    return pypsa.Network(folder / "again.nc")


WAYS = {
    "copy": lambda n, _: n.copy(),
    "copy of snapshots": lambda n, _: n.copy(snapshots=n.snapshots),
    "slice": lambda n, _: n.slice_network(buses=["A", "B", "C"]),
    "netcdf": through_netcdf,
    "csv": through_csv,
    "pickle and plain pypsa": through_plain_pypsa,
}


@pytest.fixture(scope="module")
def n():
    return every_kind()


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.quick_cases("copy", "netcdf")
def test_components_survive(n, way, tmp_path):
    assert_same_components(WAYS[way](n, tmp_path), n)


def test_components_survive_scenarios_and_periods(n, tmp_path):
    n = n.copy()
    n.investment_periods = [2030, 2040]
    n.set_scenarios(["wet", "dry"])
    n.gtsp.update("Transaction", "007", scenario="dry", mw=[1, 2, 3, 4])
    stored = through_netcdf(n, tmp_path)
    assert stored.gtsp.series("Transaction", "mw", scenario="wet")["007"].tolist() == [10, 20, 10, 20]
    assert stored.get_scenario("dry").gtsp.series("Transaction", "mw")["007"].tolist() == [1, 2, 3, 4]
    assert_same_components(stored, n, scenario="dry")


def test_components_are_inert_in_plain_pypsa(n):
    assert plain_optimum(n).objective == pytest.approx(2 * 2100)


@pytest.mark.parametrize("name", ["network.nc", "network"])
def test_format_1_opens_whole(n, name):
    assert_same_components(pypsa.Network(FORMAT_1 / name), n)


@pytest.mark.parametrize("name", ["network.nc", "network"])
def test_format_2_opens_whole(name):
    assert_same_components(pypsa.Network(FORMAT_2 / name), with_what_format_2_adds())


@pytest.mark.parametrize("name", ["network.nc", "network"])
@pytest.mark.quick_cases("network.nc")
def test_format_3_opens_whole_and_holds_only_the_rows_that_need_it(name):
    stored, built = pypsa.Network(FORMAT_3 / name), with_what_format_3_adds()
    assert_same_components(stored, built)
    rows = built.global_constraints
    assert set(rows.index[rows["type"] == "gtsp_v3"]) == set(rows.index) - set(
        pypsa.Network(FORMAT_2 / "network.nc").global_constraints.index
    )


def test_a_result_of_format_3_opens_and_verifies():
    assert_verified(pypsa.Network(FORMAT_3 / "network.nc"), xr.load_datatree(FORMAT_3 / "result.nc"))


def test_a_result_of_format_2_opens_and_verifies():
    assert_verified(pypsa.Network(FORMAT_2 / "network.nc"), xr.load_datatree(FORMAT_2 / "result.nc"))


def test_a_result_of_format_1_opens_and_verifies():
    r = xr.load_datatree(FORMAT_1 / "result.nc")
    assert_verified(pypsa.Network(FORMAT_1 / "network.nc"), r)
    assert gtsp.summary(r).total.scheduled_mwh == pytest.approx(30)


def test_a_result_verifies_without_the_loads_that_draw_nothing():
    """Release 0.1.0 read no load for a MATPOWER bus that draws only reactive power."""
    n = triangle()
    r = n.gtsp.clear()
    n.add("Load", "motor", bus="C", q_set=5)
    assert_verified(n, r)
    assert n.gtsp.explain(r, kind="Load").contribution.sel(name="motor").sum() == 0
    n.loads.loc["motor", "p_set"] = 1
    with pytest.raises(gtsp.InputError, match="loads are not those of this network"):
        n.gtsp.verify(r)


def test_a_lost_series_or_a_newer_format_is_an_error(n):
    n = n.copy()
    del n.global_constraints_t["gtsp_mw"]
    with pytest.raises(gtsp.InputError, match="'007': the series of mw is lost"):
        n.gtsp.table("Transaction")
    n.global_constraints["type"] = n.global_constraints["type"].replace("gtsp_v1", "gtsp_v99")
    with pytest.raises(gtsp.InputError, match="Upgrade"):
        n.gtsp.clear()
