"""`verify` raises no false alarm on PyPSA's rarer features."""

import pandas as pd
import pytest

from tests.markets import assert_verified, random_grid

UNIT = {"committable": True, "p_min_pu": 0.5, "start_up_cost": 30, "shut_down_cost": 30, "stand_by_cost": 5}
LINK = {"bus0": "a0", "bus1": "b1"}


def curves(n):
    n.add("Link", "bent", **LINK, p_nom=30, efficiency={0: 0.9, 0.5: 0.9, 1: 0.8})
    n.add("Link", "stepped", bus0="b0", bus1="a1", p_nom=30, marginal_cost={0: 0, 0.5: 0.1, 1: 3})
    n.add("Generator", "steps", bus="a3", p_nom=60, marginal_cost={0: 0, 0.6: 15, 1: 70}, **UNIT)
    n.add("StorageUnit", "S", bus="a1", p_nom=20, inflow=9, marginal_cost={0: 0, 0.5: 2, 1: 9})
    n.add("Generator", "new", bus="a2", p_nom_extendable=True, capital_cost={0: 0, 10: 5, 200: 40})


def modules(n):
    grown = {"p_nom_extendable": True, "p_nom_max": 60, "capital_cost": 4, "marginal_cost": 3}
    n.add("Generator", "blocks", bus="a3", p_nom_mod=15, **grown, **UNIT)
    n.add("Generator", "whole", bus="b3", ramp_limit_up=0.3, **grown, **UNIT)
    n.add("Link", "cables", **LINK, p_nom_mod=5, **grown, **UNIT)
    n.add("Link", "cable", bus0="b2", bus1="a2", **grown, **UNIT)
    n.add(
        "Generator",
        "set",
        bus="b1",
        p_nom_extendable=True,
        p_nom_set=7,
        overnight_cost=900,
        discount_rate=0.05,
        lifetime=20,
    )


def maintenance(n):
    works = {"maintainable": True, "maintenance_duration": 2, "maintenance_pu": 0.6}
    n.add("Generator", "old", bus="a3", p_nom=40, marginal_cost=2, **works, **UNIT)
    n.add("Link", "worn", **LINK, p_nom=5, p_min_pu=-1, **works)


def commitment(n):
    ramps = {"ramp_limit_up": 0.2, "ramp_limit_down": 0.2, "ramp_limit_start_up": 0.6}
    times = {"min_up_time": 3, "min_down_time": 2}
    past = {"up_time_before": [1, 0, 0], "down_time_before": [0, 1, 0], "marginal_cost": [90, 3, 25]}
    n.add("Generator", ["on", "off", "new"], bus="a3", p_nom=50, **UNIT, **ramps, **times, **past)
    n.add("Link", "cable", **LINK, p_nom=30, **UNIT, **ramps, **times)
    n.add("Link", "slow", bus0="b2", bus1="a2", p_nom=40, p_min_pu=-1, ramp_limit_up=0.05, p_init=-9)


def relaxed_commitment(n):
    commitment(n)
    return {"linearized_unit_commitment": True}


def commitment_in_windows(n):
    commitment(n)
    return {"window": 2}


def commitment_in_overlapping_windows(n):
    commitment(n)
    return {"window": 1, "overlap": 2}


def commitment_in_periods(n):
    commitment(n)
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings["objective"] = [10.0, 6.0]
    n.generators.loc["new", "build_year"] = 2040
    return {"multi_investment_periods": True}


def storage_in_periods(n):
    ways = {
        "cyclic": [True, False, False, True],
        "per": [False, True, False, False],
        "anew": [False, False, True, False],
    }
    common = {"bus": "a1", "standing_loss": 0.02, "build_year": [0, 0, 0, 2040]}
    n.add(
        "Store",
        list("EFGH"),
        e_nom=9,
        e_initial=4,
        e_cyclic=ways["cyclic"],
        e_cyclic_per_period=ways["per"],
        e_initial_per_period=ways["anew"],
        **common,
    )
    n.add(
        "StorageUnit",
        list("STUV"),
        p_nom=9,
        state_of_charge_initial=4,
        cyclic_state_of_charge=ways["cyclic"],
        cyclic_state_of_charge_per_period=ways["per"],
        state_of_charge_initial_per_period=ways["anew"],
        **common,
    )
    n.investment_periods = [2030, 2040]
    return {"multi_investment_periods": True}


def storage_at_negative_prices(n):
    n.add("Generator", "subsidised", bus="a4", p_nom=500, marginal_cost=[-50, -50, 5, -50])
    losses = {"efficiency_store": 0.8, "efficiency_dispatch": 0.9, "marginal_cost": 1}
    n.add("StorageUnit", "burner", bus="a4", p_nom=20, max_hours=0.2, **losses)
    n.add("StorageUnit", "lake", bus="a4", p_nom=10, inflow=25, spill_cost=2, **losses)


def delays_and_set_points(n):
    n.snapshot_weightings = pd.Series([2.0, 1, 1, 3], n.snapshots)
    n.add("Link", ["round", "open"], **LINK, p_nom=6, delay=2, cyclic_delay=[True, False])
    n.add("Link", "held", bus0="b0", bus1="a2", p_nom=9, p_set=[9, 3, float("nan"), 0])
    n.add("Link", "heater", bus0="a1", bus1="a1", p_nom=2, efficiency=0.5, marginal_cost=-40)
    n.add("Process", "late", bus0="b3", bus1="a3", p_nom=5, delay1=1, marginal_cost_quadratic=0.1)


def a_shifter_at_an_angle_limit(n):
    n.lines.v_ang_max = 1.0
    n.gtsp.add("PhaseShifter", ["S0", "S1", "S2"], branch=["L0", "L1", "L3"], mw=3, price=0.01)


def secants(n):
    n.gtsp.add("PhaseShifter", "S", branch="L0", mw=30, price=0.01)
    return {"transmission_losses": {"mode": "secants", "atol": 0.01}}


@pytest.mark.parametrize(
    "feature",
    [
        *(commitment, curves, modules, maintenance, storage_at_negative_prices, relaxed_commitment),
        *(commitment_in_windows, commitment_in_overlapping_windows, delays_and_set_points),
        *(commitment_in_periods, storage_in_periods, a_shifter_at_an_angle_limit, secants),
    ],
)
@pytest.mark.thorough
def test_a_right_result_passes(feature):
    n = random_grid(4, hours=4, buses=5, islands=2)
    options = feature(n) or {}
    assert_verified(n, n.gtsp.clear(**options))
