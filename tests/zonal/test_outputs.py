"""The command, the report and the charts."""

import json

import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import pypsa_gtsp as gtsp
from pypsa_gtsp.cli import main
from tests.markets import triangle


def test_the_command_clears_redispatches_and_reports(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    triangle().export_to_netcdf("n.nc")
    (tmp_path / "zones.csv").write_text("Bus;Zone;Weight\nA;west;\nB;east;1\nC;west;\n")
    (tmp_path / "borders.csv").write_text("name,zone0,zone1,mw\nWE,west,east,100\n")
    with pytest.raises(SystemExit, match="0"):
        main(
            [
                "zonal",
                "n.nc",
                "--zones",
                "zones.csv",
                "--borders",
                "borders.csv",
                "--redispatch",
                "0",
                "--out",
                "out",
                "--json",
            ]
        )
    totals = json.loads(capsys.readouterr().out)
    assert_allclose([totals["welfare"], totals["redispatch_cost"]], [-1800, 300])
    assert_allclose(pd.read_csv("out/buses.csv").redispatch, [-10, 10, 0])
    assert "Zonal prices, overloads and redispatch" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_the_domain_s_corners():
    """AB carries 2/3 of x and 1/3 of y, so 2 x + y = 180 at most, and CB has x + 2 y = 600 at most."""
    n = triangle()
    n.lines.loc["AC", "s_nom"] = 999
    n.gtsp.add_zones({bus: bus for bus in "ABC"})
    limits = n.gtsp.flow_based_domain(n.gtsp.clear_zonal("flow_based", base=None))
    ax = gtsp.plot.domain(limits, ("A", "B"), ("C", "B"), ax=Figure().add_subplot())
    corners = sorted(ax.patches[0].get_xy()[:-1].tolist())
    assert_allclose(corners, [[-320, 460], [-80, 340], [80, -340], [320, -460]], atol=1e-4)
    with pytest.raises(gtsp.InputError, match="different pairs of zones"):
        gtsp.plot.domain(limits, ("A", "B"), ("B", "A"))
