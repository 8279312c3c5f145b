"""The charts, the report and the command."""

import json
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import pypsa_gtsp as gtsp
from pypsa_gtsp.cli import main
from tests.markets import triangle

AFTER = "Line AB after the loss of Line AC"


@pytest.fixture(scope="module")
def market():
    """Without AC, AB carries all that A sends. So 60 MW get through, at 30 a MW or in "dear" at 50.

    In the first hour that is enough.
    """
    n = triangle(2)
    n.loads_t.p_set["town"] = [50.0, 120.0]
    n.gtsp.add("FTR", ["F", "G"], source=["A", "C"], sink=["B", "A"], mw=[70, 10], owner=["Ann", "Bo"])
    n.set_scenarios({"cheap": 0.25, "dear": 0.75})
    n.generators.loc[("dear", "dear"), "marginal_cost"] = 60.0
    return n, n.gtsp.clear(outages=["AC"])


def drawn(chart, *arguments, **options):
    return chart(*arguments, ax=Figure().add_subplot(), **options)


def test_rights_by_scenario(market):
    _, r = market
    money = gtsp.ftrs_by_owner(r, by_scenario=True)
    assert_allclose(money.payoff.transpose("owner", ...), [[2100, 3500], [-300, -500]])
    assert_allclose(money.probability, [0.25, 0.75])
    _, *dots = drawn(gtsp.plot.ftr_scenarios, r, "payoff", by="owner").collections
    assert_allclose([each.get_offsets()[:, 0] for each in dots], [[2100, -300], [3500, -500], [3150, -450]])


def test_charts_of_constraints(market):
    n, r = market
    ax = drawn(gtsp.plot.constraints, r)
    assert [label.get_text() for label in ax.get_yticklabels()] == [AFTER]
    assert_allclose(ax.collections[0].get_array().filled(0), [[0, 45]])
    stack, total = drawn(gtsp.plot.contributions, n.gtsp.explain(r, "B", "A")).patches
    assert_allclose([stack.get_data().values, total.get_data().values], [[0, -45]] * 2)
    ax = drawn(gtsp.plot.shift_factor_map, r, n.gtsp.shift_factors("AB", "AC", reference_bus="B"))
    assert ax.get_title("left") == f"Shift factors of {AFTER}"
    assert_allclose(ax.collections[-1].get_array(), [1, 0, 0], atol=1e-12)
    with pytest.raises(gtsp.InputError, match="takes the result of explain"):
        gtsp.plot.contributions(r)


def test_one_spike_does_not_flatten_the_prices(market):
    r = market[1].isel(snapshot=np.zeros(40, dtype=int)).copy(deep=True)
    r["buses"].lmp[:, 7, 0] = 9000.0
    ax = drawn(gtsp.plot.prices, r)
    assert ax.get_ylim()[1] < 20
    assert ax.get_title("right") == "Off the scale: up to 9,000"


def test_the_report_opens_with_the_cost_and_what_binds(market, tmp_path):
    page = gtsp.report(market[1], tmp_path / "report.html").read_text()
    # 50 and 60 MWh at 10, and 60 at an expected 55.
    assert re.findall("<dt>(.*?)</dt><dd>(.*?)</dd>", page)[:2] == [
        ("Cost", "4,400.00"),
        ("Congestion rent", "2,700.00"),
    ]
    assert "Welfare" not in page
    assert f"<li>Only {AFTER} binds in 1 of 2 hours, at a shadow price of 45.00 per MWh." in page
    assert page.count(f"<td>{AFTER}</td>") == 1
    assert "<title>Bus B: 32.50 per MWh on average</title>" in page
    assert "<title>Line CB, from C to B</title>" in page


@pytest.mark.thorough
def test_the_command_explains_a_stored_result(market, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    market[0].export_to_netcdf("grid.nc")
    market[1].to_netcdf("result.nc")

    def run(options, status=0):
        with pytest.raises(SystemExit) as ended:
            main(["explain", "grid.nc", *options.split()])
        assert ended.value.code == status
        return " ".join("".join(capsys.readouterr()).split())

    assert json.loads(run("--outages AC --json"))["value"] == {AFTER: pytest.approx(2700)}
    out = run("--result . --source A --sink B --ranges")
    assert f"The largest part, 22.50, comes from {AFTER}. Every one of these prices is unique." in out
    assert f"F {AFTER} 3,150.00 3,150.00" in run("--result result.nc --kind ftr --name F")
    assert "its own options" in run("--result result.nc --outages all", status=2)
