import re

import numpy as np
import pypsa
import pytest
from matpowercaseframes import CaseFrames

import pypsa_gtsp as gtsp
from benchmarks.markets import pglib_path
from tests.io.dc_opf import dc_opf
from tests.io.matpower_cases import branch, bus, gen, write_case
from tests.markets import assert_verified, net_welfare

UNIQUE_PRICES = [
    "3_lmbd",
    "5_pjm",
    "14_ieee",
    "24_ieee_rts",
    "30_ieee",
    "118_ieee",
    "300_ieee",
    "500_goc",
    "1354_pegase",
]


@pytest.mark.parametrize("case", [*UNIQUE_PRICES, "1803_snem", "2000_goc", "2869_pegase", "3012wp_k"])
@pytest.mark.quick_cases("3_lmbd", "24_ieee_rts", "300_ieee")
def test_pglib_agrees_with_an_independent_dc_opf(case):
    path = pglib_path(f"case{case}")
    n, tables = gtsp.read_matpower(path), CaseFrames(str(path))
    r = n.gtsp.clear()
    assert_verified(n, r)
    matrices = (getattr(tables, name).to_numpy(float) for name in ("bus", "gen", "branch", "gencost"))
    objective, prices = dc_opf(tables.baseMVA, *matrices, dispatch=r.generators.p.values[0])
    assert -net_welfare(r) == pytest.approx(objective, rel=1e-8)
    if case in UNIQUE_PRICES:
        np.testing.assert_allclose(r.buses.lmp[0], prices, atol=1e-5)


ONE_DEGREE = 1000 * np.pi / 180


@pytest.mark.parametrize(
    ("changes", "objective"),
    [
        ({"branch": [branch(10, 20, rate=30), branch(10, 20, status=0)]}, 300 + 2800),
        ({"branch": [branch(10, 20, rate=30), branch(10, 20, tap=2)]}, 450 + 55 * 40),
        ({"branch": [branch(10, 20, rate=30), branch(10, 20, shift=1)]}, 4000 - 30 * (60 - ONE_DEGREE)),
        ({"branch": [branch(10, 20, angles="-30 2")]}, 4000 - 30 * 2 * ONE_DEGREE),
        ({"branch": [branch(10, 20, x=-0.1, angles="-1 2")]}, 4000 - 30 * ONE_DEGREE),
        ({"branch": [branch(10, 20, shift=-1, angles="-2 2")]}, 4000 - 30 * 3 * ONE_DEGREE),
        (
            {
                "gen": [gen(10, 200), gen(20, 0), gen(20, 30, 30)],
                "gencost": [
                    "1 0 0 4 0 0 50 500 50 500 100 1500",
                    "1 0 0 2 0 0 0 0 0 0 0 0",
                    "1 0 0 2 30 7 30 7 0 0 0 0",
                ],
            },
            500 + 20 * 20 + 7,
        ),
        ({"gen": [gen(10, "Inf"), gen(20, 200, pmin=25)]}, 750 + 1000),
        ({"gen": [gen(10, 200, status=0), gen(20, 200)], "gencost": ["2 0 0 2 10 7", "2 0 0 2 40 5"]}, 4005),
        ({"bus": [bus(10, 4, load=50), bus(20, 3, load=100, shunt=5)]}, 4200),
        ({"gen": [gen(10, 200), gen(20, 0, pmin=-30)]}, 1300 - 1200),
        ({"gencost": ["1 0 0 3 20 300 50 600 60 800", "2 0 0 2 40 0 0 0 0 0"]}, 800 + 40 * 20),
        (
            {
                "gen": [gen(10, 200), gen(20, 0, pmin=-30)],
                "gencost": ["2 0 0 2 10 0 0 0 0 0", "1 0 0 3 -30 -600 -10 -500 0 0"],
            },
            1100 - 500,
        ),
        (
            {
                "branch": [branch(10, 20, status=0)],
                "dcline": ["10 20 1 0 0 0 0 1 1 5 50 0 0 0 0 2 0.1"],
                "dclinecost": ["2 0 0 2 1 3"],
            },
            500 + 53 + 40 * (100 - 43),
        ),
    ],
)
@pytest.mark.quick_cases("changes0-*", "changes2-*", "changes7-*", "changes12-*")
def test_objective_by_hand(tmp_path, changes, objective):
    gtsp.read_matpower(write_case(tmp_path, **changes)).export_to_netcdf(tmp_path / "case.nc")
    n = pypsa.Network(tmp_path / "case.nc")
    r = n.gtsp.clear()
    assert list(r.buses["name"].values) == ["10", "20"]
    assert list(r.generators["name"].values[:2]) == ["G1", "G2"]
    assert -net_welfare(r) == pytest.approx(objective)
    assert_verified(n, r)


def test_matlab_syntax(tmp_path):
    code = """
        mpc.bus_name = {'a; 50% ]'; 'it''s'};
        % mpc.gen = [];
        %{
        mpc.gen = [];
        %}
        mpc.gen = [10, 0, 0, 0, 0, 1, 100, 1, ... more
                   6e1, 0; 20 0 0 0 0 1 100 1 200 0];  % both on few lines
    """
    n = gtsp.read_matpower(write_case(tmp_path, code))
    assert n.generators.p_nom.tolist() == [60, 200]
    assert n.buses.bus_name.tolist() == ["a; 50% ]", "it's"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1251", "cp932"])
@pytest.mark.parametrize(("gap", "line_end"), [("\t", "\r\n"), (", ", "\r")])
def test_cases_as_editors_save_them(tmp_path, encoding, gap, line_end):
    extra = "mpc.areas = [1 10];\nmpc.reserves.zones = [1 1];\nmpc.genfuel = {\n'уголь';\n'gas';\n}; % 10's\n"
    path = write_case(tmp_path, gen=[gen(10, 60) + " 7 7", gen(20, 200) + " 7 7"])
    text = re.sub(r"(?<=\d) (?=\d)", gap, path.read_text()).replace(";\n", "; % Омск [МВт\n") + extra
    path.write_bytes(text.replace("\n", line_end).encode(encoding))
    with pytest.warns(UserWarning, match="left out: reserves|lost letters"):
        n = gtsp.read_matpower(path)
    assert n.generators[["p_nom", "marginal_cost"]].to_numpy().tolist() == [[60, 10], [200, 40]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"code": "mpc = scale_load(2, mpc);"}, "line 19: .* is code.* scale_load"),
        ({"code": "mpc.A = [1 0];"}, "user-defined"),
        ({"gen": [gen(10, 200), gen(20, "2x")]}, "line 10: .*'x' is not expected"),
        ({"gen": [gen(10, 200), "20 0"]}, "a row of 2 values"),
        ({"gen": [gen(10, 200), gen(30, 200)]}, "rows 2 name the unknown buses 30"),
        ({"gen": [gen(10, 200), gen(20, "NaN")]}, "pmax is not a finite number"),
        ({"bus": [bus(10, 3), bus(20, 3)]}, "reference buses 10, 20"),
        ({"gencost": ["2 0 0 4 1 0 0 0"] * 2}, "degree above 2"),
        ({"gencost": ["1 0 0 3 0 0 50 900 100 1000"] * 2}, "not convex"),
        ({"gencost": ["1 0 0 3 0 0 50 900 50 1000"] * 2}, "in rising order of MW"),
        ({"gencost": ["1 0 0 2 50 900 50 900"] * 2}, "two or more points"),
        ({"branch": [branch(10, 20, angles="10 1")]}, "angmin above their angmax"),
    ],
)
def test_bad_cases(tmp_path, changes, message):
    with pytest.raises(gtsp.InputError, match=message):
        gtsp.read_matpower(write_case(tmp_path, **changes))


@pytest.mark.parametrize(
    ("status", "limits", "losses", "gains"),
    [
        (1, "-30 30", "0 0.05", True),
        (1, "0 30", "-1 0.05", True),
        (1, "-30 30", "2 0.05", False),
        (1, "-30 30", "0 0", False),
        (0, "-30 30", "0 0.05", False),
    ],
)
def test_a_dc_line_that_can_make_power_gets_a_warning(tmp_path, recwarn, status, limits, losses, gains):
    gtsp.read_matpower(write_case(tmp_path, dcline=[f"20 10 {status} 0 0 0 0 1 1 {limits} 0 0 0 0 {losses}"]))
    assert any("DC lines DC1 can be negative" in str(each.message) for each in recwarn) == gains
