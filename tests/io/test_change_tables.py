"""MATPOWER's change tables."""

import scipy.io

from pypsa_gtsp.io.grids.matpower.change_table import read_change_table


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
