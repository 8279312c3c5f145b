"""Other forms of a case, and its fields beyond the plain model."""

import warnings

import numpy as np
import pytest
import scipy.io

import pypsa_gtsp as gtsp
from pypsa_gtsp.io.grids.matpower import matfile
from tests.io.matpower_cases import branch, bus, gen, write_case
from tests.markets import assert_verified, net_welfare


def numbers(*rows):
    return np.array([row.split() for row in rows], dtype=float)


SAVED = {
    "baseMVA": 100,
    "bus": numbers(bus(10, 3), bus(20, load=100)),
    "gen": numbers(gen(10, 200), gen(20, 200)),
    # In format 1, columns 12 and 13 are the flows of a solved case.
    "branch": numbers(branch(10, 20, rate=60, angles="-1 1")),
    "gencost": numbers("2 0 0 2 10 0", "2 0 0 2 40 0").astype(np.uint8),
}


def test_a_mat_file(tmp_path):
    fields = {"version": "2", "genfuel": np.array([["coal"], ["ng"]], object)}
    fields["if"] = {"map": [[1, 1]], "lims": [[1, -5, 12]]}
    scipy.io.savemat(tmp_path / "case.mat", {"mine": SAVED | fields}, do_compression=True)
    n = gtsp.read_matpower(tmp_path / "case.mat", interfaces=True)
    assert n.generators[["carrier", "marginal_cost"]].to_numpy().tolist() == [["coal", 10], ["ng", 40]]
    assert n.lines[["s_nom", "v_ang_max"]].to_numpy().tolist() == [[60, 1]]
    assert n.gtsp.table("Flowgate")[["mw", "mw_reverse"]].to_numpy().tolist() == [[12, 5]]


def test_format_1_has_no_angle_limits(tmp_path):
    path = write_case(tmp_path, "areas = [1 10];", branch=[branch(10, 20, rate=60, angles="-1 1")])
    text = path.read_text().replace("function mpc", "function [baseMVA, bus, gen, branch, areas, gencost]")
    path.write_text(text.replace("mpc.", ""))
    scipy.io.savemat(tmp_path / "case.mat", SAVED)
    for file in (path, tmp_path / "case.mat"):
        n = gtsp.read_matpower(file)
        assert n.lines[["s_nom", "v_ang_max"]].to_numpy().tolist() == [[60, np.inf]]
        assert n.generators.marginal_cost.tolist() == [10, 40]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"mpc": {"baseMVA": 100.0, "bus": np.ones((2, 13))}}, "is a .mat file, but .* sets no gen, branch"),
        ({"a": SAVED, "b": SAVED}, r"several cases \(a, b\)"),
        ({"mpc": SAVED | {"bus": SAVED["bus"] * 1j}}, "bus is not a full matrix of real numbers"),
        ({"mpc": SAVED | {"x": np.zeros(10_000)}}, "unpacks to more than"),
        (b"MATLAB 7.3 MAT-file" + bytes(500), "Save it with the option -v7"),
        (b"# Created by Octave", "cannot be read as a binary .mat file"),
    ],
    ids=range(6),
)
def test_bad_mat_files(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(matfile, "MOST_BYTES", 50_000)
    if isinstance(content, bytes):
        (tmp_path / "case.mat").write_bytes(content)
    else:
        scipy.io.savemat(tmp_path / "case.mat", content, do_compression=True)
    with pytest.raises(gtsp.InputError, match=message):
        gtsp.read_matpower(tmp_path / "case.mat")


def test_names_fuels_areas_and_zones_are_kept(tmp_path):
    code = """mpc.genfuel = {'coal'; 'ng'}; mpc.bus_name = {'North', 'South'}; mpc.gentype = {'ST'; 'CT'};
    mpc.gen_name = {'Big' 'x'; 'Small' 'y'}; mpc.bus(2, [7 11]) = [3 8];"""
    n = gtsp.read_matpower(write_case(tmp_path, code))
    assert n.buses[["bus_name", "area", "zone"]].to_numpy().tolist() == [
        ["North", "1", "1"],
        ["South", "3", "8"],
    ]
    described = n.generators[["gen_name", "gentype", "carrier"]].to_numpy().tolist()
    assert described == [["Big", "ST", "coal"], ["Small", "CT", "ng"]]
    assert n.carriers.index.tolist() == ["coal", "ng"]
    with pytest.warns(UserWarning, match="genfuel is left out, as it is not a list of 2 texts"):
        gtsp.read_matpower(write_case(tmp_path, "mpc.genfuel = {'coal'};"))


def test_interfaces_are_read_on_request(tmp_path):
    code = "mpc.if.map = [7 -1; 7 2; 8 1]; mpc.if.lims = [7 -30 80];"
    path = write_case(tmp_path, code, branch=[branch(10, 20), branch(20, 10)])
    with pytest.warns(UserWarning, match=r"left out: if\. Give interfaces=True or False"):
        gtsp.read_matpower(path)
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert gtsp.read_matpower(path, interfaces=False).gtsp.table("Flowgate").empty
        n = gtsp.read_matpower(path, interfaces=True)
    assert -net_welfare(n.gtsp.clear()) == pytest.approx(30 * 10 + 70 * 40)


@pytest.mark.parametrize(
    ("code", "option", "message"),
    [
        ("", "interfaces", "has no table if"),
        ("mpc.if.map = [1 9]; mpc.if.lims = [1 -1 1];", "interfaces", "branch rows 9"),
        ("mpc.if.map = [1 1]; mpc.if.lims = [2 -1 1];", "interfaces", "no rows in if.map"),
        ("mpc.softlims.PMAX.cost = 5;", "soft_limits", "softlims.PMAX cannot be represented"),
        ("mpc.softlims.RATE_A = struct('hl_mod', 'scale', 'cost', 5);", "soft_limits", "hl_mod is 'scale'"),
        ("mpc.softlims.RATE_A.idx = 1;", "soft_limits", "cost must hold one positive price"),
    ],
)
def test_bad_tables_on_request(tmp_path, code, option, message):
    with pytest.raises(gtsp.InputError, match=message):
        gtsp.read_matpower(write_case(tmp_path, code), **{option: True})


def test_angle_limits_may_exclude_zero(tmp_path):
    # The dear unit is now at bus 10, and the line must carry 1 degree's worth of its power.
    costs = ["2 0 0 2 30 0", "2 0 0 2 10 0"]
    n = gtsp.read_matpower(write_case(tmp_path, branch=[branch(10, 20, angles="1 10")], gencost=costs))
    with pytest.warns(UserWarning, match="10-20 angle have a negative limit"):
        r = n.gtsp.clear()
    assert_verified(n, r)
    assert -net_welfare(r) == pytest.approx(1000 + 20 * 1000 * np.radians(1))
    np.testing.assert_allclose(r.buses.lmp[0], [30, 10])


def test_a_reverse_limit_with_the_wrong_sign_is_refused():
    with pytest.raises(gtsp.InputError, match="leave no room"):
        gtsp.examples.two_bus().gtsp.add("Flowgate", "F", branches={"AB": 1}, mw=100, mw_reverse=-100)
