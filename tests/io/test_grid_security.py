"""Emergency ratings, soft limits, contingencies and monitored elements, from the files of grids."""

import json

import numpy as np
import pytest

import pypsa_gtsp as gtsp
from pypsa_gtsp.cli import main
from pypsa_gtsp.io.grids.psse.mon_file import read_mon
from tests.io.matpower_cases import branch, write_case
from tests.io.psse_cases import THREE_WINDING, line, write_raw
from tests.markets import assert_verified, net_welfare

pytestmark = pytest.mark.filterwarnings("ignore:.* has no costs")


@pytest.mark.filterwarnings("ignore:.* negative limit")
def test_an_angle_window_holds_hard_but_not_after_an_outage(tmp_path):
    # The dear unit is now at bus 10, and each line must carry 1 degree's worth of its power.
    lines = [branch(10, 20, angles="1 10"), branch(10, 20)]
    n = gtsp.read_matpower(write_case(tmp_path, branch=lines, gencost=["2 0 0 2 30 0", "2 0 0 2 10 0"]))
    r = n.gtsp.clear(outages="all", penalty=1)
    assert_verified(n, r)
    assert -net_welfare(r) == pytest.approx(1000 + 20 * 2 * 1000 * np.radians(1))
    np.testing.assert_allclose(r.buses.lmp[0], [30, 10])


def test_matpower_ratings_and_soft_limits(tmp_path):
    code = (
        "mpc.branch(1, 7:8) = [35 45]; mpc.softlims.RATE_A.idx = [1; 2]; mpc.softlims.RATE_A.cost = [7; 9];"
    )
    path = write_case(tmp_path, code, branch=[branch(10, 20, rate=30)] * 3)
    with pytest.warns(UserWarning, match="10-20#2, 10-20#3: rateC is 0"):
        n = gtsp.read_matpower(path, emergency_rating="rateC", soft_limits=True)
    ratings = n.gtsp.table("Rating")
    assert ratings.branch.tolist() == ["10-20", "10-20#2"]
    np.testing.assert_array_equal(ratings[["emergency_mw", "penalty"]], [[45, 7], [np.nan, 9]])


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    lines = [line(1, 2, ratings=(60, 65, 0)), line(2, 1, "B2"), line(1, 2, 3, status=0)]
    dc = ["'EAST  1',0,0,0,500\n1,1,17,12,0,0,230\n3,1,17,12,0,0,230"]
    path = write_raw(tmp_path_factory.mktemp("raw"), line=lines, transformer=[THREE_WINDING.format(1)], dc=dc)
    with pytest.warns(UserWarning, match="rate2 is 0|no costs"):
        return gtsp.read_psse(path, emergency_rating="rate2")


WINDINGS = [f"1-2-3-W at {bus}" for bus in (1, 2, 3)]


def test_psse_ratings(grid):
    assert grid.gtsp.table("Rating").emergency_mw.to_dict() == {"1-2-1": 65, WINDINGS[0]: 75}


def test_contingencies(grid, write):
    text = """/PSS(R)E 35
    COM the first's of two lines
    CONTINGENCY 'both / lines'
      open line from bus 2 to bus 1  /* circuit 1
      TRIP BRANCH FROM BUS 'NORTH       230.00' TO BUS 'SOUTH, WEST 230' CIRCUIT 'b2'
    END
    CONTINGENCY bank
      DISCONNECT BRANCH FROM BUS 3 TO BUS 1 TO BUS 2 CKT W
      REMOVE SWSHUNT FROM BUS 2
    END
    CONTINGENCY winding
      OPEN THREEWINDING AT BUS 2 TO BUS 1 TO BUS 3 CKT W
      BLOCK TWOTERMDC 'EAST  1'
    END
    CONTINGENCY town
      DISCONNECT BUS 3
    END
    SINGLE BRANCH IN SUBSYSTEM 'high'
    END"""
    write("SUBSYSTEM 'HIGH'\n BUS 1\n JOIN\n AREA 2\n KVRANGE 200 500\n END\nEND\nEND", "x.sub")
    n = grid.copy()
    n.gtsp.read("Contingency", write(text, "x.con"))
    assert n.gtsp.table("Contingency").branches.map(sorted).to_dict() == {
        "both / lines": ["1-2-1", "2-1-B2"],
        "bank": WINDINGS,
        "winding": [WINDINGS[1], "EAST 1"],
        "town": [WINDINGS[2], "EAST 1"],
        "SINGLE 1-2-1": ["1-2-1"],
        "SINGLE 2-1-B2": ["2-1-B2"],
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("CONTINGENCY a\nREMOVE UNIT 2 FROM BUS 1\nEND", "line 2: REMOVE UNIT .* no machine 1-2"),
        ("SKIP\n1 TO 2\nEND", "SKIP is not read"),
        (
            "CONTINGENCY a\nSET BUS 2 LOAD TO 0 MW\nOPEN BUS 9\nEND",
            "(?s)2: SET BUS .* represented.*3: .* no bus 9",
        ),
        ("CONTINGENCY a\nOPEN LINE FROM BUS 1 TO BUS 2 CKT 7\nEND", "no branch 1-2-7"),
        ("CONTINGENCY a\nOPEN BUS 3", "it has no END"),
        ("CONTINGENCY a\nOPEN BUS 3\nEND\nCONTINGENCY a\nOPEN BUS 2\nEND", "another contingency is named a"),
        ("END\nCONTINGENCY a\nOPEN BUS 3\nEND", "after the END that closes the file"),
        ("SINGLE BRANCH IN SUBSYSTEM A", "sought in x.sub"),
    ],
)
def test_bad_contingencies(grid, write, text, message):
    with pytest.raises(gtsp.InputError, match=message):
        grid.gtsp.read("Contingency", write(text, "x.con"))


def test_monitored_elements(grid, write):
    assert read_mon(grid, write("BRANCHES\n 2 1\n 1,2,'B2'\nEND\nEND", "x.mon")) == ["1-2-1", "2-1-B2"]
    with pytest.warns(UserWarning, match="line 1: MONITOR VOLTAGE RANGE .* left out"):
        ties = read_mon(
            grid, write("MONITOR VOLTAGE RANGE AREA 1 0.9 1.1\nMONITOR TIES FROM KV 115", "x.mon")
        )
    assert ties == WINDINGS
    with pytest.warns(UserWarning, match="interfaces west have no limit, .* no such Flowgate"):
        assert read_mon(grid, write("MONITOR INTERFACE west RATING 5 MW\n1 2\nEND", "x.mon")) == []


def test_machines_are_lost(grid, write):
    text = """CONTINGENCY unit
      REMOVE UNIT 1 FROM BUS 1
    END
    CONTINGENCY both
      trip machine '1 ' at bus 'NORTH 230'
      OPEN LINE FROM BUS 1 TO BUS 2
    END
    SINGLE MACHINE IN AREA 1"""
    n = grid.copy()
    n.gtsp.read("Contingency", write(text, "x.con"))
    table = n.gtsp.table("Contingency")
    assert table.generators.to_dict() == {name: ["1-1"] for name in ("unit", "both", "SINGLE 1-1")}
    assert table.branches.tolist() == [None, ["1-2-1"], None]


def test_interfaces_count_each_member_from_its_first_bus(grid, write):
    text = """MONITOR INTERFACE 'north out' RATING 80.5 MW
      1 2
      1 2 B2
      FROM BUS 1 TO BUS 2 TO BUS 3 CKT W
    END
    INTERFACE town RATING 10 20 30 MW
      3 1 2 W
    END"""
    n = grid.copy()
    with pytest.warns(UserWarning, match="town gets the first of its ratings"):
        n.gtsp.read("Flowgate", write(text, "x.mon"))
    assert n.gtsp.table("Flowgate")[["branches", "mw", "mw_reverse"]].to_numpy().tolist() == [
        [{"1-2-1": 1, "2-1-B2": -1, WINDINGS[0]: 1}, 80.5, 80.5],
        [{WINDINGS[2]: 1}, 10, 10],
    ]
    assert n.transformers.bus0[WINDINGS].tolist() == ["1", "2", "3"]


def test_unsupported_entries_are_skipped_whole(grid, write):
    con = """CONTINGENCY load
      OPEN BUS 3
      INCREASE BUS 2 LOAD BY 50 PERCENT
      OPEN LINE FROM BUS 1 TO BUS 2
    END
    CONTINGENCY moved
      REMOVE UNIT 1 FROM BUS 1 DISPATCH
        BUS 2 100
      END
    END
    DOUBLE BRANCH IN AREA 1
    CONTINGENCY kept
      OPEN LINE FROM BUS 1 TO BUS 2
    END"""
    mon = "INTERFACE ties RATING 5\n1 2\nTIES FROM AREA 1\nEND\nINTERFACE open\n1 2\nEND\n"
    mon += "INTERFACE kept RATING 5\n1 2\nEND"
    n = grid.copy()
    for kind, path, skipped in [
        ("Contingency", write(con, "x.con"), r"load \(line 1\); CONTINGENCY moved \(line 6\); DOUBLE"),
        ("Flowgate", write(mon, "x.mon"), r"ties RATING 5 \(line 1\); INTERFACE open \(line 5\)\.$"),
    ]:
        with pytest.raises(gtsp.InputError, match="give skip_unsupported=True"):
            n.gtsp.read(kind, path)
        with pytest.warns(UserWarning, match=skipped) as caught:
            n.gtsp.read(kind, path, skip_unsupported=True)
        assert len(caught) == 1
        assert n.gtsp.table(kind).index.tolist() == ["kept"]
    with pytest.raises(gtsp.InputError, match="no bus 9"):
        n.gtsp.read("Contingency", write("CONTINGENCY a\nOPEN BUS 9\nEND", "x.con"), skip_unsupported=True)


@pytest.mark.filterwarnings("ignore:.* left out. MONITOR BREAKERS")
def test_a_command_takes_a_case_with_its_companions(tmp_path, write, monkeypatch, capsys):
    # Once line 3 is lost, the monitored line 1 carries half of the right, up to its rating of 45.
    write_raw(
        tmp_path,
        line=[line(1, 2, 1, ratings=(40, 45, 0)), *(line(1, 2, k, ratings=(5, 5, 0)) for k in (2, 3))],
    )
    write("CONTINGENCY c\nOPEN BRANCH FROM BUS 1 TO BUS 2 CKT 3\nEND\nEND", "x.con")
    write("MONITOR BRANCH FROM BUS 1 TO BUS 2 CKT 1\nEND", "x.mon")
    write("name,source,sink,mw,price\nW,1,2,500,2\n", "bids.csv")
    monkeypatch.chdir(tmp_path)
    command = "ftr auction case.raw --bids bids.csv --json --emergency-rating rateB --contingencies x.con"
    with pytest.raises(SystemExit, match="0"):
        main(f"{command} --outages listed --monitored x.mon".split())
    assert json.loads(capsys.readouterr().out)["revenue"] == pytest.approx(2 * 90)
    # The interface holds all the lines, so it limits the right itself.
    write("MONITOR INTERFACE all RATING 70 MW\n1 2 1\n1 2 2\n1 2 3\nEND\nMONITOR BREAKERS IN AREA 1", "x.mon")
    with pytest.raises(SystemExit, match="0"):
        main(f"{command} --outages listed --monitored x.mon --skip-unsupported".split())
    assert json.loads(capsys.readouterr().out)["revenue"] == pytest.approx(2 * 70)
