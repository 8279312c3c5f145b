"""MATPOWER's change tables."""

import pytest
import scipy.io

import pypsa_gtsp as gtsp
from pypsa_gtsp.io.grids.matpower.change_table import read_change_table
from tests.io.matpower_cases import branch, bus, gen, write_case


def change_table(write, *rows):
    return write(
        "function t = changes\ndefine_constants;\nt = [\n" + ";\n".join(rows) + "\n];\n", "changes.m"
    )


def test_names_numbers_and_a_saved_table_agree(write, tmp_path):
    named = change_table(
        write,
        "1 0 CT_TBRCH 2 BR_STATUS CT_REP 0",
        "7, 1E-3, CT_TAREALOAD, 0, -CT_LOAD_ALL_P, CT_REL, 11/10",
        "7 0 CT_TBUS 1 PD CT_ADD -5",
    )
    numbers = [[1, 0, 3, 2, 11, 1, 0], [7, 0.001, 8, 0, -4, 2, 1.1], [7, 0, 1, 1, 3, 3, -5]]
    scipy.io.savemat(tmp_path / "changes.mat", {"chgtab": numbers})
    for path in (named, tmp_path / "changes.mat"):
        assert read_change_table(path).to_numpy().tolist() == [
            [1, 0, "CT_TBRCH", 2, "BR_STATUS", "CT_REP", 0],
            [7, 0.001, "CT_TAREALOAD", 0, "-CT_LOAD_ALL_P", "CT_REL", 1.1],
            [7, 0, "CT_TBUS", 1, "PD", "CT_ADD", -5],
        ]


def test_each_label_is_a_contingency(write, tmp_path):
    case = write_case(tmp_path, branch=[branch(10, 20), branch(10, 20, tap=1.05)])
    table = change_table(
        write,
        "3 0 CT_TBRCH 2 BR_STATUS CT_REP 0",
        "1 0 CT_TGEN 2 GEN_STATUS CT_REP 0",
        "3 0 CT_TGEN 1 GEN_STATUS CT_REP -1",
        "2 0 CT_TBRCH 0 BR_STATUS CT_REL 0",
    )
    found = gtsp.read_matpower(case, contingencies=table).gtsp.table("Contingency")
    assert found.branches.to_dict() == {"3": ["10-20#2"], "1": None, "2": ["10-20", "10-20#2"]}
    assert found.generators.to_dict() == {"3": ["G1"], "1": ["G2"], "2": None}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1 0 CT_TBRCH 1 RATE_A CT_REL 0.5", "cannot hold CT_REL of RATE_A in CT_TBRCH, .* rows 1"),
        ("1 0 CT_TBRCH 1 BR_STATUS CT_REP 1", "a change that switches on"),
        ("1 0 CT_TGEN 3 GEN_STATUS CT_REP 0", "case has only 2 generators"),
        ("1 0 CT_TGEN 1.5 GEN_STATUS CT_REP 0", "row is not a whole number"),
        ("1 0 11 1 GEN_STATUS CT_REP 0", "table is none of CT_TBUS"),
        ("1 0 CT_TGEN 1 GEN_STATUS CT_REP", "is not a change table"),
        ("1 0 CT_TGEN 1 STATUS CT_REP 0", "line 4: .* STATUS is neither set above"),
    ],
)
def test_other_changes_are_refused(write, tmp_path, row, message):
    with pytest.raises(gtsp.InputError, match=f"changes.m.*{message}"):
        gtsp.read_matpower(write_case(tmp_path), contingencies=change_table(write, row))


THREE_BUSES = {
    "bus": [bus(10, 3, load=20), bus(20, load=60, shunt=5), bus(30).replace(" 0 1 1 0 ", " 0 2 1 0 ")],
    "branch": [branch(10, 20), branch(20, 30)],
}


def test_each_label_of_loads_is_a_snapshot(write, tmp_path):
    table = change_table(
        write,
        "2 0 CT_TAREALOAD 1 CT_LOAD_ALL_P CT_REP 120",
        "1 0 CT_TLOAD 0 CT_LOAD_FIX_PQ CT_REL 0.5",
        "3 0 CT_TLOAD 2 -CT_LOAD_ALL_P CT_ADD 15",
        "4 0 CT_TBUS 3 PD CT_REP 20",
        "4 0 CT_TLOAD 0 CT_LOAD_ALL_P CT_REP 50",
        "5 0 CT_TAREABUS 1 PD CT_ADD 1",
    )
    n = gtsp.read_matpower(write_case(tmp_path, **THREE_BUSES), scenarios=table)
    loads = n.get_switchable_as_dense("Load", "p_set")[["10", "20", "30", "20 shunt"]]
    assert loads.T.to_dict("list") == {
        1: [10, 30, 0, 5],
        2: [30, 90, 0, 5],
        3: [20, 75, 0, 5],
        4: [10, 30, 10, 5],
        5: [21, 61, 0, 5],
    }
    assert (-n.gtsp.clear().totals.welfare).to_numpy() == pytest.approx([450, 1250, 1000, 550, 870])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (
            "1 0 CT_TGEN 1 PMAX CT_REL 0.5",
            "only change fixed loads. It cannot hold CT_REL of PMAX in CT_TGEN",
        ),
        ("1 0 CT_TLOAD 1 CT_LOAD_DIS_P CT_REL 2", "cannot hold CT_REL of CT_LOAD_DIS_P"),
        ("1 0 CT_TLOAD 2 CT_LOAD_ALL_P CT_REL 2", "dispatchable loads cannot be scaled"),
        ("1 0 CT_TLOAD 4 CT_LOAD_FIX_P CT_REL 2", "only 3 buses"),
        ("1 0 CT_TAREALOAD 7 CT_LOAD_FIX_P CT_REL 2", "no area 7"),
        ("1 0 CT_TAREALOAD 2 CT_LOAD_FIX_P CT_REP 2", "no load to scale"),
    ],
)
def test_other_changes_of_load_are_refused(write, tmp_path, row, message):
    case = write_case(tmp_path, **THREE_BUSES, gen=[gen(10, 200), gen(20, 0, -30)])
    with pytest.raises(gtsp.InputError, match=f"changes.m.*{message}"):
        gtsp.read_matpower(case, scenarios=change_table(write, row))
