import numpy as np
import pandas as pd
import pytest

import pypsa_gtsp as gtsp
from pypsa_gtsp.io.tables import finding

NAN = np.nan
ERCOT = "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag\n"
NYISO = (
    '"Time Stamp","Name","PTID","LBMP ($/MWHr)","Marginal Cost Losses ($/MWHr)",'
    '"Marginal Cost Congestion ($/MWHr)"\n'
)
PJM = (
    "datetime_beginning_utc,datetime_beginning_ept,pnode_name,"
    "total_lmp_da,congestion_price_da,marginal_loss_price_da\n"
)
CAISO = "INTERVALSTARTTIME_GMT,OPR_DT,NODE,LMP_TYPE,MW\n"
GRIDSTATUS = "Time,Interval Start,Interval End,Market,Location,LMP,Energy,Congestion,Loss\n"

# Each holds one hour at one node: 30 for energy, 5 for congestion and -1.5 for losses.
ONE_HOUR = {
    "PJM": PJM + "2/1/2024 5:00:00 PM,2/1/2024 12:00:00 PM,007,33.5,5,-1.5",
    "NYISO": NYISO + '"02/01/2024 12:00","007",1,33.5,-1.5,-5',
    "CAISO": CAISO
    + "".join(
        f"2024-02-01T17:00:00-00:00,2024-02-01,007,{kind},{value}\n"
        for kind, value in {"LMP": 33.5, "MCC": 5, "MCE": 30, "MCL": -1.5, "MGHG": 0}.items()
    ),
    "gridstatus": GRIDSTATUS
    + "2024-02-01 11:00:00-06:00," * 2
    + "2024-02-01 12:00:00-06:00,DA,007,33.5,30,5,-1.5",
}


@pytest.fixture(params=["row by row", "at once"])
def read(request, write, monkeypatch):
    if request.param == "at once":
        monkeypatch.setattr(finding, "_LARGE_BYTES", 0)
    return lambda content, **options: gtsp.read_prices(write(content), **options)


def assert_prices(prices, start, **columns):
    expected = pd.DataFrame(columns, dtype=float)
    assert list(prices.index) == list(pd.date_range(start, periods=len(expected), freq="h"))
    assert list(prices.columns) == list(columns)
    np.testing.assert_array_equal(prices, expected)


@pytest.mark.parametrize("market", ONE_HOUR)
def test_components_and_their_signs(read, market):
    for component, value in {None: 5, "lmp": 33.5, "energy": 30, "congestion": 5, "loss": -1.5}.items():
        assert_prices(read(ONE_HOUR[market], component=component), "2024-02-01 17:00", **{"007": [value]})


def test_ercot_across_the_changes_of_the_clocks(read):
    autumn = (
        "11/03/2024,02:00,A,4,Y\n11/02/2024,24:00,A,1,N\n11/03/2024,01:00,A,2,N\n11/03/2024,02:00,A,3,N\n"
    )
    assert_prices(read(ERCOT + autumn + "11/03/2024,03:00,A, 5,N"), "2024-11-03 04:00", A=[1, 2, 3, 4, 5])
    assert_prices(
        read(ERCOT + "03/10/2024,02:00,A,1,N\n03/10/2024,04:00,A,2,N"), "2024-03-10 07:00", A=[1, 2]
    )


def test_nyiso_repeats_an_hour_in_order(read):
    rows = [
        f"11/03/2024 0{hour}:00,{name},1,0,0,{-k}\n" for k, hour in enumerate([0, 1, 1, 2]) for name in "AB"
    ]
    assert_prices(read(NYISO + "".join(rows)), "2024-11-03 04:00", A=range(4), B=range(4))
    for unclear in (rows[::-1], rows[:4]):
        with pytest.raises(gtsp.InputError, match="comes twice as the clocks go back"):
            read(NYISO + "".join(unclear))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("time,A,NA\n2024-02-01 00:00,1.5,\n2024-02-01 02:00,n/a,0\n", {}),
        (",A ($/MWh),NA\n2024-02-01 02:00,,0\n\n2024-02-01,1.5,NaN\n", {}),
        (
            "Date;Hour;A;NA\n31.01.2024;18;1,5;\n31.01.2024;20;;0\n1.2.2024;0;;",
            {"timezone": "America/Chicago"},
        ),
        ("Prices\ntime,node,price\n2024-02-01,A,1.5\n2024-02-01,A,1.5\n2024-02-01 02:00,NA,0", {}),
        ("Interval Start,Location,SPP\n2024-01-31 18:00-06:00,A,1.5\n2024-01-31 20:00-06:00,NA,0", {}),
        (
            "time,bus,lmp\n2024-02-01,A,1.5\n2024-02-01,B,?\n2024-02-01 02:00,NA,0",
            {"locations": ["A", "NA", "C"]},
        ),
    ],
)
def test_plain_tables_and_missing_prices(read, content, options):
    assert_prices(read(content, **options)[:3], "2024-02-01", A=[1.5, NAN, NAN], NA=[NAN, NAN, 0])


def test_pjm_nodes_that_share_a_name_and_superseded_rows(read):
    head = "datetime_beginning_utc,pnode_id,pnode_name,congestion_price_da,row_is_current\n"
    rows = "".join(
        f"2024-02-01T00:00:00,{row}\n" for row in ("1,A,1,True", "2,A,2,True", "3,B,9,False", "3,B,3,True")
    )
    assert_prices(read(head + rows), "2024-02-01", **{"A (1)": [1], "A (2)": [2], "B": [3]})
    assert_prices(read(head + rows, locations=["A (2)"]), "2024-02-01", **{"A (2)": [2]})


def test_ercot_results_settle_against_ercot_prices(write):
    rights = (
        "CRR_ID,AccountHolder,HedgeType,BidType,Source,Sink,StartDate,EndDate,TimeOfUse,MW,ShadowPricePerMWH\n"
        "1,X,OBL,BUY,A,B,11/03/2024,11/03/2024,Off-peak,10,1\n"
        "2,X,OPT,SELL,A,B,11/03/2024,11/03/2024,PeakWE,2,1\n"
    )
    hours = [*((hour, "N") for hour in range(1, 25)), (2, "Y")]
    rows = [f"11/03/2024,{h:02}:00,A,10,{flag}\n11/03/2024,{h:02}:00,B,{h},{flag}\n" for h, flag in hours]
    prices = gtsp.read_prices(write(ERCOT + "".join(rows), "prices.csv"))
    payoff = gtsp.settle_ftrs(gtsp.read_table("FTR", write(rights)), prices).payoff.sum("snapshot")
    night = [1, 2, 2, 3, 4, 5, 6, 23, 24]
    assert payoff.values.tolist() == [10 * sum(hour - 10 for hour in night), -2 * sum(range(13))]


def test_several_files(write):
    first, second, third = (
        write(ERCOT + rows, f"{k}.csv")
        for k, rows in enumerate(
            ["02/01/2024,01:00,A,1,N", "02/01/2024,03:00,B,2,N", "02/01/2024,01:00,A,3,N"]
        )
    )
    assert_prices(
        gtsp.read_prices([first, second, first]), "2024-02-01 06:00", A=[1, NAN, NAN], B=[NAN, NAN, 2]
    )
    with pytest.raises(gtsp.InputError, match=r"2\.csv: its price at A .* differs"):
        gtsp.read_prices([first, third])
    with pytest.raises(gtsp.InputError, match="one component for all"):
        gtsp.read_prices([first, write(ONE_HOUR["PJM"])])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (ERCOT, {}, "has no prices"),
        (ERCOT + "02/01/2024,01:00,A,1,N", {"component": "congestion"}, "no congestion price.*it has lmp"),
        (ERCOT + "02/01/2024,01:00,A,1,N\n\n02/01/2024,01:00,A,2,N", {}, "rows 2, 4: give different prices"),
        (ERCOT + "02/01/2024,01:00,A,1,Y", {}, "row 2: is marked as a repeated hour"),
        (ERCOT + "02/01/2024,00:00,A,1,N", {}, "from 01:00 to 24:00"),
        (ERCOT + "03/10/2024,03:00,A,1,N", {}, "row 2: the clocks of America/Chicago skip"),
        (ERCOT + "02/01/2024,01:00,A,1,234.5,N", {}, "row 2: the cells do not match"),
        (ERCOT + "02/01/2024,01:00,A,high,N", {}, "row 2, column 'SettlementPointPrice': 'high' is not"),
        (ERCOT + "02/01/2024,01:00,,1,N", {}, "column 'SettlementPoint': is empty"),
        (CAISO + "2024-02-01T17:00:00-00:00,,A,LMP,1", {}, "no row of MCC"),
        (NYISO + "02/01/2024 00:00,A,1,1,1,1\n02/01/2024 00:05,A,1,1,1,1", {}, "row 3.*must be hourly"),
        ("Interval Start,Location,LMP\n2024-02-01 00:00,A,1", {}, "carry no offset"),
        ("time,A\n2024-02-01 00:00Z,1\n2024-02-01 01:00,1", {}, "row 3, column 'time': has no offset"),
        (PJM + "01/02/2024 05:00,,A,1,1,1", {}, "--day-first"),
        ("Time (CET),A\n2024-02-01,1", {}, "carry no offset"),
        ("Time (hour ending),A\n2024-02-01 01:00,1", {}, "the beginning of each hour"),
        ("time,LMP,Congestion\n2024-02-01,1,2", {}, "no column 'location'"),
        ("time,A,A\n2024-02-01,1,2", {}, "comes twice"),
        ("time,A (ct/kWh)\n2024-02-01,1", {}, "must be in currency/MWh"),
        ("time,node,Price ($/kWh)\n2024-02-01,A,1", {}, "must be in currency/MWh"),
        ("time,A\n2024-02-01,inf", {}, "not finite"),
        ("time,A\n2024-02-01,1", {"timezone": "Eastern"}, "not a time zone"),
        ("A,B\n1,2", {}, "no header row"),
    ],
    ids=lambda value: value[-24:] if isinstance(value, str) else "",
)
def test_bad_prices(read, content, options, message):
    with pytest.raises(gtsp.InputError, match=message):
        read(content, **options)
