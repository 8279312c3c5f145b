"""Angles in the lazy engine, lazy rows for a named solver, and what a search is spared or shows."""

import numpy as np
import pandas as pd
import pytest

from pypsa_gtsp.solve import foreign, highs, solver, tuning
from pypsa_gtsp.solve.shortcuts import angle_form
from tests.markets import assert_verified, random_market, two_buses

LOSSES = {"transmission_losses": {"mode": "tangents", "segments": 3}}


@pytest.mark.parametrize(
    ("seed", "options"), list(enumerate([{}, LOSSES, {"outages": "all"}, {"outages": "all", **LOSSES}]))
)
@pytest.mark.quick_cases("2-*")
def test_angles_give_the_optimum_of_the_full_engine(monkeypatch, seed, options):
    n = random_market(seed, hours=3, quadratic=seed == 2, islands=2)
    n.lines.loc["L4", ["x", "r"]] = 0.0
    n.gtsp.add("PhaseShifter", "shifter", branch="L2", mw=10, price=0.5)
    n.gtsp.add("PlannedOutage", "work", branch="L1", out=[0, 1, 0])
    n.add("Transformer", "T", bus0="b1", bus1="b4", x=0.05, s_nom=40, phase_shift=0.3)
    full, used, angles = n.gtsp.clear(engine="full", **options), [], angle_form.Angles
    monkeypatch.setattr(tuning, "MOST_DENSE_ROWS_PER_FRAME", 0)
    monkeypatch.setattr(angle_form, "Angles", lambda *given: used.append(given) or angles(*given))
    lazy = n.gtsp.clear(**options)
    assert used
    np.testing.assert_allclose(lazy.totals.welfare, full.totals.welfare, rtol=1e-8)
    np.testing.assert_allclose(lazy.buses.lmp, full.buses.lmp, atol=1e-5)
    assert_verified(n, lazy)


def test_a_named_solver_gets_only_the_rows_that_matter(monkeypatch):
    pytest.importorskip("pyscipopt")
    n, sizes = random_market(0), []

    def counting(program, *given):
        sizes.append(len(program.flattened().row_lower))
        return foreign.solve_with_linopy(program, *given)

    monkeypatch.setattr(solver, "solve_with_linopy", counting)
    lazy = n.gtsp.clear(outages="all", solver_name="scip")
    most = max(sizes)
    full = n.gtsp.clear(outages="all", solver_name="scip", engine="full")
    assert most < sizes[-1] / 5
    np.testing.assert_allclose(lazy.totals.welfare, full.totals.welfare, rtol=1e-8)


@pytest.mark.parametrize("slopes", [[0, 5, 20], [0, 20, 5]])
def test_only_a_cost_that_is_not_convex_has_binaries_for_its_pieces(monkeypatch, slopes):
    """A committable unit runs for 50 MW on the first piece and 50 of the load's 100 on the second."""
    n, counts, search = two_buses(load=100, s_nom=200), [], solver.Solver.in_turn
    n.generators.marginal_cost = 90.0
    curve = pd.DataFrame({"p_pu": [0, 0.25, 1], "marginal_cost": slopes})
    n.add("Generator", "unit", bus="B", p_nom=200, committable=True, marginal_cost=curve)

    def counting(self, program, parts):
        counts.append(program.integer.sum())
        return search(self, program, parts)

    monkeypatch.setattr(solver.Solver, "in_turn", counting)
    assert -n.gtsp.clear().totals.welfare.item() == pytest.approx(50 * slopes[1] + 50 * slopes[2])
    # A curve that is not convex goes to PyPSA, which makes integers of the start and the stop too.
    assert counts == [5 if slopes[2] < slopes[1] else 1]


def test_a_search_shows_its_gap_to_someone_who_is_watching(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(highs, "_SECONDS_UNREPORTED", -1.0)
    shown, report = [], highs.Highs.report_gap
    monkeypatch.setattr(
        highs.Highs, "report_gap", lambda self, show: report(self, lambda t: (shown.append(t), show(t)))
    )
    n = random_market(0, hours=3)
    n.generators.loc[n.generators.index[:7], ["committable", "p_min_pu", "stand_by_cost"]] = [
        True,
        0.7,
        200.0,
    ]
    n.gtsp.clear()
    assert any("the gap is" in text for text in shown)
