"""Each wrong input is refused with its cause."""

import pytest

import pypsa_gtsp as gtsp
from tests.markets import triangle
from tests.zonal.markets import three_nodes, zonal_triangle


@pytest.fixture(scope="module")
def two_zones():
    return zonal_triangle(2)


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
        (lambda n: n.gtsp.update("Border", "WE", zone1="west"), "zone0 and zone1 are the same"),
        (lambda n: n.gtsp.clear_zonal("flow_based", frm=10), "frm is 10, but must be a share"),
        (lambda n: n.gtsp.relieve(formulation="per_transaction", free_links=True), "needs formulation='net'"),
    ],
)
def test_wrong_zones_and_options(two_zones, change, message):
    n = two_zones.copy()
    with pytest.raises(gtsp.InputError, match=message):  # noqa: PT012
        change(n)
        n.gtsp.clear_zonal()


def test_a_base_case_from_another_network():
    n, other = zonal_triangle(), triangle()
    other.lines.loc["AB", "x"] = 0.2
    with pytest.raises(gtsp.InputError, match=r"another network: .*do not follow from"):
        n.gtsp.clear_zonal("flow_based", base=other.gtsp.clear())


def test_an_empty_domain_names_its_limits():
    """Zone a must import 6 MW, which put 3.6 on B1-A. The margin leaves it 3."""
    with pytest.raises(gtsp.InfeasibleError, match=r"Line 'B1-A' is at least 0\.6 MW over its RAM"):
        three_nodes().gtsp.clear_zonal("flow_based", base=None, frm=0.7)
