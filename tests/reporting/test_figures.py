"""How the report writes sums and names branches."""

import matplotlib.pyplot as plt

import pypsa_gtsp as gtsp
from pypsa_gtsp.reporting.sections import amounts
from tests.markets import triangle


def test_a_large_sum_takes_the_cents_off_its_column():
    assert amounts([1_234_567.891, 12.6, float("nan")]) == ["1,234,568", "13", "n/a"]
    assert amounts([99_999.991, -0.001]) == ["99,999.99", "0.00"]


def test_branches_and_outages_have_their_types(tmp_path):
    n = triangle()
    n.gtsp.add("FTR", "right", source="A", sink="B", mw=100)
    ax = gtsp.plot.rents(n.gtsp.clear())
    assert {label.get_text() for label in ax.get_yticklabels()} == {"Line AB", "Line AC", "Line CB"}
    plt.close("all")
    gtsp.report(n.gtsp.ftr_feasibility(outages=["AC"]), tmp_path / "report.html")
    assert "the loss of Line AC" in (tmp_path / "report.html").read_text(encoding="utf-8")
