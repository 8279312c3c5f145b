"""The three rules on seeded markets, against programs that list every schedule."""

import numpy as np
import pytest

from tests.markets import assert_verified, net_welfare
from tests.pricing.oracle import Oracle, small_market
from tests.pricing.test_reference import BUILDERS, KEYS


def gains(r):
    """What each participant gains as scheduled, with its reserve."""
    groups = {"Generator": r.generators, "Transaction": r.transactions}
    found = {
        f"{c}:{name}": x
        for c, g in groups.items()
        for name, x in g.surplus.sum("snapshot").to_series().items()
    }
    for name, surplus in r.reserve_offers.surplus.sum("snapshot").to_series().items():
        found[f"Generator:{'u0' if name == 'cold' else name}"] += surplus
    for label, group in {
        "CapacityOffer:more": r.capacity_offers,
        "PhaseShifter:shifter": r.phase_shifters,
    }.items():
        found[label] = float((group.revenue - group.cost).sum())
    return found


@pytest.mark.parametrize(("seed", "builder"), [*((seed, "direct") for seed in range(4)), (2, "pypsa")])
@pytest.mark.quick_cases("0-direct")
def test_hull_prices_are_those_of_every_schedule_and_leave_least_to_gain(seed, builder):
    n = small_market(seed)
    hull, results = Oracle(n), {rule: n.gtsp.clear(pricing=rule, **BUILDERS[builder]) for rule in KEYS}
    least, lmp, reserve = hull.solve()
    np.testing.assert_allclose(results["convex_hull"].buses.lmp, lmp, atol=1e-5)
    np.testing.assert_allclose(results["convex_hull"].reserves.price[:, 0], reserve, atol=1e-5)
    sums = {}
    for rule, r in results.items():
        np.testing.assert_array_equal(r.generators.p, results["fixed"].generators.p)
        np.testing.assert_array_equal(r.totals.welfare, results["fixed"].totals.welfare)
        lost, (bound, best) = n.gtsp.lost_opportunity(r), hull.at_prices_of(r)
        for label, gain in gains(r).items():
            assert lost[label] == pytest.approx(best[label] - gain, abs=1e-4), (rule, label)
        sums[rule] = lost.sum()
        assert sums[rule] == pytest.approx(-net_welfare(r) - bound, abs=1e-4)
        assert_verified(n, r)
    assert sums["convex_hull"] == pytest.approx(-net_welfare(results["fixed"]) - least, abs=1e-4)
    assert sums["convex_hull"] <= min(sums.values()) + 1e-4


@pytest.mark.parametrize(("seed", "builder"), [*((seed, "direct") for seed in range(6)), (2, "pypsa")])
@pytest.mark.quick_cases("1-direct")
def test_fast_start_prices_are_those_of_an_independent_pricing_run(seed, builder):
    n = small_market(seed)
    r = n.gtsp.clear(pricing="fast_start", **BUILDERS[builder])
    run = Oracle(n, r)
    # Prices are optimal duals just if their Lagrangian bound is the optimum, unique or not.
    assert run.at_prices_of(r)[0] == pytest.approx(run.solve()[0], abs=1e-4)
