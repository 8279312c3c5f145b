"""The model that is written directly, against the one that PyPSA's own builder writes."""

import numpy as np
import pytest

from pypsa_gtsp.clearing.options import Options
from tests.markets import assert_verified, random_market, triangle

HOURS = 4


def by_pypsa(n, snapshots):
    """Any such function sends a network to PyPSA's builder."""


def takes_the_short_cut(n, **options):
    options = Options.parse(**options)
    return options.builds_directly(options.market_of(n))


def with_all_that_is_allowed(seed):
    n, rng = random_market(seed, HOURS), np.random.default_rng([seed, 4])

    def series(low, high, count):
        return rng.uniform(low, high, (HOURS, count))

    n.snapshot_weightings = n.snapshot_weightings * rng.uniform(0.5, 3, n.snapshot_weightings.shape)
    n.lines["v_ang_max"] = np.where(rng.random(len(n.lines)) < 0.4, rng.uniform(2, 6, len(n.lines)), np.inf)
    n.lines_t.s_max_pu["L1"] = series(0.6, 1, 1)
    n.lines.loc["L7", "active"] = bool(seed % 2)
    n.add("Bus", "heat", carrier="heat")
    n.add("Load", "homes", bus="heat", p_set=series(1, 9, 1)[:, 0])
    n.add("Load", "roof", bus="a2", p_set=3, sign=1)
    n.add("Transformer", "T", bus0="a1", bus1="a4", x=0.05, r=0.01, s_nom=40, tap_ratio=1.05, phase_shift=0.3)
    active = [True, True, False]
    n.add(
        "Generator",
        ["wind", "kilowatts", "retired"],
        bus=["a3", "heat", "a0"],
        active=active,
        sign=[1, 1e-3, 1],
        p_nom=[40, 2e4, 9],
        p_min_pu=series(0, 0.02, 3),
        p_max_pu=series(0.5, 1, 3),
        marginal_cost=series(0.05, 0.09, 3),
        marginal_cost_quadratic=[0.1 * (seed % 3 == 0), 0, 0],
    )
    n.add(
        "Link",
        ["cable", "pump", "spare"],
        bus0=["a0", "a5", "a1"],
        bus1=["a4", "heat", "a2"],
        bus2=["", "a6", ""],
        active=active,
        p_nom=8,
        p_min_pu=[-1, 0, 0],
        efficiency=series(0.9, 1, 3) * [1, 3, 1],
        efficiency2=-0.1,
        marginal_cost=series(0, 2, 3),
    )
    costs = {"marginal_cost": series(0, 1, 3), "marginal_cost_storage": rng.uniform(0, 0.1, 3)}
    storage = costs | {"active": active, "standing_loss": series(0, 0.05, 3)}
    n.add(
        "StorageUnit",
        ["lake", "battery", "dry"],
        bus=["a1", "a5", "a2"],
        p_nom=10,
        max_hours=2,
        p_min_pu=[0, -0.8, -1],
        efficiency_store=series(0.8, 1, 3),
        efficiency_dispatch=rng.uniform(0.8, 1, 3),
        inflow=series(0, 25, 3) * [1, 0, 1],
        spill_cost=0.5,
        state_of_charge_initial=7,
        cyclic_state_of_charge=[False, True, False],
        **storage,
    )
    n.add(
        "Store",
        ["tank", "cavern", "empty"],
        bus=["heat", "a3", "a2"],
        e_nom=12,
        e_min_pu=series(0, 0.1, 3),
        e_max_pu=series(0.8, 1, 3),
        e_initial=4,
        e_cyclic=[True, False, False],
        **storage,
    )
    if seed % 4 == 1:
        n.set_scenarios({"mild": 0.7, "cold": 0.3})
        n.loads_t.p_set["cold", "homes"] *= 1.5
    return n


@pytest.mark.parametrize(("seed", "tangents"), [(0, 0), (1, 0), (2, 0), (3, 0), (4, 3), (5, 1)])
@pytest.mark.quick_cases("0-0", "4-3")
def test_both_builders_give_one_result(seed, tangents):
    options = {"transmission_losses": tangents and {"mode": "tangents", "segments": tangents}}
    direct, reference = with_all_that_is_allowed(seed), with_all_that_is_allowed(seed)
    assert takes_the_short_cut(direct, **options)
    ours = direct.gtsp.clear(**options)
    theirs = reference.gtsp.clear(extra_functionality=by_pypsa, **options)
    for node in theirs.children:
        for name, values in theirs[node].data_vars.items():
            np.testing.assert_allclose(ours[node][name], values, atol=1e-5, err_msg=f"{node}.{name}")
    for c in reference.components:
        for name, values in c.dynamic.items():
            written = direct.c[c.name].dynamic[name].reindex_like(values)
            np.testing.assert_allclose(
                written.fillna(0), values.fillna(0), atol=1e-5, err_msg=f"{c.name}.{name}"
            )
    assert ours.lines.loss.any() == bool(tangents)
    assert_verified(direct, ours)


def test_any_input_that_is_not_listed_goes_to_pypsa():
    """PyPSA's own tables name the inputs, so one that a later version adds is caught too."""
    for component, attribute, value in [
        ("generators", "p_nom_mod", 10.0),
        ("generators", "p_nom_extendable", True),
        ("generators", "p_set", 5.0),
        ("generators", "e_sum_max", 50.0),
        ("lines", "s_nom_extendable", True),
    ]:
        n = triangle()
        getattr(n, component)[attribute] = value
        assert not takes_the_short_cut(n), attribute
    assert not takes_the_short_cut(triangle(), transmission_losses=True)
    assert not takes_the_short_cut(triangle(), assign_all_duals=True)
