"""The AC check, against two buses worked by hand and against PyPSA's power flow of the exported network."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from numpy.testing import assert_allclose

import pypsa_gtsp as gtsp
from pypsa_gtsp.reporting.digest import Digest


def feeder(mw):
    """On 100 kV and 100 MVA, the line has r = 0.05 and x = 0.2, and the load draws q = 0.3."""
    n = pypsa.Network()
    n.set_snapshots(range(len(mw)))
    n.add("Bus", ["A", "B"], v_nom=100, v_mag_pu_min=0.9)
    n.add("Line", "AB", bus0="A", bus1="B", r=5, x=20, s_nom=100, s_max_pu=pd.Series(mw).clip(100) / 100)
    n.add("Generator", "plant", bus="A", p_nom=1000, marginal_cost=10)
    n.add("Load", "town", bus="B", p_set=pd.Series(mw, dtype=float), q_set=30)
    return n


def by_hand(p, q=0.3, r=0.05, x=0.2):
    """The voltage solves v^4 - (1 - 2 (rp + xq)) v^2 + (r^2 + x^2)(p^2 + q^2) = 0. Then come MVA and loss."""
    half = 0.5 - r * p - x * q
    v = np.sqrt(half + np.sqrt(half**2 - (r**2 + x**2) * (p**2 + q**2)))
    current = np.hypot(p, q) / v
    return v, 100 * current, 100 * r * current**2


def test_two_buses_by_hand_and_a_snapshot_beyond_collapse():
    n = feeder([40, 95, 400])
    r = n.gtsp.clear()
    with pytest.warns(UserWarning, match="did not converge in snapshot 2"):
        ac = n.gtsp.check_ac(r)
    voltage, mva, loss = (np.r_[each, np.nan] for each in by_hand(np.array([0.4, 0.95])))
    assert_allclose(ac.buses.v_mag_pu.sel(name="B"), voltage)
    assert_allclose(ac.lines.flow[:, 0], mva)
    assert_allclose(ac.lines.loading[:, 0], mva / 100)
    assert_allclose(ac.lines.linear_flow[:, 0], [40, 95, 400])
    assert_allclose(ac.totals.losses, loss, atol=1e-6)
    assert ac.totals.converged.values.tolist() == [True, True, False]
    assert_allclose([ac.totals.overloads, ac.totals.voltage_breaches], [[0, 1, np.nan]] * 2)
    assert not gtsp.summary(ac).total["converged"]
    findings = " ".join(Digest.of(ac, 5).opening.findings)
    assert "not converge in 1 of 3" in findings
    assert f"Line AB is loaded most, to {mva[1]:.1f}%, where the linear model has 95.0%" in findings
    assert_allclose(n.gtsp.check_ac(r, snapshots=[1]).lines.flow, [[mva[1]]])
    with pytest.raises(gtsp.InputError, match="no snapshots 1"):
        n.gtsp.check_ac(n.gtsp.clear(snapshots=[0]), snapshots=[1])


def test_the_schedule_after_relief_with_no_generator_at_all():
    n = feeder([0])
    n.remove("Generator", "plant")
    n.gtsp.add("Transaction", "deal", source="A", sink="B", mw=130)
    n.gtsp.add("AdjustmentOffer", ["A", "B"], bus=["A", "B"], up_mw=50, up_price=9, down_mw=50, down_price=1)
    ac = n.gtsp.check_ac(n.gtsp.relieve())
    assert_allclose([ac.buses.v_mag_pu[0, 1], ac.lines.flow[0, 0], ac.totals.losses[0]], by_hand(1.0))


@pytest.mark.thorough
def test_each_snapshot_has_its_own_topology_and_shift():
    n = pypsa.Network()
    n.set_snapshots(range(2))
    n.add("Bus", ["A", "B", "C", "D"], v_nom=[220, 220, 220, 110], v_mag_pu_set=[1.02, 1.01, 1, 1])
    ends = {"bus0": ["A", "A", "A", "C"], "bus1": ["B", "B", "C", "B"]}
    n.add("Line", ["AB", "twin", "AC", "CB"], **ends, r=4, x=30, b=1e-4, s_nom=[40, 200, 200, 200])
    n.add(
        "Transformer",
        "CD",
        bus0="C",
        bus1="D",
        r=0.01,
        x=0.1,
        b=-0.01,
        s_nom=90,
        tap_ratio=1.03,
        phase_shift=30,
    )
    n.add("ShuntImpedance", "bank", bus="D", b=5e-4)
    n.add(
        "Generator",
        ["A", "B"],
        bus=["A", "B"],
        p_nom=[150, 300],
        marginal_cost=[10, 40],
        control=["Slack", "PV"],
    )
    n.add("Load", ["B", "D"], bus=["B", "D"], p_set=[150, 40], q_set=[20, 10])
    n.gtsp.add("Transaction", "deal", source="A", sink="C", mw=20, price=90)
    n.gtsp.add("PlannedOutage", "works", branch="twin", out=pd.Series([0, 1]))
    n.gtsp.add("PhaseShifter", "shifter", branch="AB", mw=30, price=1)
    n.gtsp.add("Flowgate", "gate", branches={"AC": 1, "CB": -1}, mw=500)
    r = n.gtsp.clear()
    ac, angles = n.gtsp.check_ac(r), r.phase_shifters.angle.values[:, 0]
    assert abs(angles[0] - angles[1]) > 0.1
    with pytest.warns(UserWarning, match="cannot hold"):
        plain = n.gtsp.to_pypsa(r)
    # The line AB as a transformer, which can hold the shift: 220 kV on 1 MVA is 48,400 ohms.
    plain.remove("Line", "AB")
    plain.add("Transformer", "AB", bus0="A", bus1="B", s_nom=1, model="pi", r=4 / 48400, x=30 / 48400, b=4.84)
    for snapshot, angle in enumerate(angles):
        plain.transformers.loc["AB", "phase_shift"] = angle
        plain.lines.loc["twin", "active"] = snapshot == 0
        plain.lpf(snapshot)
        plain.pf(snapshot, distribute_slack=True, use_seed=True)
        at, lines = ac.isel(snapshot=snapshot), {k: v.loc[snapshot] for k, v in plain.lines_t.items()}
        assert_allclose(at.buses.v_mag_pu, plain.buses_t.v_mag_pu.loc[snapshot, n.buses.index], rtol=1e-7)
        mva = np.maximum(np.hypot(lines["p0"], lines["q0"]), np.hypot(lines["p1"], lines["q1"]))
        assert_allclose(at.lines.flow[2:], mva[["AC", "CB"]], rtol=1e-6)
        assert_allclose(at.flowgates.flow, lines["p0"]["AC"] - lines["p0"]["CB"], rtol=1e-6)
    assert ac.lines.flow.sel(name="twin", snapshot=1) == 0


def test_what_the_power_flow_cannot_solve_is_named():
    n = feeder([40])
    n.add("Bus", ["P", "N"], carrier="DC")
    n.add("Line", "cable", bus0="P", bus1="N", r=1, s_nom=10)
    with pytest.warns(UserWarning, match="'cable': its buses are not AC"):
        assert_allclose(n.gtsp.check_ac(n.gtsp.clear()).lines.flow, [[by_hand(0.4)[1], np.nan]])
    n.lines.loc["AB", ["r", "x"]] = 0.0
    with pytest.raises(gtsp.InputError, match="'AB': an AC power flow needs an impedance"):
        n.gtsp.check_ac(n.gtsp.clear())
