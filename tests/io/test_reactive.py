"""Imported grids in the AC check. Only the slack gives MW, so sharing the losses changes nothing."""

import pytest

import pypsa_gtsp as gtsp
from tests.io.matpower_cases import write_case
from tests.io.psse_cases import write_raw
from tests.io.test_pandapower import DATA, EXPECTED

pytestmark = pytest.mark.filterwarnings("ignore:.* has no costs")

# PYPOWER 5.1's runpf on the case of `matpower`.
FOUR_BUSES = {"voltages": [1.04, 1.01, 0.98854912, 0.93913616], "losses": 1.76987115}


def matpower(folder):
    buses = ["1 3 0 0 0 0 1 1 0 230", "2 2 20 5 0 0 1 1 0 230", "3 1 0 10 0 -3 1 1 0 230"]
    lines = ["1 2 .01 .1 .2", "2 3 .02 .08 .1", "1 3 .03 .2 .05"]
    tables = {
        "bus": [f"{bus} 1 1.05 0.97" for bus in (*buses, "4 1 80 40 0 15 1 1 0 115")],
        "gen": ["1 0 0 0 0 1.04 100 1 200 0", "2 0 0 0 0 1.01 100 1 0 0", "4 0 6 0 0 1.2 100 1 0 0"],
        "branch": [*(f"{line} 0 0 0 0 0 1" for line in lines), "3 4 .005 .1 0 150 0 0 1.02 0 1"],
        "gencost": ["2 0 0 2 10 0"] * 3,
    }
    return gtsp.read_matpower(write_case(folder, **tables)), FOUR_BUSES


def psse(folder):
    """The same grid. Bus 3's shunt is a line's and a transformer's, and machine 2 regulates another bus."""
    buses = ["1,'',230,3,1,1,1,1", "2,'',230,2,1,1,1,1.01", "3,'',230,1,1,1,1,1", "4,'',115,1,1,1,1,1"]
    machines = [(1, 0, 1.04, 0, 200), (2, 0, 0.99, 3, 0)]
    sections = {
        "bus": [f"{bus},0,1.05,0.97" for bus in buses],
        "load": ["2,'1',1,1,1,20,5", "3,'1',1,1,1,0,10", "4,'1',1,1,1,80,34"],
        "shunt": ["4,'1',1,0,5", "4,'2',0,0,99"],
        "switched_shunt": ["4,1,0,1,1.1,0.9,0,100,'',10,2,10"],
        "machine": ["{},'1',0,{},0,0,{},{},100,0,1,0,0,1,1,100,{},0".format(*each) for each in machines],
        "line": ["1,2,'1',.01,.1,.2", "2,3,'1',.02,.08,.1,0,0,0,0,0,0,-.01", "1,3,'1',.03,.2,.05"],
        "transformer": ["3,4,0,'T',1,1,1,0,-.02,2,'',1\n.005,.1,100\n1.02,0,0,150\n1,0"],
    }
    return gtsp.read_psse(write_raw(folder, **sections)), FOUR_BUSES


def pandapower(_):
    return gtsp.from_pandapower(DATA / "reactive.json"), EXPECTED["reactive"]


@pytest.mark.parametrize(("read", "breaches"), [(matpower, 1), (psse, 1), (pandapower, 0)])
def test_voltages_and_losses_are_those_of_other_power_flows(read, breaches, tmp_path):
    n, expected = read(tmp_path)
    ac = n.gtsp.check_ac(n.gtsp.clear())
    voltages = ac.buses.v_mag_pu.values[0, : len(expected["voltages"])]
    assert voltages == pytest.approx(expected["voltages"], abs=1e-6)
    assert ac.totals.losses.item() == pytest.approx(expected["losses"], abs=1e-4)
    assert ac.totals.voltage_breaches.item() == breaches
