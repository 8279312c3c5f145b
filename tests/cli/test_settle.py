"""`ftr settle` on the week from Monday 5 February 2024, in which B is 1 above A: payoffs count hours."""

import json
import warnings
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import pypsa_gtsp as gtsp
from pypsa_gtsp.cli import main, output
from pypsa_gtsp.io import results

WEEK = pd.date_range("2024-02-05", periods=168, freq="h")
CHICAGO = "--timezone America/Chicago"
ERCOT = (
    "CRR_ID,AccountHolder,HedgeType,BidType,Source,Sink,StartDate,EndDate,TimeOfUse,MW,ShadowPricePerMWH\n"
)
PJM = (
    "FTRID,Class Type,Period Type,Participant,Source Node,Source PNODEID,Sink Node,Sink PNODEID,Trade Type,"
    "Hedge Type,Cleared MW,Obligation MCP,Option MCP\n"
)
ISONE = (
    '"C","Results"\n"H","Auction Name","Customer ID","Customer Name","Source Location Name",'
    '"Sink Location Name","Buy/Sell","ClassType","Award FTR MW","Award FTR Price"\n'
    '"H"'
    + ',"String"' * 9
    + '\n"D","2024 FEB",1,"Acme","A","LD.B    13.8","BUY","ONPEAK",5,672\n"T","1 line"'
)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [(f"{t:%Y-%m-%d}", f"{t.hour + 1}:00", at, 20 + k) for t in WEEK for k, at in enumerate("AB")]
    prices = pd.DataFrame(
        rows, columns=["DeliveryDate", "HourEnding", "SettlementPoint", "SettlementPointPrice"]
    )
    prices.to_csv("ercot.csv", index=False)
    prices.set_axis(["Date", "Hour Ending", "Location", "Price"], axis=1).to_csv("plain.csv", index=False)
    Path("all.csv").write_text("name,source,sink,mw\nR,A,B,1")
    Path("crr.csv").write_text(
        ERCOT + "1,ME,OBL,BUY,A,B,02/05/2024,02/11/2024,PeakWD,1,0.25\n"
        "2,YOU,OPT,BUY,A,B,02/05/2024,02/11/2024,Off-peak,2,0\n"
    )
    return prices


@pytest.fixture
def settle(capsys):
    """Return the payoff, or None after exit status 2, and what was said beside it."""

    def run(words):
        with warnings.catch_warnings(action="always"), pytest.raises(SystemExit) as ended:
            main(["ftr", "settle", "--json", *words.split()])
        said = capsys.readouterr()
        assert ended.value.code in (0, 2)
        return (None if ended.value.code else json.loads(said.out)["payoff"]), said.err

    return run


def right(column, cell):
    Path("right.csv").write_text(f'Name,Source,Sink,MW,{column}\nR,A,B,1,"{cell}"')
    return "--ftrs right.csv"


@pytest.mark.parametrize(
    ("market", "word", "hours"),
    [
        ("ercot", "Off-peak", 56),
        ("ercot", "PeakWD", 80),
        ("ercot", "PeakWE", 32),
        ("pjm", "OffPeak", 88),
        ("pjm", "WkndOnPeak", 32),
        ("pjm", "DailyOffPeak", 56),
        ("nyiso", "24H", 168),
        ("caiso", "On-peak", 96),
        ("caiso", "OFF", 72),
        ("miso", "Peak", 80),
        ("spp", "not mon - sat he 7-22", 72),
    ],
)
def test_each_markets_classes(settle, market, word, hours):
    assert settle(f"{right('Class', word)} --prices plain.csv --market {market}") == (hours, "")


@pytest.mark.parametrize(
    ("column", "cell", "options", "payoff", "said"),
    [
        ("TOU", "Off-peak", CHICAGO, 88, "the prices are ERCOT's"),
        ("TOU", "off_peak", "--market ercot", 88, "not ERCOT's meaning"),
        ("Class Type", "WkndOnPeak", CHICAGO, 32, ""),
        ("Class", "Peak", CHICAGO, None, "--market"),
        ("Class", "On-peak", "--market spp", None, "not a known time-of-use class of SPP"),
        ("Month", "JAN 2024", CHICAGO, None, "looks like a time-of-use class or a term"),
        ("Expiry Date", "2024-02-06", CHICAGO, None, "looks like a time-of-use class or a term"),
        ("Hours", "5x16", CHICAGO, None, "looks like a time-of-use class or a term"),
        ("Contract", "Q1 2024", CHICAGO, None, "looks like a time-of-use class or a term"),
        ("Contract", "Jan-24", CHICAGO, None, "looks like a time-of-use class or a term"),
        ("Product", "PeakWD", CHICAGO, None, "looks like a time-of-use class or a term"),
        ("#Month", "FEB", f"{CHICAGO} --term 2024-02-05/2024-02-06", 48, ""),
    ],
)
def test_no_class_or_term_is_guessed(settle, column, cell, options, payoff, said):
    found, text = settle(f"{right(column, cell)} --prices ercot.csv {options}")
    assert found == payoff
    assert said in text if said else not text


def test_local_hours_are_not_taken_as_utc(settle):
    payoff, said = settle("--ftrs crr.csv --prices plain.csv")
    assert payoff is None
    assert "name no zone, but the rights are in America/Chicago" in said
    assert settle(f"--ftrs crr.csv --prices plain.csv {CHICAGO}") == (80 + 2 * 56, "")
    pd.DataFrame({"A": 0, "B": 1}, WEEK.rename("time")).to_csv("stamps.csv")
    assert "taken as UTC" in settle(f"{right('timezone', 'America/Chicago')} --prices stamps.csv")[1]


def test_several_paths_and_sheets(settle, files):
    files[:48].to_csv("1.csv", index=False)
    files[48:96].to_csv("2.csv", index=False)
    assert (
        settle("--prices 1.csv 2.csv --ftrs all.csv") == settle("--ftrs=all.csv --prices ?.csv") == (48, "")
    )
    pd.read_csv("all.csv").to_excel("all.xlsx", index=False)
    with pd.ExcelWriter("year.xlsx") as book:
        files[:48].to_excel(book, sheet_name="Jan", index=False)
        files[48:96].to_excel(book, sheet_name="Feb", index=False)
    both = "--ftrs all.xlsx --prices year.xlsx"
    assert settle(both) == (48, "")
    assert settle(f"{both} --prices-sheet Feb --ftrs-sheet Sheet1") == (24, "")
    assert settle(f"{both} --sheet Feb")[0] == 24
    assert settle("--ftrs all.xlsx --prices 1.csv --sheet Feb")[0] is None


def test_one_owner_among_rights_at_unknown_points(settle):
    Path("far.csv").write_text(ERCOT + "3,FAR,OBL,BUY,X,B,02/05/2024,02/11/2024,PeakWD,1,0")
    assert settle("--ftrs crr.csv far.csv --prices ercot.csv --owner ME") == (80, "")
    assert "Did you mean 'ME'" in settle("--ftrs crr.csv --prices ercot.csv --owner me")[1]


def test_hourly_payoffs_beyond_a_spreadsheet(settle, monkeypatch):
    monkeypatch.setattr(output, "SPREADSHEET_ROWS", 300)
    monkeypatch.setattr(results, "_ROWS_AT_ONCE", 36)
    command = "--ftrs crr.csv --prices ercot.csv --out o"
    assert "336 rows, but a spreadsheet opens 300. --no-hourly" in settle(command)[1]
    hourly = pd.read_csv("o/result-payoff.csv")
    assert (len(hourly), hourly.payoff.sum()) == (336, 192)
    assert settle(f"{command} --no-hourly") == (192, "")
    assert sorted(path.name for path in Path("o").glob("*.csv")) == ["owners.csv", "result.csv"]
    assert pd.read_csv("o/owners.csv").to_numpy().tolist() == [["ME", 80, 20, 60], ["YOU", 112, 0, 112]]
    assert "Owners" in Path("o/report.html").read_text("utf-8")
    assert gtsp.ftrs_by_owner(xr.load_dataset("o/result.nc")).net.values.tolist() == [60, 112]


@pytest.mark.parametrize(("name", "after_a_result"), [("report.html", False), ("result.nc", True)])
def test_out_keeps_what_it_did_not_write(settle, name, after_a_result):
    command = "--ftrs all.csv --prices ercot.csv --no-hourly --out ."
    if after_a_result:
        settle(command)
    Path(name).write_text("mine")
    assert f"would replace {name}" in settle(command)[1]
    assert Path(name).read_text() == "mine"


def test_out_replaces_a_result_of_the_first_release(settle):
    Path("result.nc").write_text("old")
    Path(".pypsa-gtsp").write_text("result.nc")
    assert settle("--ftrs all.csv --prices ercot.csv --no-hourly --out .") == (168, "")
    assert xr.load_dataset("result.nc").total_payoff.item() == 168


def test_our_own_table_reads_back():
    names = ["=1+1", "-z", "'=x", "'plain", "-5", "7.0", "#N/A", " a", "007"]
    table = pd.DataFrame({"name": names, "source": "@A", "sink": "+B", "mw": 1.25, "time_of_use": "HE1-7,24"})
    results.write_result(xr.Dataset(), Path("o"), tables={"ftrs": table.copy()})
    read = gtsp.read_table("FTR", "o/ftrs.csv").reset_index()
    assert read[list(table)].to_numpy().tolist() == table.to_numpy().tolist()


def read(content, **options):
    Path("awards.csv").write_text(content)
    return gtsp.read_table("FTR", "awards.csv", **options)


def test_pjm_prices_are_per_mw_of_each_period():
    # February 2024 has 8 days of weekend. March has 31 nights of 8 hours, less the one that clocks skip.
    rows = (
        "1,WkndOnPeak,FEB,X,A,1,B,2,Buy,Obligation,5,128,150\n2,DailyOffPeak,MAR,X,A,1,B,2,Sell,Option,2,,494"
    )
    table = read(PJM + rows, term=("2023-06", "2024-05"))
    assert table[["start", "end", "hedge", "side", "mw", "premium"]].to_numpy().tolist() == [
        ["2024-02-01", "2024-02-29", "obligation", "buy", 5, 1],
        ["2024-03-01", "2024-03-31", "option", "sell", 2, 2],
    ]
    assert read(PJM + "1,24H,All,X,A,1,B,2,SelfScheduled,Obligation,5,8784,", term="2024").premium.item() == 1
    for content, term, message in [
        (rows, None, "--term"),
        (rows, "2024-02", "'MAR' must match exactly one whole month"),
        (rows, "02/2024", "must be like"),
        (rows.replace("MAR", "Q4"), "2024", "'Q4' is not a month"),
        (rows.replace("494", ""), "2024", "row 3, column 'Option MCP': has no price"),
    ]:
        with pytest.raises(gtsp.InputError, match=message):
            read(PJM + content, term=term)


def test_isone_awards_settle_whatever_their_spaces():
    prices = pd.DataFrame({"A": 0, "LD.B 13.8": 3}, pd.date_range("2024-02-01", "2024-03-02", freq="h"))
    settled = gtsp.settle_ftrs(read(ISONE, term="2024-02"), prices)
    assert (settled.total_payoff.item(), settled.total_premium.item()) == (5 * 21 * 16 * 3, 5 * 672)
    with pytest.raises(gtsp.InputError, match="'2024 FEB' must match exactly one"):
        read(ISONE, term="2025-02")


@pytest.mark.parametrize(
    ("written", "kept", "hours"),
    [
        # Thursday is Independence Day, which counts as a Sunday.
        ("mon-sat he07-22", "Mon-Sat HE7-22", 5 * 16),
        ("Sun", "Sun", 2 * 24),
        ("Sat-Mon,Wed HE23-2,12", "Mon,Wed,Sat-Sun HE1-2,12,23-24", 5 * 5),
        ("not HE1", "not HE1", 7 * 23),
    ],
)
def test_any_days_and_hours(written, kept, hours):
    prices = pd.DataFrame({"A": 0, "B": 1}, pd.date_range("2024-07-01", periods=168, freq="h"))
    rights = pd.DataFrame({"source": "A", "sink": "B", "mw": 1, "time_of_use": written}, ["R"])
    settled = gtsp.settle_ftrs(rights, prices)
    assert (settled.time_of_use.item(), settled.hours.item()) == (kept, hours)


@pytest.mark.parametrize("written", ["HE0-6", "HE7-25", "Mon-Wed-Fri", "not HE1-24", "not", "7-22", 7])
def test_what_is_no_class(written):
    with pytest.raises(gtsp.InputError, match="time_of_use"):
        gtsp.examples.two_bus().gtsp.add("FTR", "R", source="A", sink="B", mw=1, time_of_use=written)
