"""Windows that look ahead, close cycles and keep what they need not spill. Values are by hand."""

import pandas as pd
import pytest

import pypsa_gtsp as gtsp
from tests.markets import assert_verified, network, triangle


def town(demand, price):
    n = network(len(demand))
    n.add("Bus", "b")
    n.add("Load", "town", bus="b", p_set=demand)
    n.add("Generator", "gas", bus="b", p_nom=100, marginal_cost=price)
    return n


@pytest.mark.parametrize("gas", [{}, {"marginal_cost_quadratic": 0.1}, {"committable": True}])
def test_a_window_keeps_the_water_that_it_has_room_for(gas):
    n = town([10, 10, 60, 60], 50)
    n.generators = n.generators.assign(**gas)
    n.add("StorageUnit", "lake", bus="b", p_nom=60, max_hours=5, p_min_pu=0, inflow=[70, 70, 0, 0])
    r = n.gtsp.clear(window=2)
    assert n.objective == pytest.approx(0, abs=1e-6)
    assert r.storage_units.stored.values.ravel() == pytest.approx([60, 120, 60, 0], abs=1e-6)


def test_a_window_stores_what_is_free_but_buys_nothing_for_later():
    n = town([10, 10, 10, 10], 50)
    n.add("Generator", "sun", bus="b", p_nom=14, p_max_pu=[1, 1, 0, 0])
    n.add("Generator", "almost free", bus="b", p_nom=50, p_max_pu=[1, 1, 0, 0], marginal_cost=2e-6)
    n.add("Store", "tank", bus="b", e_nom=100)
    assert n.gtsp.clear(window=2).stores.stored.values[1].item() == pytest.approx(8)


def test_an_overlap_looks_ahead_and_is_dropped():
    """Seeing the dear third hour, the first window buys its 10 MWh at 10. The fourth costs 40."""
    n = town([10] * 4, [10, 20, 50, 40])
    n.add("Store", "tank", bus="b", e_nom=100)
    r = n.gtsp.clear(window=2, overlap=1)
    assert r.generators.p.values.ravel() == pytest.approx([30, 0, 0, 10])
    assert n.objective == pytest.approx(700)
    assert_verified(n, r)


def test_limits_after_outages_are_listed_once_however_windows_overlap():
    n = triangle(hours=4)
    n.add("Store", "tank", bus="B", e_nom=1)
    r = n.gtsp.clear(outages=["AC"], window=2, overlap=2)
    assert pd.Index(r.contingencies.snapshot.values).equals(n.snapshots)
    assert n.objective == pytest.approx(4 * 3000)


def test_cyclic_storage_ends_each_window_at_its_initial_level():
    """Each window may borrow the 6 MWh for its dear hour, and must put them back."""
    n = town([10] * 4, [50, 10, 40, 20])
    n.add("StorageUnit", "battery", bus="b", p_nom=20, state_of_charge_initial=6, cyclic_state_of_charge=True)
    with pytest.raises(gtsp.InputError, match="cyclic='window'"):
        n.gtsp.clear(window=2)
    r = n.gtsp.clear(window=2, cyclic="window")
    assert r.storage_units.stored.values.ravel() == pytest.approx([0, 6, 0, 6])
    assert n.objective == pytest.approx(4 * 50 + 16 * 10 + 4 * 40 + 16 * 20)
    assert n.storage_units.cyclic_state_of_charge.all()
    assert_verified(n, r)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"overlap": 2}, "overlap goes with a window"),
        ({"window": 1, "overlap": -1}, "overlap is -1"),
        ({"window": 1, "cyclic": True}, "cyclic"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(gtsp.InputError, match=message):
        triangle().gtsp.clear(**options)
