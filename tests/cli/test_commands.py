import json

import pandas as pd
import pytest
import xarray as xr

import pypsa_gtsp as gtsp
from pypsa_gtsp.cli import main
from tests.markets import triangle

FILES = {
    "deals.csv": "Name;From;To;MW;Price ($/MWh)\nT1;A;B;30;31,5\nT2;A;B;10;5\n",
    "firm.csv": "name,source,sink,mw\nT,A,B,120\n",
    "huge.csv": "name,source,sink,mw\nT,A,B,999\n",
    "typo.csv": "name,source,sink,mw\nT,A,Z,1\n",
    "hours.csv": "snapshot,T\n2025-01-06 00:00,12\n",
    "ftrs.csv": "name,source,sink,mw\nF,A,B,120\n",
    "peak.csv": "name,source,sink,mw,time_of_use\nF,A,B,1,night\n",
    "typed.csv": "name,source,sink,mw,Kind\nF,A,B,1,Option\n",
    "sold.csv": "name,source,sink,mw,Buy/Sell,Hedge,Premium\nF,A,B,10,Sell,OPT,$ -\n",
    "later.csv": "name,source,sink,mw,start\nF,A,B,999,2025-02-01\n",
    "wanted.csv": "name,source,sink,mw,price\nW,A,B,120,2\n",
    "prices.csv": "time,A,B\n2025-01-06 00:00,10,14\n2025-01-06 01:00,10,9\n",
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command among some files; the network is `triangle`."""
    monkeypatch.chdir(tmp_path)
    triangle().export_to_netcdf("grid.nc")
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)

    def run(command, status=0):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main(command.split())
        out, err = capsys.readouterr()
        assert ended.value.code == status, err
        return err if status == 2 else json.loads(out) if "--json" in command else out + err

    return run


def test_demo_ends_with_the_path_of_its_report(run, tmp_path):
    out = run("demo --out there")
    assert "8,606.59" in out
    assert "5,573.26" in out
    words = " ".join(out.split())
    assert "gives 3,033.33 more welfare" in words
    assert "Under GTSP, only Line 2-4 binds" in words
    assert "on Line 2-4, which carries 90.00 MW" in words
    assert out.splitlines()[-1] == f"Report: {tmp_path.resolve() / 'there' / 'report.html'}"


def test_clear_writes_its_totals_and_files(run):
    totals = run("clear grid.nc --transactions deals.csv --ftrs ftrs.csv --json --out out")
    r = xr.load_datatree("out/result.nc")
    assert set(totals) == set(r.totals.data_vars)
    expected = {
        "welfare": -2100 + 30 * 1.5,
        "congestion_rent": 2700,
        "ftr_payoff": 3600,
        "ftr_shortfall": 900,
    }
    assert {name: totals[name] for name in expected} == pytest.approx(expected)
    assert pd.read_csv("out/transactions.csv").p.tolist() == pytest.approx([30, 0])


def test_outages_and_series(run):
    command = (
        "clear grid.nc --transactions firm.csv --series transactions.mw=hours.csv --outages Line:AC,CB --json"
    )
    assert run(command)["welfare"] == pytest.approx(-48 * 10 - 72 * 40)


def test_compare_gives_null_for_an_infeasible_mode(run):
    totals = run("compare grid.nc --transactions huge.csv --json")
    assert totals["welfare"] == {"gtsp": None, "tsp": None, "unconstrained": pytest.approx(-1200)}


def test_relieve(run):
    assert run("relieve grid.nc --redispatch 1 --json")["cost"] == pytest.approx(30 * (41 - 9))


def test_value(run):
    assert run("value grid.nc --source A --sink B --mw 10,50 --json")["value"] == pytest.approx(
        {"10": 300, "50": 900}
    )
    best = run("value grid.nc --best 1 --price 20 --mw 10 --json")
    assert (best["bus"][0], best["value"][0]) == ("B", pytest.approx(200))


@pytest.mark.thorough
def test_rights(run):
    assert "not feasible" in run("ftr check grid.nc --ftrs ftrs.csv", status=3)
    assert run("ftr auction grid.nc --bids wanted.csv --json --out won") == pytest.approx(
        {"value": 180, "revenue": 180}
    )
    assert run("ftr check grid.nc --ftrs won/ftrs.csv --json")["violations"] == 0
    both = run(
        "ftr check grid.nc --ftrs won/ftrs.csv --ftrs ftrs.csv --outages AC --outages AB --json", status=3
    )
    assert both["largest_overload"] == pytest.approx(90 + 120 - 60)
    assert run("ftr settle --ftrs ftrs.csv --prices prices.csv --json")["payoff"] == pytest.approx(360)


@pytest.mark.filterwarnings("default::UserWarning")
def test_a_calendar_without_a_zone_is_not_settled_in_utc_silently(run):
    command = "ftr settle --ftrs peak.csv --prices prices.csv"
    assert "Warning: FTR 'F': with no timezone" in run(command)
    assert "Warning" not in run(f"{command} --timezone America/Chicago")


def test_a_traders_own_words(run):
    assert run("ftr settle --ftrs sold.csv --prices prices.csv --json") == {
        "payoff": -40,
        "premium": 0,
        "net": -40,
    }


@pytest.mark.filterwarnings("default::UserWarning")
def test_a_right_that_is_never_tested_is_named(run):
    assert "Warning: FTR 'F': its term and time_of_use cover no snapshot" in run(
        "ftr check grid.nc --ftrs later.csv"
    )


def test_an_infeasible_market_has_its_own_status(run):
    assert "Line 'AB'" in run("clear grid.nc --transactions huge.csv", status=3)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("clear nothing.nc", "nothing.nc"),
        ("clear deals.csv", "deals.csv"),
        ("clear grid.nc --transactions typo.csv", "'Z'"),
        ("clear grid.nc --mode tps", "Did you mean 'tsp'"),
        ("clear grid.nc --outages AB+AC", "splits an island"),
        ("clear grid.nc --series hours.csv", "TABLE=FILE"),
        ("clear grid.nc --names index", "only for a pandapower file"),
        ("ftr settle --ftrs ftrs.csv --prices prices.csv --start 2026-01-06", "no hour of the prices"),
        ("ftr check grid.nc --ftrs typed.csv", "Did you mean 'hedge'"),
        ("clear grid.nc --no-such-option", "No such option"),
        ("value grid.nc --mw 1 --bus A", "--bus and --price"),
        ("value grid.nc --mw ten --bus A --price 1", "must be numbers"),
    ],
)
def test_a_mistake_gets_a_message(run, command, message):
    assert message in run(command, status=2)


def test_help_and_version(run):
    assert run("--version").strip() == f"pypsa-gtsp {gtsp.__version__}"
    assert all(
        command in run("--help") for command in ("demo", "clear", "compare", "relieve", "value", "ftr")
    )
