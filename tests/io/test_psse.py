import json
import sys

import numpy as np
import pytest

import pypsa_gtsp as gtsp
from tests.io.psse_cases import BUSES, SECTIONS_33, THREE_WINDING, line, machine, write_raw
from tests.markets import assert_verified

pytestmark = pytest.mark.filterwarnings("ignore:.* has no costs")


def flows(n):
    """By PyPSA's linear power flow, in which the slack bus serves the loads."""
    n.lpf()
    return {**n.lines_t.p0.iloc[0], **n.transformers_t.p0.iloc[0]}


def transformer(codes="1,1", z="0,0.1,100", first="1,0,0", second="1,0", circuit="T"):
    return [f"1,2,0,'{circuit}',{codes},1,0,0,2,'',1\n{z}\n{first}\n{second}"]


def test_transformers_in_each_of_their_units(tmp_path):
    # The reactance that a linear flow sees is x, on the system's base, times both ratios.
    cases = [
        ({"first": "1.1,0,0", "second": "0.9,0"}, 0.1 * 1.1 * 0.9),
        ({"codes": "2,1", "first": "253,0,0", "second": "207,0"}, 0.1 * 1.1 * 0.9),
        ({"codes": "3,1", "first": "1,253,0", "second": "1,230"}, 0.1 * 1.1),
        ({"codes": "1,2", "z": "0,0.1,50"}, 0.2),
        ({"codes": "1,3", "z": "3e6,0.1,50"}, 0.08 * 2),
        ({"first": "1.05,0,0,0,0,0,0,0,1.1,0.9,1.1,0.9,33,1", "second": "0.9,0"}, 0.1 * 1.05 * 0.9 * 2),
    ]
    records = [transformer(**fields, circuit=f"T{k}")[0] for k, (fields, _) in enumerate(cases)]
    table = gtsp.read_psse(
        write_raw(tmp_path, transformer=records, correction=["1,0.9,0.5,1.1,2.5"])
    ).transformers
    np.testing.assert_allclose(table.x * table.tap_ratio * 100 / table.s_nom, [x for _, x in cases])


def test_nominal_voltages_do_not_rescale_an_impedance(tmp_path):
    # PSS/E's manual: NOMV converts only magnetising data with CM 2, and ratios with CW 3.
    records = [
        transformer(codes, z, "1,220,0", "1,210", circuit)[0]
        for codes, z, circuit in (("1,2", "0,0.1,50", "A"), ("1,3", "3e6,0.1,50", "B"))
    ]
    table = gtsp.read_psse(write_raw(tmp_path, transformer=records)).transformers
    np.testing.assert_allclose(table.x * table.tap_ratio * 100 / table.s_nom, [0.2, 0.16])


@pytest.mark.parametrize(
    ("second_line", "angle", "factor"),
    [("0,1,0,20,2,0,30,3,0,0,0,0", 25, 2.5), (" 0 1 0 20 2 0 0 0 0", 10, 1.5), ("0,0,0", -15, 1.75)],
)
def test_a_correction_table_whose_line_starts_with_zero(tmp_path, second_line, angle, factor):
    records = transformer(first=f"1,0,{angle}{',0' * 12},-3,0,0,30,-30,9,8,33,1")
    table = f"1,-60,3,0,-50,3,0,-40,3,0,-30,3,0,-20,2,0,-10,1.5,0\n{second_line}"
    n = gtsp.read_psse(write_raw(tmp_path, 35, transformer=records, correction=[table]))
    assert n.transformers.x.item() == pytest.approx(0.1 * factor)


def test_a_machine_at_a_load_bus_is_out_of_service(tmp_path):
    with pytest.warns(UserWarning, match="machines 2-1 are out of service.* type 1"):
        n = gtsp.read_psse(write_raw(tmp_path, machine=[machine(1), machine(2)]))
    n.generators["marginal_cost"] = [30.0, 10.0]
    r = n.gtsp.clear()
    assert n.generators.active.tolist() == [True, False]
    assert r.lines.flow.item() == pytest.approx(100)
    assert r.buses.lmp.values[0, :2] == pytest.approx([30, 30])


def test_the_conductance_of_branches_draws_power(tmp_path):
    lines = ["1,2,'1',0,0.1,0,0,0,0,0.02,0,0.005,0,1", "1,2,'2',0,0.1,0,0,0,0,0.5,0,0,0,0"]
    transformers = [
        "1,3,0,'T',1,1,1,0.01,0,2,'',1\n0,0.1,100\n1.1,0,0\n1,0",
        "1,3,0,'U',1,1,2,250000,0.01,2,'',1\n0,0.1,100\n1.1,0,0\n1,0",  # a no-load loss in watts
        THREE_WINDING.format(1).replace("1,1,1,0,0", "1,1,1,0.03,0"),
    ]
    n = gtsp.read_psse(write_raw(tmp_path, line=lines, transformer=transformers))
    drawn = {"1-2-1 shunt at 1": 2, "1-2-1 shunt at 2": 0.5, "1-3-T shunt at 1": 1, "1-3-U shunt at 1": 0.25}
    drawn |= {"1-2-3-W shunt at 1": 3, "2-1": 100}
    assert n.loads.p_set[n.loads.active].to_dict() == pytest.approx(drawn)
    assert n.loads.bus["1-2-1 shunt at 2"] == "2"
    assert n.gtsp.clear().generators.p.item() == pytest.approx(106.75)


def write_old_raw(folder, head, revision):
    """As revisions 30 and 31 order their sections and fields."""
    sections = {
        "bus": ["1,'A, B',138,3,1,1", "2,'C',138,1,4,5,1,1.01,0", "3,'D',69,1"],
        "load": ["2,'1',1,1,1,100,0,0,0,0,0,1"],
        "shunt": ["2,'1',1,3,7"],
        "machine": [machine(1)],
        "line": ["1,-2,'1',0,0.1,0,150,0,0,0,0,0,0,1,1,12.5", line(1, 2, 2, status=0)],
        "transformer": ["2,3,0,'T',1,2,1,0,0,2,'',1\n0,0.1,50\n1,0,0,0,0,0,0,0,1.1,0.9,1.1,0.9,33,1\n1,0"],
        "dc": ["7,2,5,100,500\n1,1,17,12,0,0,138\n3,1,17,12,0,0,69"],
        "correction": ["1,0.9,1,1.1,2"],
        "switched_shunt": ["2,1,1.1,0.9,0,100,'',12,2,6"],
    }
    order = SECTIONS_33[:-2]
    if revision == 30:
        sections["bus"][:2] = "1,'A, B',138,3", "2 'C' 138 1 3 7 4 5 1.01 0 1"
        sections["line"][0] = "1,-2,'1',0,0.1,0,150,0,0,0,0,0,0,1,12.5,1,1"
        order = [*order[:2], *order[3:9], "switched_shunt", *order[9:-1]]
    body = [record for name in order for record in [*sections.get(name, ()), "0"]]
    (folder / "old.raw").write_text("\n".join([head, "title", "", *body]))
    return folder / "old.raw"


@pytest.mark.filterwarnings("ignore:.* have no rating")
@pytest.mark.parametrize(
    ("head", "revision"), [("0, 100.0, 30", 30), ("0, 100.0 / PSS/E-30.3  WED", 30), ("0, 100.0, 31", 31)]
)
def test_revisions_30_and_31(tmp_path, head, revision):
    n = gtsp.read_psse(write_old_raw(tmp_path, head, revision))
    assert n.buses[["bus_name", "area", "zone"]].to_numpy().tolist()[:2] == [
        ["A, B", "1", "1"],
        ["C", "4", "5"],
    ]
    assert n.loads.p_set.to_dict() == {"2-1": 100, "2-1 shunt": 3}
    assert (n.shunt_impedances.b * 138**2).to_dict() == pytest.approx({"2": 7 + 12})
    assert (n.lines.active.tolist(), n.lines.s_nom["1-2-1"]) == ([True, False], 150)
    assert n.transformers.x.item() == pytest.approx(0.2 * 1.5)
    assert n.links.p_nom.to_dict() == pytest.approx({"7": 50})
    n.links["active"] = False
    assert n.gtsp.clear().lines.flow.sel(name="1-2-1").item() == pytest.approx(103)


def test_a_later_layout_that_states_revision_30(tmp_path):
    path = write_old_raw(tmp_path, "0, 100.0, 30", 31)
    path.write_text(path.read_text().replace("0\n2,'1',1,3", "0 / BEGIN FIXED SHUNT DATA\n2,'1',1,3"))
    with pytest.raises(gtsp.InputError, match="line 9: the file states revision 30"):
        gtsp.read_psse(path)


def test_a_phase_shifter_keeps_its_angle(tmp_path):
    with pytest.warns(UserWarning, match="phase shifters 1-2-T keep"):
        n = gtsp.read_psse(write_raw(tmp_path, transformer=transformer(first="1,0,2,0,0,0,3,0,30,-30,9,8")))
    assert flows(n)["1-2-T"] == pytest.approx(50 - 100 * np.radians(2) / 0.2)


def test_three_windings_meet_at_a_star(tmp_path):
    loads = ["2,'1',1,1,1,100", "3,'1',1,1,1,20"]
    n = gtsp.read_psse(write_raw(tmp_path, transformer=[THREE_WINDING.format(1)], load=loads))
    # The windings have 0.1, 0.2 and 0.3 pu.
    # With w from the star to bus 2, 0.1 (100 - w) = 0.1 (w + 20) + 0.2 w.
    expected = {"1-2-1": 80, "1-2-3-W at 1": 40, "1-2-3-W at 2": -20, "1-2-3-W at 3": -20}
    assert flows(n) == pytest.approx(expected)
    assert n.transformers.s_nom.tolist() == [70, 80, 90]


def test_the_status_of_each_winding(tmp_path):
    records = [THREE_WINDING.format(status).replace("W", str(status)) for status in (0, 2, 3, 4)]
    active = gtsp.read_psse(write_raw(tmp_path, transformer=records)).transformers.active.to_numpy()
    assert active.reshape(4, 3).tolist() == [[0, 0, 0], [1, 0, 1], [1, 1, 0], [0, 1, 1]]


def test_names_status_and_loads(tmp_path):
    path = write_raw(
        tmp_path,
        bus=[*BUSES[:2], "3,'TOWN',230,4"],
        load=["2,'1',1,1,1,100,0,10,0,5", "2,'2',0,1,1,7", "3,'1',1,1,1,9"],
        shunt=["2,'S',1,3,50", "2,'Q',1,0,50"],
        machine=[machine(1, 2), machine(1, 1), "1,3"],
        line=[line(1, -2, ratings=(60, 0, 0)), line(1, 2, 2, status=0), line(2, 3, "a ")],
        facts=["'STATCOM',2,0,1", "'OFF',1,2,0"],
    )
    n = gtsp.read_psse(path)
    assert n.buses.loc["2", ["bus_name", "area", "zone"]].tolist() == ["SOUTH, WEST", "2", "5"]
    assert n.loads.p_set[n.loads.active].to_dict() == {"2-1": 115, "2-S shunt": 3}
    assert n.generators.p_nom.to_dict() == {"1-2": 200, "1-1": 200, "1-3": 9999}
    assert n.lines.active.to_dict() == {"1-2-1": True, "1-2-2": False, "2-3-A": False}
    assert n.lines.s_nom.tolist() == [60, np.inf, np.inf]


def test_dc_lines_carry_up_to_their_schedules(tmp_path):
    dc = "'LCC  1',2,5,100,500\n1,1,17,12,0,0,230\n3,1,17,12,0,0,230"
    # 19.6 MW and 0.2 MW of losses reach the converter at 99 kV, so 0.2 kA flow.
    # The other loses its least, 0.3 MW.
    vsc = "'VSC',1,5\n2,1,1,100,1,100,0,300\n3,2,1,19.6,1,100,0.5,0"
    path = write_raw(tmp_path, dc=[dc], vsc=[vsc], load=[f"3,'1',1,1,1,{49.95 + 19.6}"])
    with pytest.warns(UserWarning, match="DC lines LCC 1, VSC have no rating"):
        n = gtsp.read_psse(path)
    assert n.gtsp.ftr_feasibility().attrs["feasible"]
    n.generators["marginal_cost"] = 10
    r = n.gtsp.clear()
    assert_verified(n, r)
    assert n.links[["bus0", "bus1"]].to_numpy().tolist() == [["1", "3"], ["2", "3"]]
    assert n.links.p_nom.to_dict() == pytest.approx({"LCC 1": 50, "VSC": 20.3})
    assert r.generators.p.item() == pytest.approx(70.3)


def test_revision_35_and_rawx(tmp_path):
    raw = write_raw(
        tmp_path,
        35,
        system=["GENERAL, THRSHZ=0.0001", "@! a comment"],
        load=["2,'1',1,1,1,100,0,0,0,0,0,1,1,0,20,0,1"],
        transfer=["1,2,'A',25"],
        switch=["2,1,'@1',0.3,50,0,0,0,0,0,0,0,0,0,0,0,1"],
        switched_shunt=["2,'1',1,0,1,1.1,0.9,0,0,100,'',12,1,2,6"],
    )
    tables = {
        "caseid": ("ic sbase rev", [0, 100, 35]),
        "bus": ("ibus name baskv ide", [[1, "N", 230, 3], [2, "S", 230, 1]]),
        "load": ("ibus loadid pl dgenp dgenm", [[2, "1", 100, 20, 1]]),
        "generator": ("ibus machid pt pb", [[1, "1", 200, 0]]),
        "acline": ("ibus jbus ckt xpu", [[1, 2, "1", 0.1]]),
        "sysswd": ("ibus jbus ckt xpu rate1 stat", [[2, 1, "@1", 0.3, 50, 1]]),
        "swshunt": ("ibus shntid stat binit", [[2, "1", 1, 12]]),
        "iatrans": ("arfrom arto trid ptran", [[1, 2, "A", 25.0]]),
    }
    network = {name: {"fields": fields.split(), "data": data} for name, (fields, data) in tables.items()}
    (tmp_path / "case.rawx").write_text(json.dumps({"network": network}))
    for path in (raw, tmp_path / "case.rawx"):
        n = gtsp.read_psse(path)
        assert (n.loads.p_set.item(), n.generators.p_nom.item(), n.generators.p_min_pu.item()) == (80, 200, 0)
        assert (n.lines.x * 100 / 230**2).to_dict() == pytest.approx({"1-2-1": 0.1, "2-1-@1": 0.3})
        assert n.lines.s_nom["2-1-@1"] == 50
        assert (n.shunt_impedances.b * 230**2).to_dict() == pytest.approx({"2": 12})


SUBSTATION = (
    "1,'S',0,0,0.1\n1,'A',2,1\n2,'B',2,1\n0\n1,2,'1','',2,0,1,0.0001\n0\n2,1,'L','1'\n2,2,'B',1,'1'\n0"
)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {
                "multi_dc": ["'RING',1,1,0,1\n1,4\n1,1"],
                "facts": ["'UPFC',1,2,1"],
                "gne": ["'OWN','M',1,2,1,1,0\n1,1,2\n0.5\n0"],
                "motor": ["2,'M',1"],
            },
            "multi-terminal DC line RING, .*FACTS device UPFC, the GNE device OWN, the induction machine 2-M",
        ),
        ({"vsc": ["'V',1,0\n1,2,1,5\n2,2,1,5"]}, "VSC line V needs one converter"),
        ({"revision": 35, "substation": [SUBSTATION]}, "split the buses 2"),
        ({"revision": 29}, "revision '29'.* Save the case from PSS/E"),
        ({"line": [line(1, 2), line(1, 2)]}, "branches 1-2-1 come twice"),
        ({"bus": ["1,'O'NEIL',230,3"]}, "line 4: .* quote that is not closed"),
        ({"line": ["1,2"]}, "from bus 1 to 2 has no reactance"),
        ({"line": [line(1, 9)]}, "unknown bus 9"),
        ({"line": [line(1, 2, x="abc")]}, "abc"),
        ({"machine": [machine(1, mw=-5)]}, "1-1 have a PB above their PT"),
        ({"transformer": transformer("1,7")}, "CZ"),
    ],
)
def test_what_is_refused_is_named(tmp_path, changes, message):
    with pytest.raises(gtsp.InputError, match=f"case.raw.*{message}"):
        gtsp.read_psse(write_raw(tmp_path, **changes))


def test_a_file_that_is_cut_short(tmp_path):
    path = write_raw(tmp_path)
    path.write_text(path.read_text().split(line(1, 2))[0])
    with pytest.raises(gtsp.InputError, match="cut short: it ends within its BRANCH data"):
        gtsp.read_psse(path)


def test_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "powerio", None)
    with pytest.raises(gtsp.InputError, match=r"pypsa-gtsp\[psse\]"):
        gtsp.read_psse(write_raw(tmp_path))


def test_the_two_files_of_rts_give_the_same_flows(networks):
    found = []
    for n in (gtsp.read_psse(networks / "rts/RTS-GMLC.RAW"), gtsp.read_matpower(networks / "rts/RTS_GMLC.m")):
        n.generators["p_set"] = n.generators.pg
        n.links["p_set"] = 0.0
        found.append(sorted((name.replace("#", "-").split("-")[:2], mw) for name, mw in flows(n).items()))
    raw, matpower = found
    assert len(raw) == 120
    assert [ends for ends, _ in raw] == [ends for ends, _ in matpower]
    np.testing.assert_allclose([mw for _, mw in raw], [mw for _, mw in matpower], atol=1e-6)
