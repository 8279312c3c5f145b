"""The feasibility test on the triangle, where A to B sends 2/3 over AB and its limit is 60 MW."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pypsa_gtsp as gtsp
from tests.markets import triangle


def violations(r, *columns):
    table = r["violations"].to_dataset().to_dataframe().round({"overload": 6})
    return table[[*columns, "branch", "direction", "outage", "overload"]].to_numpy().tolist()


def ab(r, variable):
    return r.lines[variable].sel(name="AB").to_numpy().round(6).tolist()


def test_counterflows_relieve_only_as_obligations(tmp_path):
    n = triangle(4)
    n.gtsp.add("FTR", "main", source="A", sink="B", mw=120)
    n.gtsp.add("FTR", "back", source="B", sink="A", mw=[30, 0, 0, 0])
    n.gtsp.add("FTR", "option", source="B", sink="A", mw=[0, 30, 0, 30], hedge="option")
    n.gtsp.add("FTR", "sold", source="A", sink="B", mw=[0, 0, 30, 0], hedge="option", side="sell")
    n.gtsp.add("FTR", "off", source="A", sink="B", mw=500, active=False)
    r = n.gtsp.ftr_feasibility()
    assert (ab(r, "loading_forward"), ab(r, "loading_reverse")) == ([60, 80, 60, 80], [-60, -60, -80, -60])
    assert (r.attrs["feasible"], ab(r, "overload")) == (0, [0, 20, 0, 20])
    assert violations(r, "snapshot", "hours") == [[n.snapshots[1], 2, "AB", "forward", "", 20]]
    assert n.gtsp.ftr_feasibility(snapshots=n.snapshots[::2]).attrs["feasible"] == 1
    r.to_netcdf(tmp_path / "r.nc")
    xr.testing.assert_identical(xr.load_datatree(tmp_path / "r.nc"), r)


def test_outages_share_and_rating():
    n = triangle()
    assert n.gtsp.ftr_feasibility("all").attrs["feasible"] == 1
    n.gtsp.add("FTR", "F", source="B", sink="A", mw=66)
    assert violations(n.gtsp.ftr_feasibility(["AC"])) == [["AB", "reverse", "AC", 6]]
    assert violations(n.gtsp.ftr_feasibility("all", outage_rating=1.1)) == []
    halved = violations(n.gtsp.ftr_feasibility(["CB"], 0.5))
    assert halved == [["AB", "reverse", "", 14], ["AB", "reverse", "CB", 36]]


def test_a_flowgate_right_loads_the_normal_limit_of_its_flowgate_alone():
    n = triangle()
    n.gtsp.add("Flowgate", "gate", branches={"AB": 1}, mw=35)
    n.gtsp.add("FTR", "path", source="A", sink="B", mw=30)
    n.gtsp.add("FTR", "gate", flowgate="gate", mw=16)
    r = n.gtsp.ftr_feasibility("all")
    assert violations(r, "component") == [["Flowgate", "gate", "forward", "", 1]]
    assert (r.flowgates.outage_loading_forward.item(), ab(r, "loading_forward")) == (pytest.approx(30), [20])


def test_ratings_angles_shifts_and_inactive_lines():
    n = triangle(2)
    n.gtsp.add("FTR", "F", source="A", sink="B", mw=60)
    n.lines_t.s_max_pu["AB"] = [1, 0.5]
    assert ab(n.gtsp.ftr_feasibility(), "overload") == [0, 10]
    # 3.5 radians across a reactance of 0.1 are 35 MW.
    n.lines.loc["AB", "v_ang_max"] = np.degrees(3.5)
    assert ab(n.gtsp.ftr_feasibility(), "overload") == [5, 10]
    n.lines.loc["CB", "active"] = False
    assert ab(n.gtsp.ftr_feasibility(), "loading_forward") == [60, 60]
    # A shift of 3 radians drives 10 MW round a loop of 0.3, against the shifter's own direction.
    n.add("Transformer", "CB", bus0="C", bus1="B", x=20, s_nom=200, phase_shift=np.degrees(3))
    assert ab(n.gtsp.ftr_feasibility(), "loading_forward") == [50, 50]
    assert ab(n.gtsp.ftr_feasibility(capacity_share=0.5), "loading_forward") == [45, 45]


def test_links_carry_rights_between_islands_and_ease_lines():
    n = triangle(4)
    n.add("Bus", ["D", "E"])
    n.add("Link", ["AB", "BD"], bus0=["A", "B"], bus1=["B", "D"], p_nom=[20, 10])
    sizes = [[30, 0, 0], [105, 10, 0], [0, 13, 0], [0, 0, 4]]
    n.gtsp.add("FTR", list("xyz"), source=list("ABE"), sink=list("BDA"), mw=sizes)
    r = n.gtsp.ftr_feasibility()
    np.testing.assert_allclose(r.links.flow, [[0, 0], [15, 10], [0, 13], [0, 0]], atol=1e-7)
    assert violations(r, "component") == [
        ["Link", "BD", "forward", "", 3],
        ["Island", "A", "reverse", "", 4],
        ["Island", "E", "forward", "", 4],
    ]
    n.gtsp.update("FTR", ["x", "y"], hedge="option")
    with pytest.raises(gtsp.InputError, match="FTR 'y': an option between islands"):
        n.gtsp.ftr_feasibility()


def test_investment_periods_have_their_own_grids():
    n = triangle()
    hours = pd.to_datetime(["2030-01-07 12:00", "2040-01-09 12:00"])
    n.set_snapshots(pd.MultiIndex.from_arrays([[2030, 2040], hours]))
    n.lines.loc["CB", "build_year"] = 2035
    n.gtsp.add("FTR", "F", source="A", sink="B", mw=90, time_of_use="on_peak")
    assert violations(n.gtsp.ftr_feasibility("all", outage_rating=2), "period") == [
        [2030, "AB", "forward", "", 30]
    ]


def test_the_rights_of_the_14_bus_case_are_not_feasible():
    r = gtsp.examples.ieee14().gtsp.ftr_feasibility()
    assert (r.attrs["feasible"], r.violations.branch.to_numpy().tolist()) == (0, ["2-4"])


def test_refusals():
    n = triangle()
    for share in (0, 90, np.nan, "1"):
        with pytest.raises(gtsp.InputError, match="capacity_share is"):
            n.gtsp.ftr_feasibility(capacity_share=share)
    n.lines.loc["AC", "s_nom_extendable"] = True
    with pytest.raises(gtsp.InputError, match="Line 'AC': s_nom is extendable"):
        n.gtsp.ftr_feasibility()
