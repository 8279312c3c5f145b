"""Transfer capability, by hand and against a power flow of every state."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pypsa_gtsp as gtsp
from pypsa_gtsp.cli import main
from tests.markets import triangle
from tests.security import oracle
from tests.security.cases import CASES, grid_of, with_lost_generator
from tests.security.test_properties import secured_grid, single_outages

pytestmark = pytest.mark.filterwarnings("ignore:.*(overloaded at a penalty|loses all circuits)")

WORKED = CASES["transfer_capability"]


@pytest.mark.parametrize("case", WORKED["cases"])
def test_the_worked_cases(case):
    n, base = grid_of(WORKED), None
    if "base_transfer" in case:
        n.gtsp.add("Transaction", "base", source="A", sink="B", mw=case["base_transfer"], price=1)
        base = n.gtsp.clear()
    monitored = ["AC"] if "monitored" in case else None
    found = n.gtsp.transfer_capability("A", "B", base, outages=case.get("outages"), monitored=monitored)
    assert found.mw.dims == ("snapshot",)
    assert found.mw.item() == pytest.approx(case["mw"])
    limit = ("Line AC", 1 / 3) if monitored else ("Line AB", 2 / 3)
    limit = ("Line AB after the loss of Line AC", 1) if "outages" in case else limit
    assert (found.constraint.item(), found.shift_factor.item()) == (limit[0], pytest.approx(limit[1]))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.quick_cases("1")
def test_capability_agrees_with_a_power_flow_of_every_state(seed):
    n, listed, emergency, _, planned = secured_grid(seed, loses_generators=True)
    outages, threshold = ["all", "circuits", "listed"][seed % 3], [0.03, 0.2, 0.0][seed // 2]
    # The base keeps fewer limits than the transfer must, so some answers are negative.
    base = n.gtsp.clear(outages="listed" if seed % 2 else None, penalty=25)
    n.gtsp.add("Hub", "hub", weights={"a2": 1, "a4": 3})
    n.gtsp.add("Zone", "zone", buses=["a0", "a1", "a5"])
    sources = [*n.buses.index[:7], "zone"]
    found = n.gtsp.transfer_capability(sources, "hub", base, threshold, outages=outages, outage_rating=1.1)
    at = pd.DataFrame(np.eye(len(n.buses)), n.buses.index, n.buses.index)
    key = n.generators.groupby("bus").p_nom.sum()[["a0", "a1", "a5"]]
    at["zone"] = (key / key.sum()).reindex(at.index, fill_value=0)
    for hour, out in enumerate(planned):
        p, on_links = base.generators.p[hour].to_series(), base.links.flow[hour].to_numpy()

        def flows(factors, state, p=p, on_links=on_links, hour=hour):
            running = p.drop(list(state.generators)).groupby(n.generators.bus).sum()
            return (
                factors @ np.r_[running.reindex(at.index, fill_value=0) - base.loads.p[hour].data, on_links]
            )

        states = [*listed, *(single_outages(n, out, outages == "circuits") if outages != "listed" else ())]
        rules = {"threshold": threshold, "planned": out, "emergency": emergency, "outage_rating": 1.1}
        for source in sources:
            transfer = (at[source] - at.a2 / 4 - at.a4 * 3 / 4).to_numpy()
            mw, _ = oracle.capability(n, flows, transfer, states, **rules)
            assert found.mw[hour].sel(source=source).item() == pytest.approx(mw, abs=1e-4, rel=1e-7)
    assert (found.mw < 0).any()


def test_the_constraint_is_named_as_in_explain():
    n = with_lost_generator()
    r = n.gtsp.clear(outages="listed")
    n.lines.loc["AB", "s_nom"] = 105
    found = n.gtsp.transfer_capability(["A", "B"], "C", r, outages="listed")
    # After the trip AB is full. From B, CB carries 2/3 against its 50 MW, and has room for 350.
    np.testing.assert_allclose(found.mw[0], [0, 350 * 1.5])
    assert found.constraint[0].to_numpy().tolist() == ["Line AB after contingency trip", "Line CB"]
    np.testing.assert_allclose(found.shift_factor[0], [1 / 3, -2 / 3])
    assert (found.branch[0, 0].item(), found.outage[0, 0].item()) == ("AB", "trip")


def test_thresholds_islands_flowgates_and_angles():
    n = triangle()
    n.add("Bus", "isle")
    n.add("Link", "cable", bus0="isle", bus1="B", p_nom=10)
    found = n.gtsp.transfer_capability(["A", "C", "B", "isle"], "B", threshold=0.5)
    np.testing.assert_allclose(found.mw[0], [90, 300, np.inf, 0])
    assert found.constraint[0].to_numpy().tolist() == ["Line AB", "Line CB", "", ""]
    assert n.gtsp.transfer_capability("C", "B", threshold=1 / 3).mw.item() == pytest.approx(180)
    n.gtsp.add("Flowgate", "into B", branches={"AB": 1, "CB": 1}, mw=70)
    assert n.gtsp.transfer_capability("A", "B").constraint.item() == "Flowgate into B"
    n.lines.loc["AB", "v_ang_max"] = np.degrees(0.1 * 20)
    assert n.gtsp.transfer_capability("A", "B").mw.item() == pytest.approx(30)


@pytest.mark.thorough
def test_the_base_keeps_what_it_built_bought_shifted_and_switched():
    n = triangle()
    n.gtsp.add("CapacityOffer", "awarded", branch="AB", mw=6, price=1000, awarded_mw=6)
    assert n.gtsp.transfer_capability("A", "B").mw.item() == pytest.approx(99)
    # Each of these lets all 120 MW come from A. The way back is then open for those and more.
    built, shifted, switched = triangle(), triangle(), triangle()
    built.lines.loc["AB", ["s_nom_extendable", "capital_cost"]] = [True, 1]
    shifted.gtsp.add("PhaseShifter", "shifter", branch="AB", mw=100, price=0.1)
    switched.gtsp.add("BranchOffer", "switch", branch="AB", switchable=True)
    for grid, there, back in [(built, 0, 240), (shifted, 0, 180), (switched, 80, 320)]:
        r = grid.gtsp.clear()
        assert grid.gtsp.transfer_capability("A", "B", r).mw.item() == pytest.approx(there)
        assert grid.gtsp.transfer_capability("B", "A", r).mw.item() == pytest.approx(back)
    with pytest.raises(gtsp.InputError, match="switches off Line 'AB'"):
        switched.gtsp.transfer_capability("A", "B", r, outages="all")
    with pytest.raises(gtsp.InputError, match="s_nom is extendable"):
        built.gtsp.transfer_capability("A", "B")


def test_scenarios_and_the_snapshots_of_the_base():
    n = triangle(3)
    n.set_scenarios({"low": 0.5, "high": 0.5})
    n.loads.loc[("low", "town"), "p_set"] = 30
    found = n.gtsp.transfer_capability("A", "B", n.gtsp.clear(snapshots=n.snapshots[1:]))
    assert found.mw.dims == ("scenario", "snapshot")
    np.testing.assert_allclose(found.mw.sel(scenario=["low", "high"]), [[60, 60], [0, 0]])


def test_bad_inputs():
    n, other = triangle(), triangle()
    other.lines.loc["AC", "x"] = 0.3
    n.gtsp.add("Zone", "A", buses=["A", "C"])
    for arguments, message in [
        (("D", "B"), "source 'D' is not a known Bus or Hub or Zone"),
        (("A", "B"), r"ambiguous. Write \('Bus', 'A'\) or \('Zone', 'A'\)"),
        (([], "B"), "empty list"),
        (("C", ["A", "B"]), "sink must be one"),
        (("C", "B", other.gtsp.clear()), "from another network: its flows"),
        (("C", "B", gtsp.examples.two_bus().gtsp.clear()), "snapshots|another network"),
        (("C", "B", "nodal"), "base must be None"),
        (("C", "B", None, 3), "threshold is 3"),
    ]:
        with pytest.raises(gtsp.InputError, match=message):
            n.gtsp.transfer_capability(*arguments)
    with pytest.raises(gtsp.InputError, match="Did you mean 'outages'"):
        n.gtsp.transfer_capability("C", "B", outage="all")
    assert n.gtsp.transfer_capability(("Zone", "A"), "B").mw.item() == pytest.approx(90)


def test_the_command_and_its_map(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (n := triangle()).export_to_netcdf("n.nc")
    n.gtsp.clear().to_netcdf("base.nc")
    for command in ("--source B --sink A --base base.nc --json", "--sink B --outages all --out out"):
        with pytest.raises(SystemExit, match="0"):
            main(f"capability n.nc {command}".split())
    printed, shown = capsys.readouterr().out.split("\n", 1)
    assert list(json.loads(printed)["mw"].values()) == [pytest.approx(180)]
    assert "Line AB after the loss of Line AC" in shown
    assert "Transfer capability to B" in (tmp_path / "out" / "report.html").read_text()
    ax = gtsp.plot.capability_map(xr.load_dataset("out/result.nc"))
    dots = ax.collections[-1]
    assert dots.get_array()[[0, 2]].tolist() == pytest.approx([60, 60])
    assert dots.get_array()[1] > dots.get_clim()[1]
