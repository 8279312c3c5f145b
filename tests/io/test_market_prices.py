"""Each market's prices as they are published and downloaded. All numbers are made up."""

import io
import zipfile

import pandas as pd
import pytest

import pypsa_gtsp as gtsp
from pypsa_gtsp.io.tables import finding, workbook
from tests.io.test_prices import CAISO, ERCOT, GRIDSTATUS, NAN, NYISO, assert_prices

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def miso(title="Day Ahead Market ExPost LMPs", day="07/01/2024", hours=24):
    rows = {"A,Hub,LMP": "20", "A,Hub,MCC": "-.5", "A,Hub,MLC": ".5", "B,Hub,MLC": "0"}
    lines = [f"{label}{f',{value}' * hours}" for label, value in rows.items()]
    lines += [
        f"B,Hub,{part}," + ",".join(str(base + h) for h in range(hours))
        for part, base in (("LMP", 20), ("MCC", 0))
    ]
    header = "Node,Type,Value" + "".join(f",HE {h + 1}" for h in range(hours))
    return "\n".join([title, day, "", ",,,All Hours-Ending are Eastern Standard Time (EST)", header, *lines])


ISONE = (
    '"C","Day-Ahead Energy Market Hourly LMP Report"\n'
    '"H","Date","Hour Ending","Location ID","Location Name","Location Type","Locational Marginal Price",'
    '"Energy Component","Congestion Component","Marginal Loss Component"\n'
    '"H","Date","HE","String","String","String","Number","Number","Number","Number"\n'
    + "".join(
        f'"D","11/03/2024","{hour}","1","A","HUB",{20 + k},20,{k},0\n'
        for hour, k in {"01": 0, "02X": 2, "02": 1, "03": 3}.items()
    )
    + '"T","4 lines"\n'
)
ENTSOE = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|A"\n'


def spans(day, *prices):
    return "".join(f'"{day} {h:02}:00 - {day} {h + 1:02}:00","{price}","EUR"\n' for h, price in prices)


@pytest.mark.parametrize("at_once", [False, True])
@pytest.mark.parametrize(
    ("content", "start", "expected"),
    [
        (miso(), "2024-07-01 05:00", {"A": [-0.5] * 24, "B": range(24)}),
        (ISONE, "2024-11-03 04:00", {"A": range(4)}),
        (
            "Interval,GMTIntervalEnd,Settlement Location,Pnode,LMP,MLC,MCC,MEC\n"
            "02/01/2024 01:00:00,02/01/2024 07:00:00,A,P,23,0,3,20",
            "2024-02-01 06:00",
            {"A": [3]},
        ),
        (
            "INTERVAL,GMTINTERVALEND,BAA,SETTLEMENT_LOCATION,PNODE,LMP,MLC,MCC,MEC\n"
            "2/1/2024 1:00,2/1/2024 7:00,SPP,A,P,23,0,3,20",
            "2024-02-01 06:00",
            {"A": [3]},
        ),
        (
            ENTSOE + spans("01.02.2024", (0, "50.10"), (1, "-"), (2, "n/e")),
            "2024-01-31 23:00",
            {"A": [50.1, NAN, NAN]},
        ),
        (ENTSOE + spans("31.03.2024", (1, 1), (2, ""), (3, 2)), "2024-03-31 00:00", {"A": [1, 2]}),
        (
            ENTSOE + spans("27.10.2024", (1, 1), (2, 2), (2, 3), (3, 4)),
            "2024-10-26 23:00",
            {"A": [1, 2, 3, 4]},
        ),
        (ENTSOE.replace("CET/CEST", "UTC") + spans("01.02.2024", (0, 1)), "2024-02-01", {"A": [1]}),
        (
            "Eastern Date Hour,Eastern Date Hour Time Zone,Zone Name,Zone PTID,DAM Zonal LBMP,"
            "DAM Zonal Losses,"
            "DAM Zonal Congestion\n11/3/24 1:00,EST,A,1,31,1,-10\n11/3/24 1:00,EDT,A,1,25,1,-4",
            "2024-11-03 05:00",
            {"A": [4, 10]},
        ),
        (
            "datetime_beginning_ept,pnode_name,total_lmp_da,congestion_price_da\n2/1/2024 12:00:00 AM,A,23,3",
            "2024-02-01 05:00",
            {"A": [3]},
        ),
        (
            "DeliveryDate,HourEnding,BusName,LMP,DSTFlag\n11/13/2025,01:00,A,20,N",
            "2025-11-13 06:00",
            {"A": [20]},
        ),
        (
            "Interval Start,Market,Location Id,Location Name,LMP,Energy,Congestion,Loss\n"
            "2024-02-01 00:00-05:00,DAY_AHEAD_HOURLY,1,A,23,20,3,0",
            "2024-02-01 05:00",
            {"A": [3]},
        ),
        (ENTSOE + spans("01.02.2024", (0, 1)).replace("-", "\u2013"), "2024-01-31 23:00", {"A": [1]}),
        ('"time,""A"""\n"2024-02-13 00:00,""20"""', "2024-02-13", {"A": [20]}),
        ("x,time,location,price\n,2024-02-13 00:00,A,20\nTotal,,,20", "2024-02-13", {"A": [20]}),
        (
            "time,location id,location,price\n2024-02-13,1,A B,2\n2024-02-13 01:00,1,A\xa0B,3",
            "2024-02-13",
            {"A B": [2, 3]},
        ),
        ("time,location,price\n,,$/MWh\n2024-02-13 00:00,A,20\nTotal,,20", "2024-02-13", {"A": [20]}),
        ("time,A\n,[EUR/MWh]\n2024-02-13 00:00,20\nSum,20", "2024-02-13", {"A": [20]}),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_published_layouts(write, monkeypatch, at_once, content, start, expected):
    if at_once:
        monkeypatch.setattr(finding, "_LARGE_BYTES", 0)
    assert_prices(gtsp.read_prices(write(content)), start, **expected)


def test_miso_energy_is_what_the_other_parts_leave(write):
    assert (gtsp.read_prices(write(miso()), component="energy") == 20).all(axis=None)


def gridstatus(*rows, market="DAY_AHEAD_HOURLY"):
    return GRIDSTATUS + "".join(f",2023-02-01 0{hour}:00Z,,{market},{row}\n" for hour, row in rows)


@pytest.mark.parametrize(
    "content",
    [
        gridstatus((0, "A,20.01,20,-0.01,0"), (0, "B,31,20,-10,1")),
        "time,node,lmp,congestion,loss\n2023-02-01,A,20.01,-0.01,0\n2023-02-01,B,31,-10,1",
    ],
    ids=["with energy", "without"],
)
def test_a_reversed_sign_of_congestion_is_mended_aloud(write, content):
    with pytest.warns(UserWarning, match="has been reversed"):
        assert_prices(gtsp.read_prices(write(content)), "2023-02-01", A=[0.01], B=[10])


def test_components_that_do_not_add_up(write):
    with pytest.warns(UserWarning, match="do not add up to 1 of its prices, first at B"):
        prices = gtsp.read_prices(write(gridstatus((0, "A,23.05,20,3,0"), (0, "B,40,20,10,1"))))
    assert_prices(prices, "2023-02-01", A=[3], B=[10])
    parts = {"LMP": 30, "MCE": 20, "MCC": 3, "MCL": 1, "MGHG": 6}
    rows = [f"2024-02-01T17:00:00-00:00,,A,{part},{value}\n" for part, value in parts.items()]
    assert gtsp.read_prices(write(CAISO + "".join(rows))).A.item() == 3
    with pytest.warns(UserWarning, match="do not add up"):
        gtsp.read_prices(write(CAISO + "".join(rows[:-1])))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gridstatus((0, "A,31,20,-10,1"), (1, "A,31,20,10,1")), "reversed at A for 2023-02-01 00:00"),
        (gridstatus((0, "A,20,20,0,0"), market="REAL_TIME_HOURLY"), "is a real-time file"),
        ("datetime_beginning_utc,pnode_name,total_lmp_rt\n2/1/2024 5:00:00 AM,A,23", "is a real-time file"),
        (
            "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName\n02/01/2024,1,1,A",
            "real-time file",
        ),
        (miso("Real Time Market LMPs"), "is a real-time file"),
        (ISONE.replace("Day-Ahead", "Real-Time"), "is a real-time file"),
        (miso(day=""), "needs its day"),
        (miso(hours=23), "HE 1 to HE 24"),
        (miso().replace("-.5", "x", 1), "row 7, column 'HE 1 to HE 24': 'x' is not a number"),
        (ISONE.replace('"03"', '"03X"'), "marked as a repeated hour"),
        (ENTSOE + spans("31.03.2024", (2, 5)), "skip this hour"),
        (ENTSOE + '"01.02.2024 00:00 - 01.02.2024 00:05","5","EUR"', "or quarter hour"),
        (ENTSOE.replace("CET/CEST", "MSK") + spans("01.02.2024", (0, 1)), "Pass it as timezone"),
        ("time,location,price\n,,$/kWh\n2024-02-13 00:00,A,20", "must be in currency/MWh"),
        ("time,A\nCET,$/MWh\n2024-02-13 00:00,20", "'CET' is not a date"),
        ("x,y\n1,2", "ERCOT, PJM, CAISO, NYISO, MISO, SPP, ISO-NE, ENTSO-E"),
    ],
    ids=lambda value: value[:16],
)
def test_refusals(write, content, message):
    with pytest.raises(gtsp.InputError, match=message):
        gtsp.read_prices(write(content))


def test_files_that_only_their_name_or_currency_tells_apart(write):
    with pytest.raises(gtsp.InputError, match="real-time file, as its name shows"):
        gtsp.read_prices(write(NYISO + "02/01/2024 00:00,A,1,1,1,1", "20240201rtlbmp_zone.csv"))
    euros = ENTSOE + spans("01.02.2024", (0, 1))
    with pytest.raises(gtsp.InputError, match="one currency"):
        gtsp.read_prices([write(euros), write(euros.replace("EUR", "GBP").replace("|A", "|B"), "b.csv")])


def test_a_market_gives_a_plain_table_its_clock_and_price(write):
    path = write("Date,Hour Ending,Node,LMP,Congestion\n2024-07-01,1,A,23,3")
    assert_prices(gtsp.read_prices(path, market="miso"), "2024-07-01 05:00", A=[3])
    assert_prices(gtsp.read_prices(path, market="ISO-NE"), "2024-07-01 04:00", A=[3])
    assert_prices(gtsp.read_prices(path, market="ercot", timezone="UTC"), "2024-07-01", A=[23])
    with pytest.warns(UserWarning, match="read as MISO's file"):
        gtsp.read_prices(write(miso()), market="pjm")
    with pytest.raises(gtsp.InputError, match="Did you mean 'ercot'"):
        gtsp.read_prices(path, market="erkot")


def hour(ending):
    return f"{ERCOT}02/01/2024,{ending:02}:00,A,{ending},N\n"


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def test_downloads_as_they_come(write, tmp_path, monkeypatch):
    monkeypatch.setattr(finding, "_LARGE_BYTES", 0)
    sheets = {
        name: [line.split(",") for line in text.splitlines()]
        for name, text in {"Jan": hour(3), "Feb": hour(4), "Mar": ERCOT, "Notes": "by,hand"}.items()
    }
    (tmp_path / "month").mkdir()
    book = write(sheets)
    members = {
        "../up.csv": hour(1),
        "day.zip": zipped({"a.csv": hour(2)}),
        "year.xlsx": book.read_bytes(),
        "__MACOSX/._a.csv": "\0",
    }
    write(zipped(members), "month/a.zip")
    write(hour(5), "month/b.csv")
    before = set(tmp_path.rglob("*"))
    for path in (tmp_path / "month", tmp_path / "m*" / "?.*"):
        assert_prices(gtsp.read_prices(path), "2024-02-01 06:00", A=[1, 2, 3, 4, 5])
    assert set(tmp_path.rglob("*")) == before
    assert_prices(gtsp.read_prices(book, sheet="feb"), "2024-02-01 09:00", A=[4])
    with pytest.warns(UserWarning, match="not a.xml"):
        gtsp.read_prices(write(zipped({"a.csv": hour(1), "a.xml": ""}), "both.zip"))
    with pytest.raises(gtsp.InputError, match="no file matches"):
        gtsp.read_prices(tmp_path / "*.tsv")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a.csv": "0" * 6000}), "above the limit"),
        (zipped({f"{k}.zip": zipped({"a.csv": "0" * 3000}) for k in "ab"}), "above the limit"),
        (zipped({"a.zip": zipped({"a.zip": zipped({"a.zip": zipped({"a.csv": ""})})})}), "nested"),
        (zipped({"a.xml": ""}), "holds no CSV.*only a.xml"),
        (zipped({"a.csv": hour(1)}, zipfile.ZIP_BZIP2), "unusual method"),
        (zipped({"a.csv": hour(1)}, zipfile.ZIP_STORED).replace(b",A,1,", b",A,7,"), "Bad CRC"),
        (zipped({"a.csv": hour(1)})[:60], "cannot be read"),
        (zipped({"a.csv": hour(25)}), "member 'a.csv', row 2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_zips(write, monkeypatch, content, message):
    monkeypatch.setattr(workbook, "MOST_UNPACKED_BYTES", 5000)
    with pytest.raises(gtsp.InputError, match=message):
        gtsp.read_prices(write(content, "a.zip"))


def test_caiso_packs_a_file_for_each_component(write):
    parts = {"LMP": 23, "MCC": 3, "MCE": 20}
    members = {f"{part}.csv": f"{CAISO}2024-02-01T17:00:00-00:00,,A,{part},{v}" for part, v in parts.items()}
    path = write(zipped(members), "oasis.zip")
    assert_prices(gtsp.read_prices(path), "2024-02-01 17:00", A=[3])
    with pytest.raises(gtsp.InputError, match="no row of MCL"):
        gtsp.read_prices(path, component="loss")


def test_a_market_moves_local_hours_but_not_our_own_snapshots(write, n):
    prices = gtsp.read_prices(write(hour(1)))
    with pytest.warns(UserWarning, match="snapshots are read as UTC"):
        assert_prices(gtsp.read_prices(write(prices.to_csv()), market="ercot"), "2024-02-01 06:00", A=[1])
    series = write("Date,HE,T\n2024-01-31,19,5\n2024-01-31,20,7\n2024-02-01,1,0\n2024-02-01,2,0", "mw.csv")
    n.gtsp.read("FTR", write("name,source,sink\nT,7,NA"), series={"mw": series}, market="ercot")
    assert n.gtsp.series("FTR", "mw")["T"].tolist() == [5, 7]


def test_a_zip_gives_the_auction_results_among_its_tables(write):
    awards = (
        "CRR_ID,AccountHolder,HedgeType,BidType,Source,Sink,StartDate,EndDate,TimeOfUse,MW,ShadowPricePerMWH\n"
        ""
        "1,X,OBL,BUY,A,B,02/01/2024,02/29/2024,PeakWD,10,1\n"
    )
    members = {"bids.csv": "Source,Sink,MW\nA,B,99", "results.csv": awards, "limits.csv": "x,y\n1,2"}
    with pytest.warns(UserWarning, match="'results.csv': is the only one"):
        assert gtsp.read_table("FTR", write(zipped(members), "a.zip")).mw.to_dict() == {"1": 10}
    with pytest.raises(gtsp.InputError, match="each could be the table"):
        gtsp.read_table("FTR", write(zipped({"a.csv": awards, "b.csv": awards}), "a.zip"))


def test_a_series_may_have_units_and_totals(write, n):
    table, rows = write("name,source,sink\nT,7,NA"), "2024-02-01 00:00,5\n2024-02-01 01:00,7\nTotal,12"
    with pytest.raises(gtsp.InputError, match="must be in MW"):
        n.gtsp.read("Transaction", table, series={"mw": write(f"snapshot,T\n,kW\n{rows}", "mw.csv")})
    n.gtsp.read("Transaction", table, series={"mw": write(f"snapshot,T\n,MW\n{rows}", "mw.csv")})
    pd.testing.assert_series_equal(
        n.gtsp.series("Transaction", "mw")["T"], pd.Series([5.0, 7], n.snapshots), check_names=False
    )
