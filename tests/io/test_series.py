import pypsa
import pytest

import pypsa_gtsp as gtsp

TABLE = "name,source,sink,mw,price\n007,7,8,,15\nT 2,7,8,9,20\n"
A, B = "2024-02-01 00:00", "2024-02-01 01:00"


@pytest.mark.parametrize(
    ("attribute", "content"),
    [
        ("mw", f"snapshot,007\n{A},1.5\n{B},2"),
        ("MW", f",007 (MW)\n{B},2\n2024-03-01,\n{A},1.5"),
        ("mw", f"time,name,value\n{A},007,1.5\n{B},007,2"),
        ("mw", "Date;Hour Ending;007\n01.02.2024;1;1,5\n01.02.2024;2;2\n13.02.2024;24;0"),
        ("mw", "Profile\n\nTimestamp,007\n2024-01-31T19:00-05:00,1.5\n2024-02-01T01:00Z,2"),
        (None, f"snapshot,007 mw,price:T 2\n{A},1.5,20\n{B},2,20"),
        (None, f"snapshot,name,MW,Price ($/MWh)\n{A},007,1.5,\n{B},007,2,\n{A},T 2,,20\n{B},T 2,,20"),
        (None, f"snapshot,name,attribute,value\n{A},007,mw,1.5\n{B},007,MW,2"),
        (None, f"snapshot,attribute,007\n{A},mw,1.5\n{B},mw,2"),
    ],
)
def test_wide_and_long_tables(n, write, attribute, content):
    path = write(content, "series.csv")
    n.gtsp.read("Transaction", write(TABLE), series={attribute: path} if attribute else path)
    assert n.gtsp.series("Transaction", "mw").to_dict("list") == {"007": [1.5, 2], "T 2": [9, 9]}
    assert n.gtsp.series("Transaction", "price").to_dict("list") == {"007": [15, 15], "T 2": [20, 20]}


def test_one_workbook_holds_a_table_and_its_series(n, write):
    sheets = {"Transactions": [line.split(",") for line in TABLE.splitlines()]}
    for attribute, values in {"mw": [1, 2], "price": [3, 4]}.items():
        sheets[attribute] = [["snapshot", "007"], *zip(n.snapshots, values, strict=True)]
    path = write(sheets)
    n.gtsp.read("Transaction", path, series={"mw": path, "price": path})
    assert [n.gtsp.series("Transaction", key)["007"].tolist() for key in ("mw", "price")] == [[1, 2], [3, 4]]


def test_periods_scenarios_and_numbered_snapshots(write):
    n = pypsa.Network(snapshots=[0])
    n.investment_periods = [2030, 2040]
    n.add("Bus", ["7", "8"])
    n.set_scenarios({"low": 0.5, "high": 0.5})
    mw = "scenario,period,timestep,007 mw\nlow,2030,0,1\nlow,2040,0,2\nhigh,2040,0,4\nhigh,2030,0,3"
    price = "period,timestep,T 2 price\n2030,0,5\n2040,0.0,6"
    with pytest.raises(gtsp.InputError, match="only some scenarios have the mw of '007'"):
        n.gtsp.read("Transaction", write(TABLE), series=write(mw[: mw.index("high")], "a.csv"))
    n.gtsp.read("Transaction", write(TABLE), series=[write(mw, "a.csv"), write(price, "b.csv")])
    for scenario, values in {"low": [1, 2], "high": [3, 4]}.items():
        assert n.gtsp.series("Transaction", "mw", scenario=scenario)["007"].tolist() == values
        assert n.gtsp.series("Transaction", "price", scenario=scenario)["T 2"].tolist() == [5, 6]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"snapshot,007\n{A},1\n{B},2", "does not say which attribute"),
        (f"snapshot,007 mw,007 price\n{A},1,\n{B},2,", "the price of '007' is empty"),
        (f"snapshot,007 mw\n{A},1", "misses the snapshots 2024-02-01 01:00"),
        (f"snapshot,007 mw\n{A},1\n{B},", "row 3, column '007 mw': the mw of '007' is empty"),
        (f"snapshot,007 mw\n{A},1\n{B},2\n{B},3", "rows 3, 4, .*repeats a snapshot"),
        (f"snapshot,007 mw,007.mw\n{A},1,1\n{B},2,2", "a second time"),
        (f"snapshot,007 mw\n{A},1\n{B},-2", "mw = -2.0 is negative"),
        (f"snapshot,007 mw (kW)\n{A},1\n{B},2", "must be in MW"),
        (f"snapshot,name,mw\n{A},T2,1", "row 2, column 'name': 'T2' is not a Transaction.*'T 2'"),
        (f"snapshot,name,owner\n{A},007,1", "may vary"),
        (f"snapshot,scenario,007 mw\n{A},low,1", "not a scenario"),
        ("snapshot,007 mw\n01/02/2024 00:00,1\n01/02/2024 01:00,2", "--day-first"),
        ("date,hour,007 mw\n2024-02-01,1,1\n2024-02-01,2,2", "from 0 or from 1"),
    ],
)
def test_bad_series_change_nothing(n, write, content, message):
    with pytest.raises(gtsp.InputError, match=message):
        n.gtsp.read("Transaction", write(TABLE), series=write(content, "series.csv"))
    assert n.global_constraints.empty
