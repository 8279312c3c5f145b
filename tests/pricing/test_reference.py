"""The worked cases of Hua and Baldick, and of Gribik, Hogan and Pope."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.markets import assert_verified, net_welfare, network

WORKED = json.loads((Path(__file__).parents[1] / "data" / "pricing.json").read_text())
KEYS = {"fixed": "fixed", "fast_start": "fast_start_pricing", "convex_hull": "convex_hull"}
# Only PyPSA's builder writes the rows that have duals for every attribute.
BUILDERS = {"direct": {}, "pypsa": {"assign_all_duals": True}}


def worked_case(name, load, bus="A"):
    case, n = WORKED[name], network(len(load))
    n.add("Bus", sorted({"A", bus}))
    for bus0, bus1, x, s_nom in case.get("lines", ()):
        n.add("Line", bus0 + bus1, bus0=bus0, bus1=bus1, x=x, s_nom=s_nom)
    n.add("Load", "town", bus=bus, p_set=np.array(load, float))
    for unit, given in case["generators"].items():
        data = {"bus": "A", "up_time_before": 0} | given
        if steps := data.pop("steps", None):
            mw, prices = np.transpose(steps)
            curve = dict(zip(np.r_[0, np.cumsum(mw)] / mw.sum(), np.r_[0, prices], strict=True))
            data |= {"p_nom": mw.sum(), "marginal_cost": curve}
        n.add("Generator", unit, **data)
    for unit in case.get("fast_start", ()):
        n.gtsp.add("Commitment", unit, unit=unit, fast_start=True)
    if "FTR" in case:
        n.gtsp.add("FTR", "right", **case["FTR"])
    return n


def slack_line():
    return worked_case("slack_line", [WORKED["slack_line"]["loads"]["B"]], "B")


@pytest.mark.parametrize("builder", BUILDERS)
@pytest.mark.parametrize(
    ("name", "pricing"),
    [(name, rule) for name in ("block", "ramps") for rule in KEYS if KEYS[rule] in WORKED[name]],
)
@pytest.mark.quick_cases("block-*-direct", "ramps-convex_hull-direct")
def test_hua_and_baldick(name, pricing, builder):
    case, n = WORKED[name], worked_case(name, WORKED[name]["load"])
    r, expected = n.gtsp.clear(pricing=pricing, **BUILDERS[builder]), case[KEYS[pricing]]
    assert net_welfare(r) == pytest.approx(case["welfare"])
    assert r.buses.lmp.values[:, 0] == pytest.approx(expected["lmp"])
    assert r.totals.uplift.item() == pytest.approx(expected["uplift"])
    lost = dict(zip(("Generator:U1", "Generator:U2"), expected["lost_opportunity"], strict=True))
    assert n.gtsp.lost_opportunity(r).to_dict() == pytest.approx(lost | {"network": 0, "reserves": 0})
    assert r.attrs["pricing"] == pricing
    assert_verified(n, r)


@pytest.mark.parametrize(
    ("pricing", "builder"), [*((rule, "direct") for rule in KEYS), ("fast_start", "pypsa")]
)
@pytest.mark.quick_cases("fast_start-direct")
def test_steps_of_cost(pricing, builder):
    """With no start-up cost, the hours are markets of their own."""
    case, n = WORKED["steps"], worked_case("steps", WORKED["steps"]["loads"])
    r = n.gtsp.clear(pricing=pricing, **BUILDERS[builder])
    assert r.totals.welfare.values == pytest.approx(case["welfare"])
    assert r.buses.lmp.values[:, 0] == pytest.approx(case[KEYS[pricing]])
    assert_verified(n, r)


def test_a_line_with_room_has_no_price_at_fixed_statuses():
    case, r = WORKED["slack_line"]["fixed"], slack_line().gtsp.clear()
    assert r.buses.lmp.values[0] == pytest.approx(case["lmp"])
    assert (r.totals.uplift.item(), r.totals.ftr_shortfall.item()) == (case["uplift"], case["ftr_shortfall"])


@pytest.mark.parametrize("engine", ["lazy", "full"])
@pytest.mark.parametrize("pricing", ["fast_start", "convex_hull"])
@pytest.mark.quick_cases("*-lazy")
def test_a_price_on_a_line_with_room_leaves_a_feasible_right_short(pricing, engine):
    case, n = WORKED["slack_line"], slack_line()
    r, expected = n.gtsp.clear(pricing=pricing, engine=engine), case["both_other_rules"]
    assert (net_welfare(r), r.lines.flow.item()) == pytest.approx((case["welfare"], case["flow"]))
    assert r.buses.lmp.values[0] == pytest.approx(expected["lmp"])
    for name in ("uplift", "congestion_rent", "ftr_shortfall"):
        assert r.totals[name].item() == pytest.approx(expected[name])
    assert n.gtsp.lost_opportunity(r)["network"] == pytest.approx(expected["lost_opportunity_of_network"])
    limit = n.gtsp.ftr_funding(r).constraints
    assert (limit.branch.item(), limit.deficit.item()) == ("AB", pytest.approx(expected["ftr_shortfall"]))
    assert n.gtsp.explain(r, "A", "B").contribution.item() == pytest.approx(30)
    assert_verified(n, r)
