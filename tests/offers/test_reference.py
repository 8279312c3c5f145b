"""The paper's two- and three-bus cases. Each hour of a network is one case."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pypsa_gtsp as gtsp
from tests.markets import assert_verified

REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "dispatchable.json").read_text())
GROUPS = {
    (2, "CapacityOffer on AB"): ("capacity", "CapacityOffer", "extra", "capacity_offers"),
    (2, "new line, held in service"): ("line", "BranchOffer", "new", "branch_offers"),
    (3, "CapacityOffer on AB"): ("capacity", "CapacityOffer", "extra", "capacity_offers"),
    (3, "PhaseShifter on AB"): ("shifter", "PhaseShifter", "shifter", "phase_shifters"),
}
EXAMPLES = {2: gtsp.examples.dispatchable_two_bus, 3: gtsp.examples.dispatchable_three_bus}


def cases_of(group):
    return [case for case in REFERENCE["cases"] if (case["buses"], case["offer"]) == group]


def test_every_case_is_in_a_group():
    assert sum(len(cases_of(group)) for group in GROUPS) == len(REFERENCE["cases"]) == 19


@pytest.mark.parametrize("group", GROUPS)
def test_cases(group):
    cases, (offer, kind, name, node) = cases_of(group), GROUPS[group]
    n = EXAMPLES[group[0]](demand=[case["demand"] for case in cases], offer=offer)
    if offer == "line":
        n.gtsp.update(kind, name, switchable=False)
    else:
        n.gtsp.update(kind, name, mw=pd.Series([case["offered_mw"] for case in cases], n.snapshots))
    r = n.gtsp.clear()
    assert_verified(n, r)
    for hour, case in enumerate(cases):
        at = r.isel(snapshot=hour)
        welfare = case.get("welfare_after_reservation_75", case["welfare"])
        assert at.totals.welfare.item() == pytest.approx(welfare, abs=1e-5)
        assert at[node].p.item() == pytest.approx(case["used_mw"], abs=1e-5)
        assert at.generators.p.to_numpy() == pytest.approx(case["generation"], abs=1e-5)
        for bus, lowest, highest in case["lmp_range"]:
            assert lowest - 1e-4 <= at.buses.lmp.sel(name=bus) <= highest + 1e-4
        lowest, highest = case["shadow_price_AB_range"]
        assert lowest - 1e-4 <= at.lines.shadow_price.sel(name="AB") <= highest + 1e-4


def test_the_new_line_enters_below_its_break_even_price():
    cases = cases_of((2, "new line, held in service"))
    n = gtsp.examples.dispatchable_two_bus(offer="line")
    break_even = np.array([case["breakeven_reservation"] for case in cases])
    for price in (4.5, 4.6, 101):
        n.gtsp.update("BranchOffer", "new", reservation_price=price)
        r = n.gtsp.clear()
        assert_verified(n, r)
        assert r.branch_offers.committed.to_numpy().ravel().tolist() == (price < break_even).tolist()
        welfare = [case["welfare"] for case in cases] - np.minimum(price, break_even)
        assert r.totals.welfare.to_numpy() == pytest.approx(welfare, abs=1e-5)
        assert (r.attrs["status"], r.attrs["gap"]) == ("optimal", 0)


@pytest.mark.parametrize("change_cost", [500, 1199, 1201])
def test_the_shifter_changes_once_below_its_break_even_cost(change_cost):
    day = REFERENCE["24 hours, three buses, demand 200, 10 MW shifter"]
    n = gtsp.examples.dispatchable_three_bus(demand=[200] * 24)
    n.gtsp.update("PhaseShifter", "shifter", change_cost=change_cost)
    r = n.gtsp.clear()
    assert_verified(n, r)
    gain = max(day["breakeven_change_cost"] - change_cost, 0)
    expected = day["welfare_with_change_cost_500"] if change_cost == 500 else day["welfare_unshifted"] + gain
    assert r.totals.welfare.sum() == pytest.approx(expected)
    assert r.phase_shifters.p.to_numpy() == pytest.approx(10 if gain else 0)
    assert r.phase_shifters.cost.sum() == pytest.approx(24 * 10 * 10 + change_cost if gain else 0)
    assert r.phase_shifters.revenue.sum() == pytest.approx(24 * 10 * 15 if gain else 0)
    assert r.uplift.payment.sel(name="PhaseShifter:shifter") == 0
