"""RTS-GMLC and UnitCommitment.jl's instances, against their own files and published solutions."""

import gzip
import json
import shutil

import numpy as np
import pandas as pd
import pytest

import pypsa_gtsp as gtsp
from benchmarks.suites.commitment import PUBLISHED_COSTS
from pypsa_gtsp.io.grids.networks import read_network
from tests.markets import assert_verified, net_welfare

INSTANCE = {
    "Parameters": {"Version": "0.4", "Time horizon (h)": 3},
    "Buses": {"a": {"Load (MW)": 0}, "b": {"Load (MW)": [60, 130, 20]}},
    "Generators": {
        "coal": {
            "Bus": "a",
            "Production cost curve (MW)": [40, 80, 120],
            "Production cost curve ($)": [1000, 1800, 3000],
            "Startup costs ($)": [100, 400],
            "Startup delays (h)": [1, 4],
            "Initial status (h)": -2,
            "Initial power (MW)": 0,
        },
        "gas": {"Bus": "b", "Type": "Profiled", "Maximum power (MW)": 25, "Cost ($/MW)": 90},
    },
    "Transmission lines": {
        "ab": {"Source bus": "a", "Target bus": "b", "Susceptance (S)": 10, "Normal flow limit (MW)": 100}
    },
}


@pytest.mark.parametrize("name", ["small.json", "small.json.gz"])
def test_an_instance_by_hand(tmp_path, name):
    """Coal starts warm. In the second hour the line is full, and 5 MW are shed."""
    with (gzip.open if name.endswith("gz") else open)(tmp_path / name, "wt") as file:
        json.dump(INSTANCE, file)
    r = (n := read_network(tmp_path / name)).gtsp.clear(outages="listed")
    assert -net_welfare(r) == pytest.approx(100 + 1400 + (2400 + 25 * 90 + 5 * 1000) + 20 * 90)
    assert r.buses.lmp.isel(snapshot=1).to_numpy() == pytest.approx([30, 1000])
    assert_verified(n, r)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Reserves": {"r": {"Type": "flexiramp", "Amount (MW)": 1}}}, "only a spinning reserve"),
        ({"Buses": {"a": {"Load (MW)": [1, 2]}}}, "'Load \\(MW\\)'"),
        ({"Generators": {"coal": {"Bus": "a"}}}, "'Production cost curve \\(MW\\)' is missing"),
        ({"Interfaces": {"i": {}}}, "Interfaces"),
        (
            {"Generators": {"coal": INSTANCE["Generators"]["coal"] | {"Minimum uptime (h)": np.inf}}},
            "infinite",
        ),
    ],
)
def test_a_faulty_instance_is_named(tmp_path, change, message):
    (tmp_path / "bad.json").write_text(json.dumps(INSTANCE | change))
    with pytest.raises(gtsp.InputError, match=f"bad.json.*{message}"):
        gtsp.read_unit_commitment(tmp_path / "bad.json")


@pytest.mark.thorough
@pytest.mark.parametrize("instance", ["case118-2017-02-01", "case300-2017-02-01"])
def test_published_costs(networks, instance):
    folder = networks / "unit-commitment"
    n = gtsp.read_unit_commitment(folder / f"{instance}.json.gz")
    r = n.gtsp.clear(outages="listed", mip_rel_gap=1e-3)
    assert -net_welfare(r) == pytest.approx(PUBLISHED_COSTS[instance], rel=1e-3)
    assert_verified(n, r)


@pytest.fixture
def rts_copy(networks, tmp_path):
    for folder in ("SourceData", "timeseries_data_files"):
        shutil.copytree(networks / "rts-gmlc" / folder, tmp_path / folder, copy_function=shutil.copyfile)
    return tmp_path


def edit(path, change):
    change(pd.read_csv(path)).to_csv(path, index=False)


def test_a_day_of_rts_gmlc_holds_what_its_files_say(networks):
    folder = networks / "rts-gmlc"
    n = gtsp.read_rts_gmlc(folder, "2020-07-05", "2020-07-05")
    load = pd.read_csv(folder / "timeseries_data_files/Load/DAY_AHEAD_regional_Load.csv")
    load = load.query("Month == 7 and Day == 5")[["1", "2", "3"]].sum(axis=1)
    np.testing.assert_allclose(n.loads_t.p_set.sum(axis=1), load)
    turbine = n.generators.loc["101_CT_1"]
    assert (turbine.p_nom, turbine.p_min_pu, turbine.start_up_cost) == pytest.approx((20, 0.4, 5 * 10.3494))
    assert n.gtsp.table("Commitment").fast_start["101_CT_1"]
    assert n.gtsp.table("ReserveOffer").mw["101_CT_1 Spin_Up_R1"] == 3 * 10
    assert n.gtsp.table("Rating").emergency_mw["A1"] == 200


@pytest.mark.thorough
def test_a_faulty_folder_is_named(rts_copy):
    with pytest.raises(gtsp.InputError, match="2021-01-01"):
        gtsp.read_rts_gmlc(rts_copy, "2020-12-31", "2021-01-01")
    edit(rts_copy / "SourceData/bus.csv", lambda table: table.drop(columns="Area"))
    with pytest.raises(gtsp.InputError, match=r"bus\.csv.* no column 'Area'"):
        gtsp.read_rts_gmlc(rts_copy, "2020-01-01", "2020-01-01")
    (rts_copy / "SourceData/bus.csv").unlink()
    with pytest.raises(gtsp.InputError, match=r"bus\.csv: there is no such file"):
        gtsp.read_rts_gmlc(rts_copy, "2020-01-01", "2020-01-01")


def test_a_folder_as_a_spreadsheet_saves_it(rts_copy):
    """A row of totals is no bus, 101.0 is the bus 101, and neither a hard space nor case changes a unit."""
    with (rts_copy / "SourceData/bus.csv").open("a") as file:
        file.write("\nTotal" + ",1" * (pd.read_csv(file.name).shape[1] - 1))
    edit(
        rts_copy / "SourceData/gen.csv",
        lambda gen: gen.astype({"Bus ID": float}).assign(
            Category=gen.Category.str.replace(" ", "\xa0"), **{"Unit Type": gen["Unit Type"].str.title()}
        ),
    )
    edit(rts_copy / "SourceData/reserves.csv", lambda table: table.head(3))
    with pytest.warns(UserWarning, match="no row for the reserves Flex_Up, Flex_Down, Reg_Up, Reg_Down"):
        n = gtsp.read_rts_gmlc(rts_copy, "2020-07-05", "2020-07-05")
    assert len(n.buses) == 73
    assert list(n.storage_units.index) == ["212_CSP_1", "313_STORAGE_1"]
    assert n.gtsp.table("ReserveOffer").mw["101_CT_1 Spin_Up_R1"] == 3 * 10


def test_a_series_without_rows_is_named(rts_copy):
    edit(rts_copy / "timeseries_data_files/Load/DAY_AHEAD_regional_Load.csv", lambda table: table.head(0))
    with pytest.raises(gtsp.InputError, match=r"Load\.csv: has no rows"):
        gtsp.read_rts_gmlc(rts_copy)


def as_in_plexos(gen):
    """Load points are rounded to 0.1 MW, and each start and each stop costs the fuel of a cold start."""
    gen = gen[~gen["Unit Type"].isin(["CSP", "STORAGE"])].copy()
    for point in gen.filter(like="Output_pct"):
        gen[point] = (gen[point] * gen["PMax MW"]).round(1) / gen["PMax MW"].where(gen["PMax MW"] > 0, 1)
    gen["Start Heat Warm MBTU"] = gen["Start Heat Hot MBTU"] = gen["Start Heat Cold MBTU"]
    gen["Non Fuel Shutdown Cost $"] = gen["Start Heat Cold MBTU"] * gen["Fuel Price $/MMBTU"]
    return gen.assign(**{"Ramp Rate MW/Min": 0})


def test_the_prices_and_the_cost_of_plexos(networks, rts_copy):
    plexos, source = networks / "rts-gmlc" / "plexos", rts_copy / "SourceData"
    gen = as_in_plexos(pd.read_csv(plexos / "gen.csv"))
    gen.to_csv(source / "gen.csv", index=False)
    edit(source / "branch.csv", lambda table: table.assign(**{"Tr Ratio": 0}))
    n = gtsp.read_rts_gmlc(rts_copy, "2020-07-05", "2020-07-18")
    for kind in ("ReserveOffer", "Reserve"):
        n.gtsp.remove(kind, n.gtsp.table(kind).index)
    on, price = (
        pd.read_csv(plexos / f"{x}.csv", index_col=0, parse_dates=True) for x in ("commitment", "price")
    )
    on = on[n.generators.index[n.generators.committable]]
    n.generators.loc[on.columns[on.iloc[0] == 0], "up_time_before"] = 0
    r = n.gtsp.clear(commitment=on)
    np.testing.assert_allclose(r.buses.lmp.to_pandas()[price.columns], price, atol=0.01)
    assert -net_welfare(r) == pytest.approx(27_012_409, abs=1)
    assert_verified(n, r)
