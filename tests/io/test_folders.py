import numpy as np
import pandas as pd
import pypsa
import pytest
import xarray as xr

import pypsa_gtsp as gtsp
from pypsa_gtsp.io.grids.networks import read_network
from pypsa_gtsp.io.results import write_result


@pytest.mark.parametrize("buses", [["007", "7", "1.10"], ["NA", "None", "1"]])
def test_a_csv_folder_keeps_its_names(tmp_path, buses):
    n = pypsa.Network(snapshots=[0, 1])
    n.add("Bus", buses)
    n.add("Line", ["01", "02"], bus0=buses[0], bus1=buses[1:], x=1, s_nom=9)
    n.add("Link", ["a", "b"], bus0=buses[1], bus1=buses[2], bus2=[buses[0], ""])
    n.add("Load", buses[0], bus=buses[0], p_set=[1, 2])
    n.gtsp.add("Transaction", "007", source=buses[0], sink=buses[1], mw=[3, 4])
    n.export_to_csv_folder(tmp_path)
    read = read_network(tmp_path)
    assert read.buses.index.tolist() == buses
    assert read.lines.bus1.to_dict() == {"01": buses[1], "02": buses[2]}
    assert read.links.bus2.tolist() == [buses[0], ""]
    assert read.loads_t.p_set.to_dict("list") == {buses[0]: [1, 2]}
    assert read.gtsp.series("Transaction", "mw")["007"].tolist() == [3, 4]


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.nc", "PyPSA cannot read"), ("a.txt", "a network is"), ("buses.csv", "by commas")],
)
def test_what_is_no_network(write, name, message):
    path = write("name;v_nom\na;1", name)
    with pytest.raises(gtsp.InputError, match=message):
        read_network(path.parent if name == "buses.csv" else path)


@pytest.fixture
def data():
    names = np.array(["=1+1", "-5", "@x", "a"], dtype=object)
    values = {
        "p": (("snapshot", "name"), [[-1.0, 2, 3, 4]] * 2),
        "q": (("name", "snapshot"), np.ones((4, 2))),
    }
    return xr.Dataset(values | {"cost": 7.0}, {"snapshot": [0, 1], "name": names, "owner": ("name", names)})


def test_a_dataset_is_written_without_formulas_or_repeated_values(data, tmp_path):
    written = write_result(data, tmp_path, {"report.html": lambda path: path.write_text("<p>")})
    assert [path.name for path in written] == ["report.html", "result-cost.csv", "result.csv", "result.nc"]
    table = pd.read_csv(tmp_path / "result.csv")
    assert list(table) == ["snapshot", "name", "owner", "p", "q"]
    assert table.name[:4].tolist() == table.owner[:4].tolist() == ["'=1+1", "-5", "'@x", "a"]
    assert table.p[:4].tolist() == [-1, 2, 3, 4]
    assert pd.read_csv(tmp_path / "result-cost.csv").to_dict("list") == {"cost": [7]}
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), data)


def test_a_comparison_is_written(tmp_path):
    result = gtsp.examples.ieee14().gtsp.compare()
    write_result(result, tmp_path)
    prices = pd.read_csv(tmp_path / "buses.csv", dtype={"name": str}).set_index(["mode", "name"]).lmp
    assert prices["tsp", "10"] == pytest.approx(result.buses.lmp.sel(mode="tsp", name="10").item())


def test_only_an_earlier_result_is_replaced(data, tmp_path):
    def contents():
        return {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def fail(path):
        raise OSError(28, "No space left on device")

    (tmp_path / "bids.csv").write_text("the user's own")
    write_result(xr.DataTree.from_dict({"ftrs": data}), tmp_path)
    before = contents()
    with pytest.raises(gtsp.InputError, match="would replace bids.csv"):
        write_result(xr.DataTree.from_dict({"bids": data}), tmp_path)
    with pytest.raises(gtsp.InputError, match="No space"):
        write_result(data * 2, tmp_path, {"report.html": fail})
    assert contents() == before
    write_result(data[["p"]], tmp_path)
    assert sorted(path.name for path in tmp_path.glob("*.csv")) == ["bids.csv", "result.csv"]
