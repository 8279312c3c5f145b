from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from tests.markets import random_grid

MW, PRICE, HOURS = 40, 20, 2


def brute_force(seed, buses, candidates, outages):
    """Clear a copy of the hours for each candidate, and one without any, as the snapshots of one network."""
    n = random_grid(seed, HOURS, buses)
    demand = np.tile(n.loads_t.p_set.to_numpy(), (len(candidates) + 1, 1))
    n.set_snapshots(range(len(demand)))
    n.loads_t.p_set = pd.DataFrame(demand, n.snapshots, n.loads.index)
    present = np.eye(len(candidates) + 1)[:, 1:].repeat(HOURS, axis=0)
    names = [f"new {k}" for k in range(len(candidates))]
    if isinstance(candidates[0], tuple):
        sources, sinks = map(list, zip(*candidates, strict=True))
        n.gtsp.add("Transaction", names, source=sinks, sink=sources, mw=MW * present, price=0)
    else:
        n.add("Generator", names, bus=candidates, p_nom=MW, marginal_cost=PRICE, p_max_pu=present)
    welfare = n.gtsp.clear(outages=outages).totals.welfare.values.reshape(-1, HOURS).sum(axis=1)
    return dict(zip(candidates, welfare[1:] - welfare[0], strict=True))


def assert_best(result, labels, truth, best):
    true = np.array([truth[label] for label in labels])
    assert sorted(labels) == sorted(truth)
    assert result.best.values.tolist() == [True] * best + [False] * (len(truth) - best)
    np.testing.assert_allclose(result.value[:best], np.sort(true)[::-1][:best], atol=1e-6)
    solved = result.value.notnull().values
    np.testing.assert_allclose(result.value[solved], true[solved], atol=1e-6)
    assert (true <= result.upper_bound + 1e-6).all()
    assert (result.lower_bound[solved] <= true[solved] + 1e-6).all()
    assert (np.diff(result.upper_bound[best:]) <= 0).all()
    assert result.attrs["solved"] < len(truth)


@pytest.mark.parametrize(("seed", "options"), [(0, {}), (1, {"outages": "all"}), (2, {"window": 1})])
def test_the_best_sites_are_those_of_brute_force(seed, options):
    buses = 60 if options.get("window") else 16
    n = random_grid(seed, HOURS, buses)
    sites = n.gtsp.screen("generation", MW, PRICE, best=3, **options)
    truth = brute_force(seed, buses, list(n.buses.index), options.get("outages"))
    assert_best(sites, list(sites.bus.values), truth, 3)


@pytest.mark.parametrize(("seed", "outages"), [(3, None), (4, "all")])
def test_the_best_paths_are_those_of_brute_force(seed, outages):
    n = random_grid(seed, HOURS, 11)
    paths = n.gtsp.screen("transfer", MW, outages=outages)
    truth = brute_force(seed, 11, list(permutations(n.buses.index, 2)), outages)
    assert_best(paths, list(zip(paths.source.values, paths.sink.values, strict=True)), truth, 5)


def test_bounds_alone_come_from_one_clearing():
    n = random_grid(0, HOURS)
    sites = n.gtsp.screen("generation", MW, PRICE, best=0)
    lmp = n.gtsp.clear().buses.lmp.sel(name=sites.bus.values)
    assert sites.attrs["solved"] == 0
    np.testing.assert_allclose(sites.upper_bound, MW * np.maximum(lmp - PRICE, 0).sum("snapshot"))
    np.testing.assert_allclose(sites.lmp, lmp.mean("snapshot"))
