import numpy as np
import pytest

import pypsa_gtsp as gtsp
from tests.markets import triangle


@pytest.fixture(scope="module")
def grid():
    n = triangle()
    n.add("Bus", ["D", "gas"], carrier=["AC", "gas"])
    n.add("Line", "spur", bus0="C", bus1="D", x=0.1, s_nom=10)
    n.add("Transformer", "AC", bus0="A", bus1="C", x=0.1, s_nom=10)
    n.add("Link", ["turbine", "unit"], bus0=["gas", "A"], bus1="B", p_nom=10, committable=[False, True])
    n.gtsp.add("BranchOffer", "first", branch="AB")
    n.gtsp.add("BranchOffer", "second", branch="CB")
    return n


@pytest.mark.parametrize(
    ("kind", "attributes", "message"),
    [
        ("CapacityOffer", {"branch": "ABB"}, "is not a known .* Did you mean 'AB'"),
        ("CapacityOffer", {"branch": "AC"}, "is ambiguous"),
        ("CapacityOffer", {"branch": "AB", "mw": -1}, "mw"),
        ("CapacityOffer", {"branch": "turbine"}, "Link 'turbine' is not transmission"),
        ("CapacityOffer", {"branch": "unit"}, "Link 'unit' is committable"),
        ("PhaseShifter", {"branch": "spur"}, "Line 'spur' is in no loop"),
        ("PhaseShifter", {"branch": "unit"}, "is not a known Line or Transformer"),
        ("PhaseShifter", {"branch": "AB", "change_cost": -1}, "change_cost"),
        ("BranchOffer", {"branch": ("Line", "AB")}, "can have one branch offer, but has 'first', 'x'"),
        ("BranchOffer", {"branch": "unit"}, "Link 'unit' is committable"),
    ],
)
def test_a_bad_offer_is_refused_when_added(grid, kind, attributes, message):
    amounts = {} if kind == "BranchOffer" else {"mw": 1, "price": 1}
    with pytest.raises(gtsp.InputError, match=f"{kind} 'x': .*{message}"):
        grid.gtsp.add(kind, "x", **amounts | attributes)
    assert "x" not in grid.gtsp.table(kind).index


def test_only_active_offers_compete_for_a_branch(grid):
    n = grid.copy()
    n.gtsp.update("BranchOffer", "second", branch="AB", active=False)
    with pytest.raises(gtsp.InputError, match="one branch offer"):
        n.gtsp.update("BranchOffer", "second", active=True)


def test_a_loop_that_is_broken_later_is_refused_at_clearing():
    n = triangle()
    n.gtsp.add("PhaseShifter", "P", branch="AB", mw=1, price=1)
    n.lines.loc["AC", "active"] = False
    with pytest.raises(gtsp.InputError, match="PhaseShifter 'P': Line 'AB' is in no loop"):
        n.gtsp.clear()
    n.lines.loc["AC", ["active", "build_year"]] = True, 2040
    n.investment_periods = [2030, 2040]
    with pytest.raises(gtsp.InputError, match="in some period, Line 'AB' is in no loop"):
        n.gtsp.clear(multi_investment_periods=True)


def test_switching_with_outages_is_refused(grid):
    with pytest.raises(gtsp.InputError, match="'first', 'second': a switchable line .* with outages"):
        grid.gtsp.clear(outages="all")


def test_switching_needs_a_bound_on_flows():
    n = triangle()
    n.add("Link", "new", bus0="A", bus1="B", p_nom_extendable=True, p_nom_max=np.inf)
    n.gtsp.add("BranchOffer", "new", branch="new")
    with pytest.raises(gtsp.InputError, match="'new': it cannot be switched.*p_nom_max"):
        n.gtsp.clear()


def test_an_infeasible_market_names_the_limits_of_the_closed_grid():
    n = triangle()
    n.lines["s_nom"] = [60.0, 100.0, 100.0]
    n.remove("Generator", "dear")
    n.gtsp.add("BranchOffer", "AB", branch="AB")
    with pytest.raises(gtsp.InfeasibleError, match="(?s)however branches are switched.*'AB' is 20 MW over"):
        n.gtsp.clear()
