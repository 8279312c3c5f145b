import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_gtsp as gtsp


@pytest.fixture
def n():
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2025-01-01", periods=3, freq="h"))
    n.add("Bus", ["1", "2", "north"])
    n.add("Bus", "gas", carrier="gas")
    n.add("Line", "x", bus0="1", bus1="2", x=0.1)
    n.add("Transformer", "x", bus0="2", bus1="north", x=0.1, s_nom=10)
    n.gtsp.add("Transaction", "old", source="1", sink="2", mw=[1, 2, 3])
    return n


def test_defaults_are_filled_in(n):
    n.gtsp.add("Transaction", "T", source=1, sink=2.0, mw=5)
    row = n.gtsp.table("Transaction").loc["T"]
    assert (row.source, row.sink, row.price, row.price_quadratic) == ("1", "2", np.inf, 0)
    assert (row.all_or_nothing, row.owner, row.active) == (False, "", True)


def test_scalars_lists_and_series_spread_over_names(n):
    n.gtsp.add("Bid", ["a", "b"], bus="1", mw=[1, 2], price=pd.Series({"b": 20, "a": 10}))
    assert n.gtsp.table("Bid")[["bus", "mw", "price"]].to_numpy().tolist() == [["1", 1, 10], ["1", 2, 20]]


def test_series_are_aligned_by_label(n):
    mw = pd.DataFrame({"b": [6, 5, 4], "a": [3, 2, 1]}, n.snapshots[::-1])
    n.gtsp.add("Bid", ["a", "b"], bus="1", mw=mw, price=pd.Series([7, 8, 9], n.snapshots))
    assert n.gtsp.series("Bid", "mw").to_numpy().tolist() == [[1, 4], [2, 5], [3, 6]]
    assert n.gtsp.series("Bid", "price").to_numpy().tolist() == [[7, 7], [8, 8], [9, 9]]


def test_blocks_for_all_names_or_for_each(n):
    n.gtsp.add("Bid", ["a", "b"], bus="1", blocks=[(1, 9), (2, 8)])
    n.gtsp.add("Bid", ["c", "d"], bus="1", blocks=[[(1, 9), (2, 8)], [(3, 7), (4, 6)]])
    assert n.gtsp.table("Bid").blocks.tolist() == [[(1, 9), (2, 8)]] * 3 + [[(3, 7), (4, 6)]]


def test_a_table_can_be_added_to_another_network(n):
    n.gtsp.add("Bid", ["a", "b"], bus="1", blocks=[[(1, 9)], None], mw=[None, 3], price=[None, 4])
    table, other = n.gtsp.table("Bid"), pypsa.Network()
    other.add("Bus", "1")
    other.gtsp.add("Bid", table.index, **table)
    pd.testing.assert_frame_equal(other.gtsp.table("Bid"), table)


def test_update_keeps_order_and_other_attributes(n):
    n.gtsp.add("Transaction", "new", source="1", sink="2", mw=5)
    n.gtsp.update("Transaction", "old", price=4)
    assert n.gtsp.table("Transaction").price.to_dict() == {"old": 4, "new": np.inf}
    assert n.gtsp.series("Transaction", "mw").old.tolist() == [1, 2, 3]
    n.gtsp.update("Transaction", "old", mw=7)
    assert n.gtsp.series("Transaction", "mw").old.tolist() == [7, 7, 7]


def test_update_to_blocks_drops_what_they_replace(n):
    n.gtsp.update("Transaction", "old", blocks=[(1, 2)])
    assert n.gtsp.series("Transaction", "mw").old.isna().all()
    with pytest.raises(gtsp.InputError, match="either blocks or mw"):
        n.gtsp.update("Transaction", "old", mw=3)


def test_update_one_scenario(n):
    n.set_scenarios(["low", "high"])
    n.gtsp.update("Transaction", "old", scenario="high", mw=9)
    assert n.gtsp.series("Transaction", "mw", scenario="low").old.tolist() == [1, 2, 3]
    assert n.gtsp.series("Transaction", "mw", scenario="high").old.tolist() == [9, 9, 9]
    with pytest.raises(gtsp.InputError, match="sink cannot differ"):
        n.gtsp.update("Transaction", "old", scenario="high", sink="1")


def test_remove_takes_the_series_too_and_spares_other_kinds(n):
    n.gtsp.add("FTR", "old", source="1", sink="2", mw=1)
    n.gtsp.remove("Transaction", "old")
    assert n.gtsp.table("Transaction").empty
    assert not n.global_constraints_t
    assert list(n.gtsp.table("FTR").index) == ["old"]


def test_a_hub_in_use_is_not_removed(n):
    n.gtsp.add("Hub", "H", weights={"1": 1, "2": 3})
    n.gtsp.add("FTR", "F", source="H", sink="2", mw=1)
    with pytest.raises(gtsp.InputError, match="source of FTR 'F'"):
        n.gtsp.remove("Hub", "H")


TRADE = {"source": "1", "sink": "2", "mw": 1}


@pytest.mark.parametrize(
    ("kind", "name", "attrs", "message"),
    [
        ("Transactions", "T", TRADE, "Did you mean 'Transaction'"),
        ("Transaction", "T", TRADE | {"prise": 1}, "Did you mean 'price'"),
        ("Transaction", "T", TRADE | {"sink": "nort"}, "'T': sink 'nort' is not a known.*'north'"),
        ("Transaction", "T", TRADE | {"sink": "gas"}, "not a grid bus"),
        ("Transaction", "T", TRADE | {"price": np.nan}, "price = nan is not a number"),
        ("Transaction", "T", TRADE | {"price": -np.inf}, "is not finite"),
        ("Transaction", "T", TRADE | {"mw": -1}, "mw = -1 is negative"),
        ("Transaction", "T", TRADE | {"mw": [1, -2, 3]}, "mw = -2 is negative.*01:00"),
        ("Transaction", "T", TRADE | {"mw": [1, 2]}, "2 values for 3 snapshots"),
        ("Transaction", "T", TRADE | {"mw": pd.Series([1], [pd.Timestamp("2025")])}, "misses the snapshots"),
        ("Transaction", "T", TRADE | {"price": 1, "price_quadratic": 1}, "not concave"),
        ("Transaction", "T", TRADE | {"price_quadratic": -1}, "needs a finite price"),
        ("Transaction", "T", TRADE | {"active": "no"}, "neither True nor False"),
        ("Transaction", "T", {"source": "1", "sink": "2"}, "mw is required"),
        ("Transaction", "old", TRADE, "'old': duplicate"),
        ("Transaction", ["T", "T"], TRADE, "'T': duplicate"),
        ("Bid", "B", {"bus": "1", "blocks": [(1, 5), (1, 6)]}, "not concave"),
        ("Bid", "B", {"bus": "1", "blocks": [(-1, 5)]}, "mw -1, which is negative"),
        ("Hub", "H", {"weights": {"1": 1, "9": 1}}, "'9' is not a known Bus"),
        ("Hub", "H", {"weights": {"1": 0}}, "no member"),
        ("Hub", "north", {"weights": {"1": 1}}, "a bus has the same name"),
        ("Flowgate", "G", {"branches": {"x": 1}, "mw": 1}, r"ambiguous.*\('Transformer', 'x'\)"),
        ("AdjustmentOffer", "O", {"bus": "1", "down_mw": [0, 1, 0]}, "down_price is required with down_mw"),
        ("FTR", "F", {"source": "1", "mw": 1}, "either source and sink"),
        ("FTR", "F", TRADE | {"hedge": "opton"}, "Did you mean 'option'"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(n, kind, name, attrs, message):
    before = n.copy()
    with pytest.raises(gtsp.InputError, match=message):
        n.gtsp.add(kind, name, **attrs)
    assert n.equals(before)


def test_every_row_at_fault_is_named(n):
    with pytest.raises(gtsp.InputError) as caught:
        n.gtsp.add("Bid", list("abcd"), bus=["1", "9", "1", "9"], mw=[-1, 1, 1, 1], price=1)
    assert "'a': mw = -1" in str(caught.value)
    assert "'b', 'd': bus '9'" in str(caught.value)
    assert "'c'" not in str(caught.value)
