import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import linprog

import pypsa_gtsp as gtsp
from tests.commitment.test_options import town
from tests.explanations.markets import dense_ptdf, manual_example
from tests.markets import network, two_buses


def ends(ranges):
    return np.stack([ranges.low, ranges.high], axis=-1)


@pytest.mark.parametrize(
    ("rating", "expected"),
    [(122, [[7.5, 7.5], [11.25, 14], [10, 11.8333]]), (156, [[7.5, 7.5], [7.5, 11.25], [7.5, 10]])],
)
def test_the_three_buses_of_pypsas_manual(rating, expected):
    n = manual_example(rating)
    assert_allclose(ends(n.gtsp.price_ranges(n.gtsp.clear()))[0], expected, atol=5e-5)


def round_numbers(seed, storage):
    """A ring with a chord and a double spur, in which all is a multiple of 10, so that many limits tie."""
    rng, n, pairs = np.random.default_rng(seed), network(2), ["ab", "bc", "cd", "da", "ac", "de", "ed"]
    n.add("Bus", list("abcde"))
    bus0, bus1 = zip(*pairs, strict=True)
    n.add("Line", pairs, bus0=bus0, bus1=bus1, x=1.0, s_nom=10.0 * rng.integers(1, 4, 7))
    sizes, costs = (
        np.r_[10 * rng.integers(1, 4, 5), 99, 99, 99],
        np.r_[10 * rng.integers(1, 6, 5), 200, 200, 200],
    )
    n.add("Generator", list("01234567"), bus=list("aacdecde"), p_nom=sizes, marginal_cost=costs)
    n.add("Load", list("cde"), bus=list("cde"), p_set=10.0 * rng.integers(0, 4, (2, 3)))
    if storage:
        n.add("Store", "battery", bus="d", e_nom=10)
    return n


def cost_of(n):
    """The least N-1 secure cost as a function of more load by (hour, bus), in a program of its own."""
    ptdf = np.vstack([dense_ptdf(n, lost) for lost in [[], *([line] for line in n.lines.index)]])
    rating = np.resize(n.lines.s_nom, len(ptdf))
    at_buses = 1.0 * (n.buses.index.to_numpy()[:, np.newaxis] == [*n.generators.bus, "d"])
    load = n.loads_t.p_set.reindex(columns=n.buses.index, fill_value=0).to_numpy()
    flows, sums = (block_diag(rows, rows) for rows in (ptdf @ at_buses, np.ones(9)))
    level = -np.kron(np.tri(2), np.eye(9)[-1])
    bounds = [*((0, size) for size in n.generators.p_nom), (None, None)] * 2

    def cost(more):
        offset = ((load + more) @ ptdf.T).ravel()
        most = np.r_[
            np.tile(rating, 2) + offset, np.tile(rating, 2) - offset, [n.stores.e_nom.sum()] * 2, 0, 0
        ]
        rows, prices = np.vstack([flows, -flows, level, -level]), [*n.generators.marginal_cost, 0] * 2
        found = linprog(prices, rows, most, sums, (load + more).sum(axis=1), bounds)
        return found.fun if found.success else np.inf

    return cost


@pytest.mark.parametrize(
    ("seed", "storage", "options"),
    [(1, True, {}), (0, False, {"extra_functionality": lambda n, snapshots: None})],
)
@pytest.mark.quick_cases("1-True-*")
def test_ranges_are_the_slopes_of_cost_from_both_sides(seed, storage, options):
    n, step = round_numbers(seed, storage), 1e-3
    cost = cost_of(n)
    n.gtsp.add("Hub", "hub", weights={"a": 1, "e": 3})
    r = n.gtsp.clear(outages="all", **options)
    places = ends(n.gtsp.price_ranges(r, [*"abcde", "hub"], **options))
    path = ends(n.gtsp.price_ranges(r, source="b", sink="e", **options))
    directions, base = [*np.eye(5), [0.25, 0, 0, 0, 0.75], [0, -1, 0, 0, 1]], cost(0)
    slopes = [
        [[(cost(side * np.outer(hour, more)) - base) / side for side in (-step, step)] for more in directions]
        for hour in np.eye(2)
    ]
    assert_allclose(np.hstack([places, path[:, np.newaxis]]), slopes, atol=1e-5)
    assert (np.diff(slopes) > 1).any()


def test_a_path_can_be_sure_where_its_ends_are_not():
    """All the cheap power is used, so both prices lie anywhere from 10 to 40, but together."""
    n = two_buses(load=1000, s_nom=5000)
    n.gtsp.add("FTR", "F", source="A", sink="B", mw=10)
    with warnings.catch_warnings(action="error", category=UserWarning):
        r = n.gtsp.clear()
    assert_allclose(ends(n.gtsp.price_ranges(r)), [[[10, 40], [10, 40]]])
    assert_allclose(ends(n.gtsp.price_ranges(r, kind="FTR")), [[[0, 0]]], atol=1e-9)
    n.generators.loc["gb", "marginal_cost"], n.generators.loc["ga", "marginal_cost"] = 50, 11
    with pytest.raises(gtsp.InputError, match="not an optimum of this network"):
        n.gtsp.price_ranges(r)
    with pytest.raises(gtsp.InputError, match="'X' is not a known Bus or Hub"):
        n.gtsp.price_ranges(r, "X")


def test_clear_names_the_money_that_rests_on_one_price_of_many():
    """In the second hour the line is just full, so B's price lies anywhere from 10 to 40."""
    n = two_buses(load=[50, 80], hours=2, s_nom=200)
    n.gtsp.add("Flowgate", "gate", branches={"AB": 1}, mw=100)
    n.gtsp.add("Transaction", ["runs", "idle"], source="A", sink="B", mw=[20, 0])
    n.gtsp.add("FTR", ["held", "lapsed"], source="A", sink="B", mw=[[1, 1], [1, 0]])
    n.gtsp.add("FTR", "worthless", source="B", sink="A", mw=5, hedge="option")
    n.gtsp.add("FTR", "on gate", flowgate="gate", mw=5)
    with pytest.warns(UserWarning, match="not unique") as caught:
        n.gtsp.clear(window=1)
    assert [str(each.message) for each in caught if each.category is UserWarning] == [
        "The price difference of FTR 'held' is not unique: in snapshot 2025-01-06 01:00:00, any value from "
        "0.00 to 30.00 is as valid as the one reported. "
        "The price differences of FTR 'on gate', Transaction 'runs' are not unique either. "
        "n.gtsp.price_ranges gives the range in every snapshot."
    ]


def test_integers_stay_as_they_are_and_an_end_may_be_infinite():
    """The dear unit is off, so one more MW at B cannot be had at any price."""
    n = two_buses(load=100, s_nom=100)
    n.generators.loc["gb", ["committable", "p_min_pu"]] = [True, 0.01]
    assert_allclose(ends(n.gtsp.price_ranges(n.gtsp.clear(), "B")), [[[10, np.inf]]])


def test_windows_and_losses_are_taken_from_the_result():
    """The store is emptied in the first window, which knows of no later use for it."""
    n = two_buses(load=[110, 150], hours=2, s_nom=100)
    n.add("Store", "battery", bus="B", e_nom=10, e_initial=10)
    assert_allclose(ends(n.gtsp.price_ranges(n.gtsp.clear(window=1), "B"))[:, 0], [[10, 40], [40, 40]])
    # The one tangent, at the rating, has a slope of 2 * r * s_nom = 0.2, and each end bears half.
    n = two_buses(load=80, s_nom=100, r=1e-3)
    r = n.gtsp.clear(transmission_losses={"mode": "tangents", "segments": 1})
    assert_allclose(ends(n.gtsp.price_ranges(r, "B")), [[[10 * 1.1 / 0.9] * 2]])


@pytest.mark.thorough
def test_a_rolling_search_that_must_be_repeated_says_how_to_avoid_that():
    n = town()
    r = n.gtsp.clear(window=2, overlap=1)
    r.attrs["status"] = "suboptimal"
    with pytest.warns(UserWarning, match="commitment=result"):
        n.gtsp.price_ranges(r)
    fixed = n.gtsp.clear(window=2, overlap=1, commitment=r)
    np.testing.assert_allclose(n.gtsp.price_ranges(fixed).low.values.ravel(), [20, 20, 50, 50])
