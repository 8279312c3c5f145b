"""Security rules as users state them: their faults, their files and their options."""

import pandas as pd
import pypsa
import pytest

import pypsa_gtsp as gtsp
from pypsa_gtsp.cli import main
from tests.markets import triangle


@pytest.mark.parametrize(
    ("kind", "attributes", "message"),
    [
        ("Rating", {"branch": "AX", "emergency_mw": 70}, "AX"),
        ("Rating", {"branch": "AB", "emergency_mw": 70}, "can have one rating"),
        ("Rating", {"branch": "AC", "penalty": 0}, "is not positive"),
        ("Contingency", {"branches": []}, "branches"),
        ("Contingency", {"branches": ["cheap"]}, "name it in the generators of a Contingency"),
        (
            "PlannedOutage",
            {"branch": "AB", "start": "2025-02-01", "end": "2025-01-01"},
            "end is before start",
        ),
        ("PlannedOutage", {"branch": "AB", "out": 0.5}, "neither 0 nor 1"),
    ],
)
def test_a_fault_is_named_and_changes_nothing(kind, attributes, message):
    n = triangle()
    n.gtsp.add("Rating", "first", branch="AB", emergency_mw=78)
    before = n.copy()
    with pytest.raises(gtsp.InputError, match=message):
        n.gtsp.add(kind, "second", **attributes)
    assert n.equals(before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": -1}, "penalty = -1 is not positive"),
        ({"monitored": ["AX"]}, "monitored: 'AX'"),
        ({"monitored": "AB"}, "must be a list"),
        ({"outages": [("Contingency", "storm")]}, "not an active Contingency"),
        ({"outages": ("Contingency", "storm")}, "a list of branches"),
        ({"outages": [("Circuit", "AB")]}, "does not have several circuits"),
        ({"outages": [["AC", "CB"]]}, "splits an island. Add it as a Contingency"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(gtsp.InputError, match=message):
        triangle().gtsp.clear(**options)


def test_infeasible_limits_are_summed_up_by_limit_and_point_to_the_penalty():
    n = triangle(hours=30)
    n.generators.loc["dear", "p_nom"] = 40
    with pytest.raises(gtsp.InfeasibleError, match="penalty") as caught:
        n.gtsp.clear(outages=["AC"])
    assert str(caught.value).count("'AB'") == 1
    assert "30 snapshots" in str(caught.value)


def test_what_looks_like_an_outage_or_loses_more_than_one_is_pointed_out():
    n = triangle()
    n.lines.loc["AC", "num_parallel"] = 2
    with pytest.warns(UserWarning, match="outages='circuits' loses one"):
        n.gtsp.clear(outages="all")
    n.lines.loc["AB", "s_nom"] = 0
    with pytest.warns(UserWarning, match="PlannedOutage"):
        n.gtsp.clear()


def test_the_rules_survive_a_file(tmp_path):
    n = triangle(hours=2)
    n.gtsp.add("Rating", "AB", branch="AB", emergency_mw=pd.Series([78.0, 60.0], n.snapshots))
    n.gtsp.add("Contingency", "storm", branches=["AC", "CB"], pickup="B")
    n.gtsp.add("PlannedOutage", "work", branch="AB", out=pd.Series([0.0, 1.0], n.snapshots))
    n.export_to_netcdf(tmp_path / "n.nc")
    opened = pypsa.Network(tmp_path / "n.nc")
    assert opened.gtsp.clear(outages="listed").totals.welfare.values == pytest.approx([-2460, -1200])


@pytest.mark.thorough
def test_the_command_line_takes_every_rule_from_files(tmp_path, capsys):
    """Hour 1: after the loss of AC, AB may carry 78 MW, and 42 more at 20. Hour 2: AB is out."""
    triangle(hours=2).export_to_netcdf(tmp_path / "n.nc")
    files = {
        "ratings": "name,branch,emergency_mw\nAB,AB,78\n",
        "contingencies": "name,branch\nstorm,AC\nstorm,CB\n",
        "planned-outages": "name,branch,start\nwork,AB,2025-01-06 01:00\n",
        "monitored": "branch\nAB\n",
    }
    arguments = ["clear", str(tmp_path / "n.nc"), "--outages", "listed", "--penalty", "20"]
    for option, text in files.items():
        (tmp_path / f"{option}.csv").write_text(text)
        arguments += [f"--{option}", str(tmp_path / f"{option}.csv")]
    with pytest.raises(SystemExit) as ended:
        main([*arguments, "--out", str(tmp_path / "out")])
    out, err = capsys.readouterr()
    assert ended.value.code == 0, err
    assert "Overloaded lines" in out
    assert "overloaded at a penalty" in err
    totals = pd.read_csv(tmp_path / "out" / "totals.csv")
    assert totals.welfare.tolist() == pytest.approx([-1200 - 42 * 20, -1200])
