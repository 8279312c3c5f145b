"""MATPOWER's change tables."""

import pytest
import scipy.io

import pypsa_gtsp as gtsp
from pypsa_gtsp.io.grids.matpower.change_table import read_change_table
from tests.io.matpower_cases import branch, write_case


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
