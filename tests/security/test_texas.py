"""A synthetic Texas of 2,000 buses, under its own 3,734 contingencies."""

import numpy as np
import pandas as pd
import pytest

import pypsa_gtsp as gtsp
from pypsa_gtsp.io.grids.matpower.change_table import read_change_table
from tests.markets import assert_verified

pytestmark = [pytest.mark.thorough, pytest.mark.filterwarnings("ignore:.*overloaded at a penalty")]


def test_a_summer_week_clears_and_verifies(networks):
    folder = networks / "texas"
    n = gtsp.read_matpower(folder / "case_ACTIVSg2000.m", contingencies=folder / "contab_ACTIVSg2000.m")
    contingencies = n.gtsp.table("Contingency")
    assert (len(contingencies), contingencies.generators.notna().sum()) == (3734, 544)
    changes = read_change_table(folder / "scenarios_ACTIVSg2000.m")
    by_area = changes.pivot(index="label", columns="row", values="newval").iloc[5208 : 5208 + 168]
    area = n.buses.area[n.loads.bus].astype(int).to_numpy()
    share = n.loads.p_set / n.loads.p_set.groupby(area).transform("sum")
    n.set_snapshots(by_area.index)
    n.loads_t.p_set = pd.DataFrame(by_area[area].to_numpy() * share.to_numpy(), n.snapshots, n.loads.index)
    n.generators["p_min_pu"] = 0.0
    r = n.gtsp.clear(outages="listed", penalty=2000)
    assert_verified(n, r)
    np.testing.assert_allclose(r.generators.p.sum("name"), by_area.sum(axis=1))
    assert r.contingencies.sizes["contingency"]
