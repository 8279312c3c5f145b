"""However a file is spelled or damaged, a reader gives the right result or an InputError."""

import contextlib
import csv
import datetime as dt
import io
import json
from decimal import Decimal
from functools import partial
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import pypsa_gtsp as gtsp
from tests.io import test_prices, test_tables
from tests.io.test_matpower import write_case
from tests.io.test_pandapower import DATA

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def examples(count):
    return settings(max_examples=count, suppress_health_check=list(HealthCheck))


NAMES = st.sampled_from(
    ["007", "NA", "7", "1e5", "Zürich", "a;b", 'x "y", z', "None", "Total", "mw", "=A1", "#1"]
)
NUMBERS = st.builds(
    lambda whole, places: Decimal(whole).scaleb(-places), st.integers(0, 10**7), st.integers(0, 4)
)
RIGHTS = st.lists(
    st.tuples(NAMES, NAMES, NAMES, NUMBERS, NUMBERS, st.dates(dt.date(2001, 1, 1), dt.date(2060, 1, 1))),
    min_size=1,
    max_size=3,
    unique_by=lambda right: right[0],
)
CITIES = ("Chicago", "New_York")
# Separator, decimal mark and thousands separator.
LOCALES = st.sampled_from([",.", ",.,", ";,", ";,.", ";,\xa0", ";.'", "\t.,", "\t,."])
DATES = st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y", "%m/%d/%Y 00:00"])


def spelled(number, locale):
    return f"{number:,f}".translate({ord("."): locale[1], ord(","): locale[2:]})


def as_text(rows, separator):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(rows)
    return text.getvalue()


@examples(150)
@given(RIGHTS, LOCALES, DATES, st.sampled_from(["utf-8", "utf-16", "cp1252"]), st.permutations(range(6)))
@pytest.mark.thorough
def test_any_spelling_of_a_table(write, rights, locale, dates, encoding, order):
    rows = [["Name", "From", "To", "MW", "Premium ($/MWh)", "End"]] + [
        [*names, spelled(mw, locale), spelled(-premium, locale), end.strftime(dates)]
        for *names, mw, premium, end in rights
    ]
    path = write(
        as_text([["Rights"], *([row[k] for k in order] for row in rows)], locale[0]), encoding=encoding
    )
    try:
        table = gtsp.read_table("FTR", path)
    except gtsp.InputError as error:
        assert "--decimal" in str(error) or "--day-first" in str(error)  # noqa: PT017
        table = gtsp.read_table("FTR", path, decimal=locale[1], day_first=dates.startswith("%d"))
    assert list(table[["source", "sink", "mw", "premium", "end"]].itertuples(name=None)) == [
        (*names, float(mw), -float(premium), end.isoformat()) for *names, mw, premium, end in rights
    ]


@examples(60)
@given(
    st.sampled_from(["2024-03-10", "2024-11-03", "2023-12-31"]),
    st.lists(st.none() | NUMBERS, min_size=12, max_size=12),
    st.sampled_from(["ERCOT", "NYISO", "wide"]),
)
@pytest.mark.thorough
def test_any_hours_and_gaps_of_prices(write, day, prices, layout):
    hours, rows = pd.date_range(day, periods=12, freq="h", tz="UTC"), []
    for hour, price in zip(hours, prices, strict=True):
        chicago, new_york = (hour.to_pydatetime().astimezone(ZoneInfo(f"America/{city}")) for city in CITIES)
        rows.append(
            {
                "ERCOT": [f"{chicago:%m/%d/%Y}", f"{chicago.hour + 1}:00", "A", price, "NY"[chicago.fold]],
                "NYISO": [f"{new_york:%m/%d/%Y %H:%M}", "A", 1, 0, 0, price and -price],
                "wide": [chicago.isoformat(), price],
            }[layout]
        )
    header = {"ERCOT": test_prices.ERCOT, "NYISO": test_prices.NYISO, "wide": "time,A\n"}[layout]
    test_prices.assert_prices(gtsp.read_prices(write(header + as_text(rows, ","))), day, A=prices)


EDITS = st.lists(
    st.tuples(
        st.integers(0, 10**4),
        st.integers(0, 12),
        st.sampled_from(
            [*(bytes([byte]) for byte in b'",;\n\r\t\0\xff-.0e([{:/ #%'), b"", b"9" * 400, b"inf"]
        ),
    ),
    min_size=1,
    max_size=3,
)


def damaged(content, edits):
    for at, length, new in edits:
        at = at * 7919 % len(content)
        content = content[:at] + new + content[at + length :]
    return content


@examples(400)
@given(
    st.sampled_from(
        [
            ("Transaction", test_tables.CLEAN),
            ("Transaction", test_tables.GERMAN),
            ("FTR", test_tables.ERCOT),
            ("Bid", "name,bus,block,mw,price,blocks\nB,7,2,50,20,\nB,,1,100,30.5,\nC,7,,,,5@2; 4@1\n"),
            ("Hub", "name;bus;weight\nH;007;0,6\nH;7;0,4\nG;7;1\nG;8;2\nG;9;3\n"),
            *((None, text) for text in test_prices.ONE_HOUR.values()),
            (None, "Date,Hour Ending,A,B\n2024-02-01,1,1.5,2\n2024-02-01,2,3,4\n"),
        ]
    ),
    EDITS,
)
@pytest.mark.thorough
def test_a_damaged_table_raises_only_input_errors(write, sample, edits):
    kind, text = sample
    path = write(damaged(text.encode(), edits))
    with only_input_errors(path):
        gtsp.read_table(kind, path) if kind else gtsp.read_prices(path)


@examples(60)
@given(EDITS)
def test_a_damaged_series_changes_nothing(n, write, edits):
    text = b"snapshot,name,mw,price\n2024-02-01 00:00,T1,1.5,3\n2024-02-01 01:00,T1,2,4\n"
    copy = n.copy()
    with only_input_errors(write("").parent):
        copy.gtsp.read("Transaction", write(test_tables.CLEAN), series=write(damaged(text, edits), "s.csv"))
        copy.gtsp.remove("Transaction", ["T1", "NA"])
    assert copy.global_constraints.empty


@examples(60)
@given(EDITS)
def test_a_damaged_workbook_or_case_raises_only_input_errors(write, tmp_path, edits):
    readers = {write({"S": test_tables.SHEET}): partial(gtsp.read_table, "Transaction")}
    for path, read in (readers | {write_case(tmp_path): gtsp.read_matpower}).items():
        path.write_bytes(damaged(path.read_bytes(), edits))
        with only_input_errors(path):
            read(path)


@examples(10)
@given(
    st.sampled_from(["elements", "transformers"]),
    st.randoms(),
    st.sampled_from([None, "x", -1, 0, [1], 1e300]),
)
@pytest.mark.thorough
def test_a_damaged_pandapower_net_raises_only_input_errors(write, name, random, value):
    net = json.loads((DATA / f"{name}.json").read_text())
    entry = random.choice([entry for entry in net["_object"].values() if "'dtype'" in str(entry)])
    table = json.loads(entry["_object"])
    random.choice(table["data"])[random.randrange(len(table["columns"]))] = value
    entry["_object"] = json.dumps(table)
    with only_input_errors(path := write(json.dumps(net), "net.json")):
        gtsp.from_pandapower(path)


@contextlib.contextmanager
def only_input_errors(path):
    try:
        yield
    except gtsp.InputError as error:
        if str(path) not in str(error):
            raise
