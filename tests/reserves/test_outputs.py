import json

import matplotlib.figure
import pytest

import pypsa_gtsp as gtsp
from pypsa_gtsp.cli import main
from tests.io.matpower_cases import write_case
from tests.reserves.markets import one_bus


@pytest.fixture(scope="module")
def r():
    """The 30 MW that are spare go to "fast" as far as it asks, and "spin" stays 10 MW short."""
    n = one_bus(mw=40, shortage_price=300)
    n.gtsp.add("Reserve", "fast", mw=12, counts_towards="spin")
    n.gtsp.add_reserve_offers("fast", "base", price=2)
    return n.gtsp.clear()


def test_the_chart_shows_who_holds_each_reserve_and_its_price(r):
    ax = gtsp.plot.reserves(r, ax=matplotlib.figure.Figure().add_subplot())
    bars = {each.get_label().strip(): [bar.get_width() for bar in each] for each in ax.containers}
    assert bars == {"mid": [18], "base": [12], "From other reserves": [12], "Shortage": [10]}
    assert [text.get_text() for text in ax.texts] == ["300.00 per MWh", "322.00 per MWh"]


@pytest.mark.thorough
def test_the_chart_takes_a_market_without_reserves():
    ax = gtsp.plot.reserves(one_bus().gtsp.clear(), ax=matplotlib.figure.Figure().add_subplot())
    assert [text.get_text() for text in ax.texts] == ["None"]


@pytest.mark.thorough
def test_the_report(r, tmp_path):
    gtsp.report(r, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Reserve is paid 9,264" in page
    assert "spin by up to 10" in page
    assert "Reserve offers" in page


@pytest.mark.thorough
def test_the_command_line_takes_tables_and_a_cases_own_reserves(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_case(tmp_path, "mpc.reserves.zones = [1 1]; mpc.reserves.req = 10; mpc.reserves.cost = [3; 4];")
    (tmp_path / "r.csv").write_text("name,mw,direction\ndown,20,down\n")
    (tmp_path / "o.csv").write_text("name,reserve,unit,price\nlow,down,G1,2\n")
    command = "clear case.m --case-reserves --reserves r.csv --reserve-offers o.csv --json --out results"
    with pytest.raises(SystemExit) as ended:
        main(command.split())
    assert ended.value.code == 0
    assert json.loads(capsys.readouterr().out)["reserve_payment"] == pytest.approx(10 * 3 + 20 * 2)
    assert "low" in (tmp_path / "results" / "reserve_offers.csv").read_text()
