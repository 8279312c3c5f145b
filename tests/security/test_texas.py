"""A synthetic Texas of 2,000 buses, under its own 3,734 contingencies."""

import numpy as np
import pytest

import pypsa_gtsp as gtsp
from pypsa_gtsp.io.grids.matpower.change_table import read_change_table
from tests.markets import assert_verified

pytestmark = [pytest.mark.thorough, pytest.mark.filterwarnings("ignore:.*overloaded at a penalty")]


def test_a_summer_week_clears_and_verifies(networks):
    folder = networks / "texas"
    tables = {"contingencies": "contab_ACTIVSg2000.m", "scenarios": "scenarios_ACTIVSg2000.m"}
    n = gtsp.read_matpower(
        folder / "case_ACTIVSg2000.m", **{key: folder / file for key, file in tables.items()}
    )
    contingencies = n.gtsp.table("Contingency")
    assert (len(contingencies), contingencies.generators.notna().sum()) == (3734, 544)
    changes = read_change_table(folder / "scenarios_ACTIVSg2000.m")
    by_area = changes.pivot(index="label", columns="row", values="newval").iloc[5208 : 5208 + 168]
    n.generators["p_min_pu"] = 0.0
    r = n.gtsp.clear(by_area.index, outages="listed", penalty=2000)
    assert_verified(n, r)
    np.testing.assert_allclose(r.generators.p.sum("name"), by_area.sum(axis=1))
    assert r.contingencies.sizes["contingency"]
