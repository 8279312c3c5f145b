import datetime as dt
import math
import zipfile

import openpyxl
import pandas as pd
import pytest

import pypsa_gtsp as gtsp
from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.io.tables import workbook

CLEAN = "name,source,sink,mw,price,active\nT1,7,007,1800.5,-15.25,True\nNA,NA,Zürich,20,,False\n"
GERMAN = "Name;From;To;MW;Price (€/MWh);Active\r\nT1;7,0;007;1.800,5;-15,25;Ja\r\nNA;NA;Zürich;20;;Nein\r\n"
EXPECTED = {
    "T1": {"source": "7", "sink": "007", "mw": 1800.5, "price": -15.25, "active": True},
    "NA": {"source": "NA", "sink": "Zürich", "mw": 20, "price": math.inf, "active": False},
}
SHEET = [
    ["name", "source", "sink", "mw", "price", "active"],
    ["T1", 7.0, "007", 1800.5, -15.25, True],
    ["NA", "NA", "Zürich", "20", None, "no"],
]
HEAD = "name,source,sink,mw,price\n"


def records(table):
    return table[list(EXPECTED["T1"])].to_dict("index")


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        GERMAN.encode("cp1252"),
        "sep=;\n" + GERMAN.replace("1.800,5", "1\xa0800,5"),
        CLEAN.replace(",", "\t").replace("\n", "\r"),
        CLEAN.replace(",", " | "),
        CLEAN.replace(",", ", ").replace("1800.5", '"1,800.50"').replace("-15.25", "($15.25)"),
        CLEAN.replace("T1,7,", "T1,7.0,").replace("ü", "u\u0308").replace("-15.25", "15.25-"),
        CLEAN.replace("1800.5", "1.8005E+03 MW").replace("-", "\u2212").replace("20,", "20,inf"),
        CLEAN.replace(
            "name,source,sink,mw,price", "Transaction ID,From Bus, TO ,Volume [MW],price_usd_per_mwh"
        ),
        "Trades, by source\n,,\n"
        + CLEAN.replace("\nNA", "\n\n,,,,,\n  \n# checked\nNA")
        + "Total,,,1820.5,,",
        CLEAN.replace("active\n", "active\n,,,MW,$/MWh,\n"),
        CLEAN.replace("\nNA", "\nname,source,sink,mw,price,active\nNA").replace("\n", ",\n"),
        CLEAN.replace("active", "active,Notes,#fee").replace("e\nNA", "e,new,1\nNA").replace("False", "N,,"),
        CLEAN.removeprefix("name"),
        {"Sheet": SHEET},
        {"Notes": [["Trades of May"]], "Data": [["Title"], [], *([None, *row] for row in SHEET)]},
        {"Bids": [["name", "bus", "mw", "price"]], "Transactions": SHEET},
    ],
    ids=lambda _: "",
)
def test_ordinary_files_read_as_the_clean_one(n, write, content):
    path = write(content)
    n.gtsp.read("Transaction", path)
    assert records(n.gtsp.table("Transaction")) == EXPECTED
    pd.testing.assert_frame_equal(gtsp.read_table("Transaction", path), n.gtsp.table("Transaction"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("T1,7,007,5\n", "no header row"),
        (
            HEAD + "A,7,8,5,1\n\nB,7,8,ten,1\nC,7,8,n/a,1",
            "rows 4, 5, column 'mw': 'ten', 'n/a' is not a number",
        ),
        (HEAD + "A,7,8,5,NaN", "row 2, column 'price': 'NaN' is not a number"),
        (
            HEAD + "A,7,8,-5,1\nB,7,9,5,1",
            r"(?s)row 2: .*'A': mw = -5.0 is negative.*row 3: .*sink '9' is not",
        ),
        (HEAD + "A,7,8,,1", "row 2: Transaction 'A': mw is required"),
        (HEAD + "A,7,8,1,200,15", "row 2: the cells do not match"),
        (HEAD + "A,7,8,5,1\nB,7,8,1", "row 3: the cells do not match"),
        (HEAD + 'A,7,8,5,"1\nB,7,8,5,1\n', "row 2: a quotation mark"),
        (HEAD + "A,7,8,5,1\nA,7,8,5,1", "rows 2, 3: duplicate name 'A'.*'block'"),
        (HEAD + ",7,8,5,1", "row 2, column 'name': is empty"),
        (HEAD + "#REF!,7,8,5,1", "error value"),
        (HEAD + "A,7,8,5 kW,1", "'5 kW' is in 'kW', but must be in MW"),
        (HEAD + 'A,7,8,5.5,"1,5"', "mixes decimal points .*'5.5' in row 2.*'1,5' in row 2"),
        (HEAD.replace("price", "Price (ct/kWh)") + "A,7,8,5,1", "must be in currency/MWh"),
        (HEAD.replace("price", "Price ¢") + "A,7,8,5,1", "must be in currency/MWh"),
        (HEAD.replace("mw", "volume_kw") + "A,7,8,5,1", "must be in MW"),
        (HEAD.replace("price", "prise") + "A,7,8,5,1", "column 'prise'.*Did you mean 'price'"),
        (HEAD.replace("price", "Willingness") + "A,7,8,5,1", "column 'Willingness'.*no such attribute"),
        (HEAD.replace("price", "from") + "A,7,8,5,7", "gives source, and so does column 'source'"),
        (HEAD.replace("price", "active") + "A,7,8,5,maybe", "neither yes nor no"),
        (HEAD.replace("price", "") + "A,7,8,5,1", "row 2, column 5: .*no header"),
        ({"S": [SHEET[0], ["A", 7, 8, 5, "=2*3"]]}, "sheet 'S', row 2, column 'price'.*formula"),
        ({"S": [SHEET[0][:4], ["A", 7, 8, 5, 1.5]]}, "row 2: the cells do not match"),
        (b"PK\x03\x04 cut off", "cannot be read as an xlsx"),
        (b"\xd0\xcf\x11\xe0", "Save it as xlsx or CSV"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_faults_are_named_and_change_nothing(n, write, content, message):
    path = write(content)
    with pytest.raises(gtsp.InputError, match=message) as error:
        n.gtsp.read("Transaction", path)
    assert str(path) in str(error.value)
    assert n.global_constraints.empty


@pytest.mark.parametrize(
    ("content", "named", "option", "attribute", "value"),
    [
        ("name;source;sink;mw\nF;a;b;1.250", "--decimal", {"decimal": ","}, "mw", 1250),
        ("name\tsource\tsink\tmw\nF\ta\tb\t1,250", "--decimal", {"decimal": ","}, "mw", 1.25),
        (
            "name,source,sink,mw,end\nF,a,b,1,01/02/24",
            "--day-first",
            {"day_first": True},
            "end",
            "2024-02-01",
        ),
        (
            "name,source,sink,mw,end\nF,a,b,1,1.2.2024",
            "--day-first",
            {"day_first": False},
            "end",
            "2024-01-02",
        ),
        (
            "name,source,sink,mw\nF,a,Омск,1".encode("cp1251"),
            "--encoding",
            {"encoding": "cp1251"},
            "sink",
            "Омск",
        ),
        (
            {k: [SHEET[0][:4], ["F", "a", k, 1]] for k in ("May", "June")},
            "--sheet",
            {"sheet": "june"},
            "sink",
            "June",
        ),
    ],
    ids=lambda _: "",
)
def test_an_option_settles_each_ambiguity(write, content, named, option, attribute, value):
    with pytest.raises(gtsp.InputError, match=named):
        gtsp.read_table("FTR", write(content))
    assert gtsp.read_table("FTR", write(content), **option).loc["F", attribute] == value


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [
        ("01/02/2024", "29/02/2024", ["2024-02-01", "2024-02-29"]),
        ("2/1/2024 0:00", "2/29/2024 0:00", ["2024-02-01", "2024-02-29"]),
        ("1-Feb-24", '"February 29, 2024"', ["2024-02-01", "2024-02-29"]),
        ("20240201", "2/29/2024 11:00 PM", ["2024-02-01", "2024-02-29T23:00:00"]),
        ("2024/02/01 06:00-05:00", "2024-02-29T00:00", ["2024-02-01T06:00:00-05:00", "2024-02-29T00:00:00"]),
    ],
)
def test_dates(write, start, end, expected):
    path = write(f"name,from,to,mw,Start Date,end,Time of Use\nF,a,b,1,{start},{end},On-Peak")
    assert gtsp.read_table("FTR", path).loc["F", ["start", "end", "time_of_use"]].tolist() == [
        *expected,
        "on_peak",
    ]


def test_a_name_that_the_network_has_stays_as_it_is(n, write):
    n.gtsp.read("Bid", write("name,bus,mw,price\n1.0,8.0,1,1\n1.1,7.0,1,1"))
    assert n.gtsp.table("Bid").bus.to_dict() == {"1.0": "8.0", "1.1": "7"}
    with pytest.raises(gtsp.InputError, match="row 2: Bid '1.1': duplicate name: it exists"):
        n.gtsp.read("Bid", write("name,bus,mw,price\n1.1,8,1,1"))


def test_an_unknown_column_of_text_is_left_out_with_a_warning(write):
    with pytest.warns(UserWarning, match="'Desk'") as caught:
        table = gtsp.read_table("Transaction", write("name,from,to,mw,Desk\nA,7,8,5,West"))
    assert (table.mw.tolist(), caught[0].filename) == ([5], __file__)


@pytest.mark.parametrize(
    "rows",
    [
        "name,bus,block,mw,price\nB,7,2,50,20\nB,,1,100,30.5\nC,8,,5,9",
        "name,bus,MW 1,Price 1 ($),mw2,price_2,mw3,price3,mw,price\nB,7,100,30.5,50,20,,,,\nC,8,,,,,,,5,9",
        "name,bus,blocks,mw,price\nB,7,100 MW @ $30.5; 50@20,,\nC,8,,5,9",
        'name;bus;blocks;mw;price\nB;7;"100@30,5; 50@20";;\nC;8;;5;9',
    ],
)
def test_blocks(write, rows):
    table = gtsp.read_table("Bid", write(rows))
    assert table.blocks.tolist() == [[(100, 30.5), (50, 20)], None]
    assert (table.bus.tolist(), table.mw["C"], table.price["C"]) == (["7", "8"], 5, 9)


@pytest.mark.parametrize(
    "rows",
    [
        "hub,bus,weight\nH,007,0.6\nH,7.0,0.4",
        "name,node,weights\nH,007,60%\nH,7,40%",
        "name,weights\nH,007: 0.6; 7: 0.4",
        """name;weights\nH;{"007": 0.6, "7": 0.4}""",
    ],
)
def test_hub_weights(n, write, rows):
    n.gtsp.read("Hub", write(rows))
    assert n.gtsp.table("Hub").weights.tolist() == [{"007": 0.6, "7": 0.4}]


def test_flowgate_members(n, write):
    n.gtsp.read("Flowgate", write("name,component,branch,coefficient,mw\nF,transformer,2,1,80\nF,,L,-0.5,"))
    assert n.gtsp.table("Flowgate").loc["F", ["branches", "mw"]].tolist() == [
        {("Transformer", "2"): 1, "L": -0.5},
        80,
    ]


@pytest.mark.parametrize(
    ("kind", "rows", "message"),
    [
        (
            "Flowgate",
            "name,branch,weight,mw\nF,a,1,80\nF,b,1,90",
            "rows 2, 3: 'F' has more than one value of mw",
        ),
        ("Hub", "name,bus,weight\nH,a,1\nH,b,", "lacks one of its two values"),
        ("Hub", "name,bus,weight\nH,a,1\nH,a,2", "names a member twice"),
        ("Hub", "name,bus,weight\nWest,a,1\nWEST,b,2", "rows 2, 3: 'West' and 'WEST' look like one name"),
        ("Flowgate", "name,branch,Share (%),mw\nF,a,60,80", "must be a plain number"),
        ("Hub", "name,bus\nH,a", "one of their weights"),
        ("Hub", "name;weights\nH;a:1,b:2", "is not a list such as"),
        ("Hub", "name;weights\nH;{'a': print(1)}", "plain names and numbers"),
        ("Bid", "name,bus,block,mw,price\nB,a,1,5,9\nB,a,1,5,8", "a number of its own"),
        ("Bid", "name,bus,block,mw,price\nB,a,1,5,8\nB,a,2,5,9", "rows 2, 3: .*not concave"),
        ("FTR", "name,from,to,mw,start,end\nF,a,b,1,13/1/2024,1/13/2024", "day first .* and the month first"),
        ("FTR", "name,from,to,mw,end\nF,a,b,1,45322", "serial number"),
        ("FTR", "name,from,to,mw,End (CET)\nF,a,b,1,2024-01-01", "column timezone"),
        ("FTR", "name,from,to,mw,price\nF,a,b,1,2", "FTR has no such attribute"),
    ],
)
def test_faults_of_other_kinds(write, kind, rows, message):
    with pytest.raises(gtsp.InputError, match=message):
        gtsp.read_table(kind, write(rows))


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_every_kind_reads_its_own_table(n, tmp_path, suffix):
    n.add("Generator", "007", bus="7", p_nom=5, committable=True)
    fresh, path = n.copy(), {"source": "H", "sink": "007", "mw": 1.234}
    n.gtsp.add("Hub", "H", weights={"NA": 1, "7": 2})
    n.gtsp.add("Flowgate", "G", branches={("Line", "2"): 1, "L": -1}, mw=5)
    n.gtsp.add("Bid", "007", bus="NA", blocks=[(1, 0.1 + 0.2), (2, 0.1)], owner="Ø, Ltd")
    n.gtsp.add("Transaction", "T", **path, all_or_nothing=True)
    n.gtsp.add("FTR", "F", **path, start="2024-02-01", end="2024-02-02T00:00", timezone="America/Chicago")
    n.gtsp.add("FTRBid", "B", **path, price=-2, hedge="obligation")
    n.gtsp.add("AdjustmentOffer", "A", bus="7", transaction="T", up_mw=3, up_price=4)
    n.gtsp.add("CapacityOffer", "C", branch="G", mw=1, price=2, direction="reverse")
    n.gtsp.add("BranchOffer", "O", branch=("Transformer", "2"), switchable=False)
    n.gtsp.add("PhaseShifter", "P", branch="L", mw=1, price=2, active=False)
    n.gtsp.add("Rating", "R", branch=("Transformer", "2"), emergency_mw=float("inf"))
    n.gtsp.add("Contingency", "S", branches=["L", ("Transformer", "2")], pickup="7")
    n.gtsp.add("PlannedOutage", "W", branch="L", start="2024-02-01", out=0)
    n.gtsp.add("Zone", "Z", buses=["NA", "007"])
    n.gtsp.add("Zone", "7", weights={"7": 1})
    n.gtsp.add("Border", "B", zone0="Z", zone1="7", mw=3)
    n.gtsp.add("Reserve", "7", mw=3, shortage_price=9)
    n.gtsp.add(
        "Reserve", "R", mw=3, shortage_blocks=[(1, 2), (3, 4)], counts_towards="7", buses=["NA", "007"]
    )
    n.gtsp.add("ReserveOffer", "O", reserve="7", unit=("Bid", n.gtsp.table("Bid").index[0]), price=2)
    n.gtsp.add("Commitment", "C", unit="007", status=1, start_up_costs=[(1, 2.5), (3, 4)], fast_start=True)
    n.gtsp.add("VirtualBid", "V", source="H", mw=2, price=-3)
    for kind in KINDS:
        table, file = n.gtsp.table(kind), tmp_path / f"{kind}.{suffix}"
        table.to_csv(file) if suffix == "csv" else table.to_excel(file)
        fresh.gtsp.read(kind, file)
        assert len(table) == 1 + (kind in ("Zone", "Reserve"))
        pd.testing.assert_frame_equal(fresh.gtsp.table(kind), table, check_exact=True)


def test_what_only_a_workbook_holds(write):
    rows = [["name", "from", "to", "mw", "premium", "end"], ["A", 7, 8, 1.234, "2,5", dt.date(2024, 2, 1)]]
    path = write({"S": [*rows, ["B", 7, 8, 1]]})
    book = openpyxl.load_workbook(path)
    book.active["B2"].number_format = "000"
    book.active.merge_cells("E2:E3")
    book.save(path)
    table = gtsp.read_table("FTR", path)
    assert table[["source", "mw", "premium", "end"]].to_numpy().tolist() == [
        ["007", 1.234, 2.5, "2024-02-01"],
        ["7", 1, 2.5, None],
    ]


def test_a_formula_gives_its_stored_result(write, tmp_path):
    path, saved = write({"S": [SHEET[0], ["A", 7, 8, "=2*3"]]}), tmp_path / "saved.xlsx"
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(saved, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<v />", b"<v>6</v>").replace(b"<v></v>", b"<v>6</v>"))
    assert gtsp.read_table("Transaction", saved).mw.tolist() == [6]


def test_size_limits(write, tmp_path, monkeypatch):
    with (tmp_path / "big.m").open("wb") as file:
        file.truncate(3 * 2**30)
    for read in (gtsp.read_matpower, lambda path: gtsp.read_table("Bid", path)):
        with pytest.raises(gtsp.InputError, match="3.0 GiB, above the limit of 2 GiB"):
            read(tmp_path / "big.m")
    monkeypatch.setattr(workbook, "MOST_UNPACKED_BYTES", 1000)
    with pytest.raises(gtsp.InputError, match="unpacks to"):
        gtsp.read_table("Transaction", write({"S": SHEET}))
    for path, message in ((tmp_path, "is not a file"), (tmp_path / "none.csv", "cannot be read")):
        with pytest.raises(gtsp.InputError, match=message):
            gtsp.read_table("Bid", path)


ERCOT = (
    "CRR_ID,OriginalCRR_ID,AccountHolder,HedgeType,BidType,CRRType,Source,Sink,StartDate,EndDate,"
    "TimeOfUse,Bid24Hour,MW,ShadowPricePerMWH\n"
    "11,,XA,OBL,BUY,PREAWARD,HB_A,LZ_B,02/01/2024,02/03/2024,PeakWD,No,12.5,-0.25\n"
    "12,9,XB,OPT,SELL,STANDARD,LZ_B,HB_A,02/01/2024,02/03/2024,Off-peak,Yes,3,1.125\n"
    "12,9,XB,OPT,SELL,STANDARD,LZ_B,HB_A,02/01/2024,02/03/2024,PeakWE,Yes,3,2\n"
)


def test_ercot_auction_results(write):
    table = gtsp.read_table("FTR", write(ERCOT), day_first=True)
    assert table[["owner", "hedge", "side", "source", "time_of_use", "mw", "premium"]].T.to_dict("list") == {
        "11": ["XA", "obligation", "buy", "HB_A", "peak_weekday", 12.5, -0.25],
        "12": ["XB", "option", "sell", "LZ_B", "night", 3, 1.125],
        "12#2": ["XB", "option", "sell", "LZ_B", "peak_weekend", 3, 2],
    }
    assert {*zip(table.start, table.end, table.timezone, strict=True)} == {
        ("2024-02-01", "2024-02-03", "America/Chicago")
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("OBL", "FGR", "row 2, column 'HedgeType': 'FGR' is not one of obligation, option"),
        ("BidType", "Type", "lacks its columns BidType"),
        ("PeakWD", "", "row 2, column 'TimeOfUse': is empty"),
    ],
)
def test_bad_ercot_results(write, old, new, message):
    with pytest.raises(gtsp.InputError, match=message):
        gtsp.read_table("FTR", write(ERCOT.replace(old, new)))
