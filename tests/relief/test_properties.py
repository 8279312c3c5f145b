"""Seeded random auctions, against the dense program of `oracle`."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pypsa_gtsp as gtsp
from pypsa_gtsp.auctions.relief import accounts, run
from tests.relief.oracle import ENDS, Case

# Random offers pay no heed to the sizes of their transactions.
pytestmark = pytest.mark.filterwarnings("ignore:.*runs backwards")

OUTAGES = [(0,), (3,), (6, 8)]
RATING = 1.1
SECURE = {"outages": OUTAGES, "rating": RATING}
SECURE_OPTIONS = {"outages": [[f"L{k}" for k in lost] for lost in OUTAGES], "outage_rating": RATING}
STATES = {" + ".join(lost): k + 1 for k, lost in enumerate(SECURE_OPTIONS["outages"])}


@pytest.fixture(scope="module", params=range(2))
def auction(request):
    case = Case.random(request.param)
    n = case.network()
    return case, n, n.gtsp.relieve()


@pytest.fixture(scope="module")
def secure():
    case = Case.random(3, hours=16, **SECURE)
    n = case.network()
    return case, n, n.gtsp.relieve(**SECURE_OPTIONS)


def hours(case):
    return range(len(case.mw))


def assert_same(r, other, nodes=("offers", "lines", "transactions", "totals", "contingencies")):
    for node in nodes:
        xr.testing.assert_allclose(r[node].to_dataset(), other[node].to_dataset(), atol=1e-6)


def test_cost_is_least(auction):
    case, _, r = auction
    assert_allclose(r.totals.cost, [case.cost(hour) for hour in hours(case)], atol=1e-7)


def test_allocations_sum_to_the_overload_and_spare_counterflows(auction):
    case, _, r = auction
    caused = np.array([case.contributions(hour) for hour in hours(case)])
    flow = caused.sum(axis=-1)
    overload = np.maximum(np.abs(flow) - case.limit, 0)
    dominant = np.maximum(caused * np.sign(flow)[..., None], 0) + 1e-30
    assert (flow[overload > 0] < 0).any()
    assert_allclose(r.lines.contribution, caused, atol=1e-8)
    assert_allclose(r.lines.allocation.sum("transaction"), overload, atol=1e-8)
    assert_allclose(r.lines.allocation, dominant * (overload / dominant.sum(axis=-1))[..., None], atol=1e-8)


def test_final_flows_keep_their_limits_and_markets_balance(auction):
    case, _, r = auction
    p = r.offers.p.to_numpy()
    flow = case.mw @ case.patterns @ case.factors().T + p @ case.factors()[:, case.offers.bus].T
    assert_allclose(r.lines.flow, flow, atol=1e-8)
    assert (np.abs(flow) <= case.limit + 1e-6).all()
    assert ((-case.down_mw - 1e-9 <= p) & (p <= case.up_mw + 1e-9)).all()
    assert_allclose(r.offers.p.groupby("transaction").sum(), 0, atol=1e-8)


def test_an_hour_without_overload_is_left_alone(auction):
    case, _, r = auction
    assert case.down_price[-1].max() > case.up_price[-1].min()
    assert not r.offers.p[-1].any()
    assert not r.lines.usage_price[-1].any()


def test_usage_prices_are_finite_differences(auction):
    case, _, r = auction
    slopes = [[case.slope(hour, 0, line) for line in range(len(ENDS))] for hour in range(6)]
    assert np.any(slopes)
    assert_allclose((r.lines.usage_price * np.sign(r.lines.flow))[:6], slopes, atol=1e-4)


def test_charges_and_shares_follow_the_rules(auction):
    lines, r = auction[2].lines, auction[2]
    dominant = np.maximum(lines.contribution * np.sign(lines.preferred_flow), 0)
    final = lines.contribution + dominant / dominant.sum("transaction") * (lines.flow - lines.preferred_flow)
    assert_allclose(lines.usage_charge, (final * lines.usage_price).fillna(0), atol=1e-7)
    assert_allclose(r.transactions.usage_charge, lines.usage_charge.sum("name"), atol=1e-7)
    weight = (lines.allocation * abs(lines.usage_price)).sum("name")
    weight = weight.where(weight.any("transaction"), lines.allocation.sum("name"))
    shares = (weight / weight.sum("transaction")).fillna(0)
    assert_allclose(r.transactions.cost_share, shares * r.totals.cost, atol=1e-7)
    assert_allclose(r.transactions.cost_share.sum("name"), r.totals.cost, atol=1e-7)


def test_separation_never_lowers_the_cost(auction):
    case, n, r = auction
    joint = n.gtsp.relieve(separate_markets=False).totals.cost
    assert_allclose(joint, [case.cost(hour, separate=False) for hour in hours(case)], atol=1e-7)
    assert (r.totals.cost >= joint - 1e-7).all()
    assert (r.totals.cost > joint + 1).any()


def test_net_results_do_not_depend_on_the_reference_bus_or_the_engine(auction):
    _, n, r = auction
    moved = n.copy()
    moved.buses.loc["b4", "control"] = "Slack"
    assert_same(r, moved.gtsp.relieve())
    assert_same(r, n.gtsp.relieve(reference_bus="b6", engine="full"))


@pytest.mark.parametrize("reference", [0, 3])
def test_per_transaction_is_the_papers_program(auction, reference):
    case, n, net = auction
    costs = np.array([case.cost(hour, reference=reference) for hour in hours(case)])
    feasible = np.flatnonzero(np.isfinite(costs))
    r = n.gtsp.relieve(
        formulation="per_transaction", reference_bus=f"b{reference}", snapshots=n.snapshots[feasible]
    )
    assert_allclose(r.totals.cost, costs[feasible], atol=1e-7)
    assert (r.totals.cost >= net.totals.cost[feasible] - 1e-7).all()
    assert_allclose(r.parts.p.sum("transaction"), r.offers.p, atol=1e-7)
    moved = np.einsum("lo,hot->hlt", case.factors(reference=reference)[:, case.offers.bus], r.parts.p)
    removed = -moved * np.sign(r.lines.preferred_flow).to_numpy()[..., None]
    allocated = r.lines.allocation.to_numpy() > 0
    assert_allclose(removed[allocated], r.lines.allocation.to_numpy()[allocated], atol=1e-7)
    assert_allclose(r.lines.usage_charge, (r.lines.contribution + moved) * r.lines.usage_price, atol=1e-6)
    slopes = [
        [case.slope(h, 0, line, reference=reference) for line in range(len(ENDS))] for h in feasible[:3]
    ]
    assert_allclose((r.lines.usage_price * np.sign(r.lines.flow))[:3], slopes, atol=1e-4)


@pytest.mark.parametrize("reference", [None, 0])
@pytest.mark.thorough
def test_must_run_offers_are_those_without_which_it_is_infeasible(reference):
    case = Case.random(7, hours=24, tightness=0.6)
    case.up_mw, case.down_mw = case.up_mw / 3, case.down_mw / 3
    feasible = [hour for hour in hours(case) if np.isfinite(case.cost(hour, reference=reference))]
    expected = [
        [np.isinf(case.cost(hour, without=k, reference=reference)) for k in range(len(case.offers))]
        for hour in feasible
    ]
    n = case.network()
    formulation = "net" if reference is None else "per_transaction"
    r = n.gtsp.relieve(formulation=formulation, find_must_run=True, snapshots=n.snapshots[feasible])
    assert 3 < np.sum(expected) < np.count_nonzero(r.offers.p)
    assert r.offers.must_run.values.tolist() == expected
    with pytest.raises(gtsp.InfeasibleError) as error:
        n.gtsp.relieve(formulation=formulation)
    overloads = np.array([case.least_overloads(hour) for hour in hours(case)])
    worst = {
        f"- snapshot {n.snapshots[mw.argmax()]}: Line 'L{line}' is {mw.max():.6g} MW over its limit"
        + f", the worst of {count} snapshots" * (count > 1)
        for line, mw in enumerate(overloads.T)
        if (count := int(np.sum(mw > 1e-6)))
    }
    assert any("the worst of" in line for line in worst)
    assert {line for line in str(error.value).splitlines() if line.startswith("- ")} == worst


def test_outages_cost_what_the_dense_program_says(secure):
    case, n, r = secure
    assert_allclose(r.totals.cost, [case.cost(hour, **SECURE) for hour in hours(case)], atol=1e-7)
    assert_same(r, n.gtsp.relieve(**SECURE_OPTIONS, engine="full"))


def test_an_overload_after_an_outage_is_allocated_and_priced_like_any_other(secure):
    case, n, r = secure
    rows = r.contingencies.to_dataset()
    assert rows.usage_price.any()
    listed = set()
    for k in range(rows.sizes["contingency"]):
        row = rows.isel(contingency=k)
        hour, line = n.snapshots.get_loc(row.snapshot.to_numpy()[()]), int(row.branch.item()[1:])
        state = STATES[row.outage.item()]
        caused = case.contributions(hour, OUTAGES[state - 1])[line]
        overload = max(abs(caused.sum()) - RATING * case.limit[hour, line], 0)
        dominant = np.maximum(caused * np.sign(caused.sum()), 0)
        assert_allclose(row.contribution, caused, atol=1e-8)
        assert_allclose(row.allocation, overload * dominant / dominant.sum(), atol=1e-8)
        assert_allclose(
            row.usage_price * np.sign(row.flow), case.slope(hour, state, line, **SECURE), atol=1e-4
        )
        assert_allclose(row.usage_charge.sum(), row.usage_price * row.flow, atol=1e-6)
        assert abs(row.flow) <= RATING * case.limit[hour, line] + 1e-6
        listed.add((hour, state, line))
    for hour in hours(case):
        normal = np.abs(case.contributions(hour).sum(axis=1))
        for state, lost in enumerate(OUTAGES, 1):
            flow = np.abs(case.contributions(hour, lost).sum(axis=1))
            over = np.flatnonzero(flow > np.maximum(RATING * case.limit[hour], normal) + 1e-6)
            assert {(hour, state, line) for line in over} <= listed
    charges = rows.usage_charge.sum("contingency") + r.lines.usage_charge.sum(["snapshot", "name"])
    assert_allclose(r.transactions.usage_charge.sum("snapshot"), charges, atol=1e-6)
    assert_allclose(r.transactions.cost_share.sum("name"), r.totals.cost, atol=1e-7)


def test_per_transaction_removes_each_branchs_worst_overload(secure):
    case, n, _ = secure
    costs = np.array([case.cost(hour, reference=0, **SECURE) for hour in hours(case)])
    feasible = np.isfinite(costs)
    r = n.gtsp.relieve(formulation="per_transaction", snapshots=n.snapshots[feasible], **SECURE_OPTIONS)
    assert feasible.sum() > 5
    assert_allclose(r.totals.cost, costs[feasible], atol=1e-7)


def test_windows_and_batches_change_nothing(secure, monkeypatch):
    _, n, r = secure
    monkeypatch.setattr(accounts, "_CELLS_AT_A_TIME", 100)
    assert_same(r, n.gtsp.relieve(**SECURE_OPTIONS, window=9))


def test_a_large_result_holds_only_congested_branches_by_transaction(secure, monkeypatch):
    _, n, r = secure
    monkeypatch.setattr(run, "_SMALL", 100)
    lean = n.gtsp.relieve(**SECURE_OPTIONS)
    congested = r.lines["name"][((r.lines.overload > 0) | (r.lines.usage_price != 0)).any("snapshot")]
    assert lean.attrs["detail"] == "congested"
    assert list(lean.lines.branch.values) == list(congested.values)
    assert 0 < len(congested) < len(ENDS)
    for variable in ("contribution", "allocation", "usage_charge"):
        assert_allclose(lean.lines[variable], r.lines[variable].sel(name=congested), atol=1e-8)
    assert_allclose(lean.lines.flow, r.lines.flow)
    worst = [t.contingencies.overload.groupby(["snapshot", "branch"]).max() for t in (r, lean)]
    assert_allclose(*worst)
    assert_same(r, lean, ["offers", "transactions", "totals"])
    bare = n.gtsp.relieve(**SECURE_OPTIONS, detail="none")
    assert "transaction" not in bare.lines.dims
    assert_same(r, bare, ["offers", "transactions", "totals"])
