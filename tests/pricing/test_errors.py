"""What a pricing rule cannot price is refused by name, before anything is solved."""

import pytest

from pypsa_gtsp import InputError
from pypsa_gtsp.solve.solver import Solver
from tests.pricing.test_reference import slack_line


@pytest.fixture
def n(monkeypatch):
    monkeypatch.setattr(Solver, "solve", lambda *args, **kwargs: pytest.fail("Something was solved."))
    return slack_line()


def test_an_unknown_rule(n):
    with pytest.raises(InputError, match=r"pricing is 'convex hull'.*Did you mean 'convex_hull'"):
        n.gtsp.clear(pricing="convex hull")


@pytest.mark.parametrize(
    ("pricing", "data", "words"),
    [
        ("fast_start", {"p_nom_mod": 25}, "a modular asset"),
        ("convex_hull", {"maintainable": True, "maintenance_duration": 1}, "a maintainable asset"),
        ("fast_start", {"p_nom_extendable": True}, "a fast-start unit that is extendable"),
        ("convex_hull", {"marginal_cost_quadratic": 0.1}, "a quadratic cost"),
    ],
)
def test_a_feature_of_an_asset(n, pricing, data, words):
    n.generators.loc["block", list(data)] = list(data.values())
    with pytest.raises(InputError, match=f"pricing='{pricing}' cannot price {words}: Generator 'block'"):
        n.gtsp.clear(pricing=pricing)


def test_a_switchable_branch_and_relaxed_statuses(n):
    n.gtsp.add("BranchOffer", "switch", branch="AB")
    with pytest.raises(InputError, match=r"(?s)switchable branch: BranchOffer 'switch'.*linearized"):
        n.gtsp.clear(pricing="fast_start", linearized_unit_commitment=True)


@pytest.mark.thorough
def test_a_users_own_integers(n):
    with pytest.raises(InputError, match="integer variables that belong to no participant: mine"):
        n.gtsp.clear(
            pricing="convex_hull",
            extra_functionality=lambda n, snapshots: n.model.add_variables(binary=True, name="mine"),
        )


@pytest.mark.parametrize(
    ("method", "arguments"),
    [("clear_zonal", ()), ("value_generation", ("B", 5, 10)), ("value_transfer", ("A", "B", 5))],
)
def test_work_that_has_no_other_rule(n, method, arguments):
    with pytest.raises(InputError, match=f"{method} takes only pricing='fixed'"):
        getattr(n.gtsp, method)(*arguments, pricing="fast_start")


def test_results_that_cannot_be_looked_into():
    n = slack_line()
    r = n.gtsp.clear(pricing="fast_start")
    with pytest.raises(InputError, match="price_ranges takes only pricing='fixed'"):
        n.gtsp.price_ranges(r)
    n.generators.loc["cheap", "marginal_cost"] = 11
    with pytest.raises(InputError, match="not this network's: its costs differ"):
        n.gtsp.lost_opportunity(r)
    r.attrs["extra_functionality"] = 1
    with pytest.raises(InputError, match="extra_functionality"):
        n.gtsp.lost_opportunity(r)
