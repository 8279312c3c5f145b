"""Each wrong input is refused with its cause."""

import numpy as np
import pytest

import pypsa_gtsp as gtsp
from tests.markets import triangle, two_buses
from tests.zonal.markets import three_nodes, zonal_triangle


def with_an_island(n):
    n.add("Bus", ["X", "Y"])
    n.add("Line", "XY", bus0="X", bus1="Y", x=1, s_nom=1)
    return n


def border_to_an_island(n):
    with_an_island(n).gtsp.add("Zone", "isle", buses=["X", "Y"])
    n.gtsp.add("Border", "sea", zone0="east", zone1="isle", mw=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda n: n.gtsp.update("Zone", "west", buses=["A"]), "Bus 'C': .* in no zone"),
        (lambda n: n.gtsp.update("Zone", "east", buses=["B", "C"]), "Bus 'C': .* more than one zone"),
        (
            lambda n: with_an_island(n).gtsp.update("Zone", "east", buses=list("BXY")),
            "'east': it spans islands,",
        ),
        (
            lambda n: n.gtsp.add("PlannedOutage", ["1", "2"], branch=["AC", "CB"], out=[[0, 0], [1, 1]]),
            "islands in snap",
        ),
        (border_to_an_island, "Border 'sea': its zones are in different islands"),
        (lambda n: n.gtsp.update("Zone", ["west", "east"], active=False), "no active Zone"),
        (lambda n: n.gtsp.update("Border", "WE", zone1="west"), "zone0 and zone1 are the same"),
        (lambda n: n.gtsp.update("Zone", "west", buses=["A"], weights={"A": 1}), "either weights or buses"),
        (lambda n: n.gtsp.add("CapacityOffer", "c", branch="AB", mw=1, price=1), "buys no transmission"),
        (lambda n: n.gtsp.add_zones("contry"), "no column 'contry'"),
        (lambda n: n.gtsp.add_zones({"A": "x", "B": np.nan}), "Bus 'B', 'C': .* no label"),
        (lambda n: n.gtsp.clear_zonal("flow_based", frm=10), "frm is 10, but must be a share"),
        (lambda n: n.gtsp.clear_zonal("flow_based", gsk="base", base=None), "base is None"),
        (lambda n: n.gtsp.clear_zonal("flow_based", base="zonal"), "base must be"),
        (lambda n: n.gtsp.clear_zonal(transmission_losses=2), "lossless"),
        (lambda n: n.gtsp.compare_designs(["zonal"]), "must be one of 'nodal'"),
        (lambda n: n.gtsp.relieve(formulation="per_transaction", free_links=True), "needs formulation='net'"),
    ],
)
def test_wrong_zones_and_options(change, message):
    n = zonal_triangle(2)
    with pytest.raises(gtsp.InputError, match=message):  # noqa: PT012
        change(n)
        n.gtsp.clear_zonal()


def test_a_base_case_from_another_network():
    n, other = zonal_triangle(), triangle()
    other.lines.loc["AB", "x"] = 0.2
    for base, message in ((other, "do not follow from"), (two_buses(s_nom=9), "only one has the lines")):
        with pytest.raises(gtsp.InputError, match=f"another network: .*{message}"):
            n.gtsp.clear_zonal("flow_based", base=base.gtsp.clear())


def test_an_empty_domain_names_its_limits():
    """Zone a must import 6 MW, which put 3.6 on B1-A. The margin leaves it 3."""
    with pytest.raises(gtsp.InfeasibleError, match=r"Line 'B1-A' is at least 0\.6 MW over its RAM"):
        three_nodes().gtsp.clear_zonal("flow_based", base=None, frm=0.7)


def test_too_little_capacity_names_the_border_or_the_zone():
    n = zonal_triangle()
    n.generators.loc["dear", "p_nom"] = 5
    with pytest.raises(gtsp.InfeasibleError, match="Border 'WE' is 15 MW over"):
        n.gtsp.clear_zonal()
    n.gtsp.remove("Border", "WE")
    with (
        pytest.warns(UserWarning, match="No Border .* 'west' and 'east'"),
        pytest.raises(gtsp.InfeasibleError, match="short of demand by 115 MW in Zone 'east'"),
    ):
        n.gtsp.clear_zonal()


def test_a_row_that_would_split_a_zone_s_price():
    def cap(n, snapshots):
        n.model.add_constraints(n.model["Line-s"].sel(name="AB") <= 50, name="cap")

    with pytest.raises(gtsp.InputError, match="Zone 'west': its buses get different prices"):
        zonal_triangle().gtsp.clear_zonal(extra_functionality=cap)
