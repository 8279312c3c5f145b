import numpy as np
import pandas as pd
import pytest

import pypsa_gtsp as gtsp
from tests.io.matpower_cases import gen, write_case
from tests.reserves.markets import one_bus


@pytest.fixture(scope="module")
def market():
    n = one_bus(hours=2, mw=20)
    n.add("Bus", ["B", "gas"], carrier=["AC", "gas"])
    n.add(
        "Generator", ["well", "shed", "peak"], bus=["gas", "A", "B"], p_nom=9, carrier=["gas", "load", "gas"]
    )
    n.add("StorageUnit", "peak", bus="B", p_nom=5, carrier="battery")
    n.add(
        "Link",
        ["cable", "turbine", "pump"],
        bus0=["A", "gas", "A"],
        bus1=["B", "A", "gas"],
        p_nom=9,
        committable=True,
    )
    n.add("Link", "slow", bus0="gas", bus1="A", p_nom=9, delay=1)
    n.gtsp.add("Bid", "mill", bus="A", mw=5, price=50)
    n.gtsp.add("Reserve", ["down", "fast"], mw=1, direction=["down", "up"], counts_towards=[None, "spin"])
    n.gtsp.add("ReserveOffer", "cold", reserve="fast", unit="turbine", offline=True)
    return n


@pytest.fixture
def n(market):
    return market.copy()


def offer(**attributes):
    return lambda market: market.add("ReserveOffer", "new", **{"reserve": "spin"} | attributes)


FAULTS = {
    "'bas' is not a known Generator or StorageUnit or Link or Bid.*'base'": offer(unit="bas"),
    "'spinn' is not a known Reserve": offer(unit="base", reserve="spinn"),
    r"ambiguous.*\('StorageUnit', 'peak'\)": offer(unit="peak"),
    "is not a name or a pair": offer(unit=("Load", "town")),
    "its bus 'gas' is not a grid bus": offer(unit="well"),
    "exactly one port on a grid bus, and has 2": offer(unit="cable"),
    "with a delay": offer(unit="slow"),
    "needs a committable unit, and Generator 'base' is not": offer(unit="base", offline=True),
    "needs a committable unit, and Bid 'mill' is not": offer(unit="mill", offline=True),
    "needs an up reserve": offer(unit="turbine", reserve="down", offline=True),
    "only withdraws": offer(unit="pump", offline=True),
    "cycle of 'fast', 'spin'": lambda m: m.update("Reserve", "spin", counts_towards="fast"),
    "cycle of 'a'": lambda m: m.add("Reserve", "a", mw=1, counts_towards="a"),
    "cycle of 'a', 'b'": lambda m: m.add("Reserve", ["a", "b"], mw=1, counts_towards=["b", "a"]),
    "'down' cannot count towards 'spin'": lambda m: m.update("Reserve", "down", counts_towards="spin"),
    "'fast' cannot count towards 'spin'": lambda m: m.update("Reserve", "spin", direction="down"),
    "it has offline offers": lambda m: m.update("Reserve", "fast", direction="down", counts_towards=[]),
    "price must not fall": lambda m: m.update("Reserve", "spin", shortage_blocks=[(1, 9), (1, 8)]),
    "not both": lambda m: m.add("Reserve", "a", mw=1, shortage_price=5, shortage_blocks=[(1, 9)]),
    "it is the counts_towards of Reserve 'fast'": lambda m: m.remove("Reserve", "spin"),
    "The reserve 'spinn' is not a known Reserve": lambda m: m.add_reserve_offers("spinn"),
    "The unit 'nobody' is not a known": lambda m: m.add_reserve_offers("down", ["base", "nobody"]),
    "No unit has the carrier 'col'": lambda m: m.add_reserve_offers("down", carriers="col"),
    "No unit is selected": lambda m: m.add_reserve_offers("down", "base", carriers="gas"),
    "no value for the units mid": lambda m: m.add_reserve_offers("down", ["base", "mid"], mw={"base": 1}),
    "exists already": lambda m: m.add_reserve_offers("spin"),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named_and_changes_nothing(market, message):
    before = market.global_constraints.copy()
    with pytest.raises(gtsp.InputError, match=message):
        FAULTS[message](market.gtsp)
    pd.testing.assert_frame_equal(market.global_constraints, before)


def test_offers_are_made_for_generators_and_storage_but_not_for_load_shedding(n):
    n.gtsp.add_reserve_offers("down", mw=pd.Series({"mid": 2, "base": 1, "peak": 3, "shed": 4}))
    offers = n.gtsp.table("ReserveOffer").query("reserve == 'down'")
    assert offers.mw.to_dict() == {
        "base down": 1,
        "mid down": 2,
        "Generator:peak down": 3,
        "StorageUnit:peak down": 3,
    }
    assert offers.unit.tolist()[2:] == [("Generator", "peak"), ("StorageUnit", "peak")]
    n.gtsp.add_reserve_offers(
        "fast", carriers="gas", price=pd.DataFrame({"peak": [3, 4], "mid": [1, 2]}, n.snapshots)
    )
    assert n.gtsp.series("ReserveOffer", "price")[["mid fast", "peak fast"]].to_numpy().tolist() == [
        [1, 3],
        [2, 4],
    ]


def test_removing_and_remapping(n):
    n.gtsp.add_reserve_offers("down", ("Bid", "mill"))
    with pytest.raises(gtsp.InputError, match="it is the unit of ReserveOffer 'mill down'"):
        n.gtsp.remove("Bid", "mill")
    n.gtsp.update("Reserve", "down", buses=["A", "B"])
    n.gtsp.remap({"B": "A"})
    assert n.gtsp.table("Reserve").buses["down"] == ["A"]
    n.gtsp.remove("ReserveOffer", n.gtsp.table("ReserveOffer").index)
    n.gtsp.remove("Reserve", ["spin", "fast"])
    assert list(n.gtsp.table("Reserve").index) == ["down"]


def test_a_unit_that_has_gone_is_noticed(n):
    n.remove("Generator", "mid")
    with pytest.raises(gtsp.InputError, match="'mid spin': unit 'mid' is not a known"):
        n.gtsp.clear()


@pytest.mark.parametrize("offers", [True, False])
@pytest.mark.quick_cases("True")
def test_a_hard_requirement_names_its_hours_and_what_is_missing(offers):
    n = one_bus(hours=3, mw=[35, 0, 42])
    n.gtsp.update("ReserveOffer", ["base spin", "mid spin"], active=offers)
    first, last = (5, 12) if offers else (35, 42)
    with pytest.raises(
        gtsp.InfeasibleError,
        match=rf"00:00:00: Reserve 'spin' is {first} MW short\n.*02:00:00: .* is {last} MW short\nAdd",
    ):
        n.gtsp.clear()


@pytest.mark.thorough
def test_a_lack_of_energy_is_not_blamed_on_the_reserve():
    with pytest.raises(gtsp.InfeasibleError, match="supply falls short of demand by 10 MW"):
        one_bus(load=210, mw=30).gtsp.clear()


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("unit", "offline", "message"),
    [
        ({"p_nom_mod": 5, "p_nom_max": 20}, True, "modular or maintainable"),
        ({}, True, "needs a finite mw"),
        ({"p_min_pu": -1, "p_nom_max": 20}, False, "negative p_min_pu"),
    ],
)
def test_what_cannot_be_modelled_is_refused(unit, offline, message):
    n = one_bus(mw=5)
    n.add("Generator", "new", bus="A", committable=True, p_nom_extendable=True, capital_cost=1, **unit)
    n.gtsp.add("ReserveOffer", "odd", reserve="spin", unit="new", offline=offline)
    with pytest.raises(gtsp.InputError, match=f"ReserveOffer 'odd'.*{message}"):
        n.gtsp.clear()


def test_tables_as_people_write_them(n, tmp_path):
    (tmp_path / "reserves.csv").write_text(
        "Name,MW,Direction,Shortage blocks,Counts towards,Buses\n"
        "local,10,Up,5 @ 100; 5 @ 900,wide; spin,A; B\nwide,30,,,,\n"
    )
    (tmp_path / "offers.csv").write_text(
        "name,reserve,component,unit,mw,offline\nx,local,StorageUnit,peak,,no\n"
    )
    n.gtsp.read("Reserve", tmp_path / "reserves.csv")
    n.gtsp.read("ReserveOffer", tmp_path / "offers.csv")
    local = n.gtsp.table("Reserve").loc["local"]
    assert local.shortage_blocks == [(5, 100), (5, 900)]
    assert (local.counts_towards, local.buses) == (["wide", "spin"], ["A", "B"])
    assert n.gtsp.table("ReserveOffer").loc["x", ["unit", "mw"]].tolist() == [("StorageUnit", "peak"), np.inf]


def case_with_reserves(folder, **changes):
    """G1 and G2 are in the first zone, G2 and G3 in the second, and G4 in none. G2's RAMP_10 is 15."""
    fields = {"zones": "[1 1 0 0; 0 1 1 0]", "req": "[40; 25]", "cost": "[1; 2; 5]", "qty": "[50; 50; 50; 0]"}
    units = [gen(at, 200) + " 0" * 7 + f" {ramp}" for at, ramp in ((10, 0), (20, 15), (20, 0), (20, 0))]
    code = "".join(f"mpc.reserves.{key} = {text};\n" for key, text in (fields | changes).items() if text)
    return write_case(folder, code, gen=units, gencost=[f"2 0 0 2 {cost} 0" for cost in (10, 40, 50, 60)])


def test_a_matpower_unit_counts_in_every_zone_that_holds_it(tmp_path):
    r = gtsp.read_matpower(case_with_reserves(tmp_path), reserves=True).gtsp.clear()
    held, price = (values[0].to_series().to_dict() for values in (r.reserve_offers.p, r.reserves.price))
    assert held == pytest.approx({"G1 R1": 25, "G2 R1+R2": 15, "G3 R2": 10})
    assert price == pytest.approx({"R1": 1, "R2": 5, "R1+R2": 6})
    assert r.totals.welfare.item() == pytest.approx(-(1000 + 25 + 30 + 50))


@pytest.mark.thorough
def test_matpower_reserves_are_read_on_request(tmp_path):
    with pytest.warns(UserWarning, match=r"reserves=True or False \(--case-reserves\)"):
        assert gtsp.read_matpower(case_with_reserves(tmp_path)).gtsp.table("Reserve").empty
    with pytest.raises(gtsp.InputError, match="has no table reserves"):
        gtsp.read_matpower(write_case(tmp_path), reserves=True)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cost": ""}, "sets no reserves.cost"),
        ({"cost": "[1; 2]"}, "reserves.cost has 2 values for 4 generators, of which 3 are in a zone"),
        ({"req": "40"}, "reserves.zones needs a row for each of 1"),
        ({"zones": "[2 1 0 0; 0 1 1 0]"}, "other than 0 and 1"),
        ({"qty": "[-1; 2; 3]"}, "is negative"),
    ],
)
def test_faulty_matpower_reserves(tmp_path, changes, message):
    with pytest.raises(gtsp.InputError, match=message):
        gtsp.read_matpower(case_with_reserves(tmp_path, **changes), reserves=True)


def test_equal_shortages_take_one_line():
    """The two offers hold 30 MW between them."""
    n = one_bus(hours=3, mw=50)
    with pytest.raises(
        gtsp.InfeasibleError, match=r"'spin' is 20 MW short, the first of 3 such snapshots\nAdd"
    ):
        n.gtsp.clear()
