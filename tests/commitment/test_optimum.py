"""Commitment against worked cases, against every schedule, and against PyPSA."""

import json
from pathlib import Path

import numpy as np
import pytest

from pypsa_gtsp import InfeasibleError
from pypsa_gtsp.clearing.options import Options
from tests.commitment.units import BUILDERS, EXACT, least_cost, one_bus, with_units
from tests.markets import assert_verified, net_welfare, network, plain_optimum

WORKED = json.loads((Path(__file__).parents[1] / "data" / "start_up_costs.json").read_text())


def worked_case(start_up_costs):
    n = network(len(WORKED["load"]))
    n.add("Bus", "A")
    n.add("Load", "town", bus="A", p_set=WORKED["load"])
    for name, data in WORKED["generators"].items():
        n.add("Generator", name, bus="A", up_time_before=0, **data)
    n.gtsp.add("Commitment", "mid", unit="mid", start_up_costs=start_up_costs)
    return n


@pytest.mark.parametrize("builder", BUILDERS)
@pytest.mark.parametrize("case", WORKED["cases"], ids=["warm", "cold"])
def test_start_up_costs_by_time_off(case, builder):
    n = worked_case(case["start_up_costs"])
    r = n.gtsp.clear(**BUILDERS[builder])
    assert net_welfare(r) == pytest.approx(case["welfare"])
    assert_verified(n, r)


@pytest.mark.parametrize("builder", BUILDERS)
@pytest.mark.parametrize("window", [1, 3])
@pytest.mark.quick_cases("*-direct")
def test_earlier_windows_count_towards_the_time_off(window, builder):
    """With all that is left in view, each window keeps to the best schedule."""
    case = WORKED["cases"][0]
    n = worked_case(case["start_up_costs"])
    r = n.gtsp.clear(window=window, overlap=8, **BUILDERS[builder])
    assert net_welfare(r) == pytest.approx(case["welfare"])
    assert_verified(n, r)


@pytest.mark.parametrize("builder", BUILDERS)
@pytest.mark.parametrize("seed", range(24))
@pytest.mark.quick_cases("[0-3]-direct", "1-pypsa")
def test_the_optimum_is_the_best_of_all_schedules(seed, builder):
    n = one_bus(seed)
    if np.isinf(best := least_cost(n)):
        with pytest.raises(InfeasibleError):
            n.gtsp.clear(**BUILDERS[builder])
        return
    r = n.gtsp.clear(**EXACT, **BUILDERS[builder])
    assert -net_welfare(r) == pytest.approx(best)
    assert_verified(n, r)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.quick_cases("0", "1")
def test_windows_that_see_the_end_find_the_best_of_all_schedules(seed):
    n = one_bus(seed)
    r = n.gtsp.clear(window=2, overlap=5, **EXACT)
    assert -net_welfare(r) == pytest.approx(least_cost(n))
    assert_verified(n, r)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.quick_cases("0")
def test_the_optimum_is_pypsas(seed):
    n = with_units(seed)
    options = Options.parse()
    assert options.builds_directly(options.market_of(n))
    plain = plain_optimum(n, mip_rel_gap=0.0)
    r = n.gtsp.clear(**EXACT)
    assert -net_welfare(r) == pytest.approx(plain.objective, rel=1e-7)
    assert_verified(n, r)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.thorough
def test_both_builders_agree_across_windows_under_outages(seed):
    options = {"window": 2, "overlap": 1, "outages": "all", "penalty": 200, **EXACT}
    ours, theirs = (with_units(seed).gtsp.clear(**options, **builder) for builder in BUILDERS.values())
    assert net_welfare(ours) == pytest.approx(net_welfare(theirs), rel=1e-7)
    np.testing.assert_array_equal(ours.generators.committed, theirs.generators.committed)
    assert_verified(with_units(seed), ours)
