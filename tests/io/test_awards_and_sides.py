"""NYISO's awards, and the columns that tell purchases from sales."""

import pytest

import pypsa_gtsp as gtsp

AWARDS = """Summary of Awards

Spring 2030

Period ID,Period Name,Start Date,End Date,Period Duration (# of months),POI,POI Name,POI Zone,\
POW,POW Name,POW Zone,Award Type,TCCs Awarded,MCP ($/TCC-Period Duration)
1,Summer 2030,05/01/2030,10/31/2030,6,11,A,ZA,12,B,ZB,Offer,10,441.6
2,November 2030,11/01/2030,11/30/2030,1,12,B,ZB,11,A,ZA,Bid,20,"-1,442.00"

Report Created:,04/02/2030 01:00:00
"""


def with_column(header, cells):
    return f"name,source,sink,mw,{header}\n" + "".join(f"F{k},A,B,1,{c}\n" for k, c in enumerate(cells))


@pytest.mark.parametrize("padding", ["", "," * 12])
def test_nyisos_summary_of_awards(write, padding):
    table = gtsp.read_table("FTR", write(AWARDS.rstrip() + padding))
    assert table[["source", "sink", "side", "mw", "start", "end"]].to_numpy().tolist() == [
        ["A", "B", "sell", 10, "2030-05-01", "2030-10-31"],
        ["B", "A", "buy", 20, "2030-11-01", "2030-11-30"],
    ]
    # The summer has 184 days, and November 721 hours, as the clocks go back.
    assert table.premium.to_dict() == pytest.approx({"Summer 2030#1": 0.1, "November 2030#1": -2})
    assert set(table.timezone) == {"America/New_York"}
    assert set(zip(table.time_of_use, table.hedge, strict=True)) == {("all", "obligation")}


@pytest.mark.parametrize("header", ["Award Type", "side"])
def test_a_bid_buys_and_an_offer_sells(write, header):
    assert gtsp.read_table("FTR", write(with_column(header, ["Offer", "BID"]))).side.tolist() == [
        "sell",
        "buy",
    ]


@pytest.mark.parametrize(
    "text",
    [
        with_column("Kind", ["Offer", "Bid"]),
        with_column("Position", ["Long", "Short"]),
        with_column("Deal", ["Sold", "Allocated"]),
        with_column("Flag", "BS"),
        with_column("Direction", ["in", "out"]),
        with_column("side,Deal", ["buy,Sale"]),
        AWARDS.replace("POW Zone", "Deal")
        .replace("B,ZB,Offer", "B,Sold,Offer")
        .replace("ZA,Bid", "Sold,Bid"),
    ],
    ids=range(7),
)
def test_a_column_that_looks_like_a_side_is_never_dropped(write, text):
    with pytest.raises(gtsp.InputError, match="looks like a side"):
        gtsp.read_table("FTR", write(text))


def test_a_remark_is_no_side(write):
    assert gtsp.read_table("FTR", write(with_column("Notes", ["Sold"]))).side.tolist() == ["buy"]


def test_a_message_about_many_rows_starts_with_the_cause(write):
    with pytest.raises(gtsp.InputError, match=r"'side': 'x' .* See rows 2, 3, 4, 5, 6 and 495 more\.$"):
        gtsp.read_table("FTR", write(with_column("side", "x" * 500)))
    with pytest.raises(gtsp.InputError, match=r"csv: end is before start\. .* 'F9' and 490 more\. See rows"):
        gtsp.read_table("FTR", write(with_column("start,end", ["2030-02-01,2030-01-01"] * 500)))
