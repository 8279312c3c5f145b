import numpy as np
import pytest

from tests.markets import assert_verified, net_welfare, network, random_market

SEEDS = range(4)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.quick_cases("0", "1")
def test_identities_hold_and_gtsp_is_between_the_other_modes(seed):
    n = random_market(seed, quadratic=seed % 2)
    c = n.gtsp.compare()
    assert c.totals.feasible.sel(mode=["gtsp", "unconstrained"]).all()
    for mode in c.totals["mode"].values[c.totals.feasible.values]:
        assert_verified(n, c.sel(mode=mode))
    gtsp, tsp, unconstrained = c.totals.welfare.fillna(-np.inf).values
    assert (tsp <= gtsp + 1e-7).all()
    assert (gtsp <= unconstrained + 1e-7).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_firm_transactions_give_the_tsp_dispatch(seed):
    n = random_market(seed)
    n.gtsp.remove("Transaction", "T3")
    tsp = n.gtsp.clear(mode="tsp")
    n.gtsp.update("Transaction", ["T0", "T1", "T2"], price=np.inf)
    firm = n.gtsp.clear()
    for path in ("generators/p", "bids/p", "buses/lmp"):
        np.testing.assert_allclose(firm[path], tsp[path], atol=1e-7)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_lmp_is_the_finite_difference_of_cost(seed):
    n, step = random_market(seed, hours=15, quadratic=seed % 2), 1e-3
    # One market 15 times over: as it is, then with less and with more load at each bus.
    for kind, names in {"Bid": ["B0", "B1"], "Transaction": ["T0", "T1", "T2"]}.items():
        n.gtsp.update(
            kind, names, **{attr: n.gtsp.series(kind, attr).iloc[0][names] for attr in ("mw", "price")}
        )
    n.loads_t.p_set[:] = (
        n.loads_t.p_set.iloc[0].to_numpy() + step * np.r_[np.zeros((1, 7)), -np.eye(7), np.eye(7)]
    )
    r = n.gtsp.clear(outages="all" if seed > 1 else None)
    welfare = r.totals.welfare.values
    np.testing.assert_allclose((welfare[1:8] - welfare[8:]) / (2 * step), r.buses.lmp[0], atol=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_renaming_and_reordering_change_nothing(seed):
    n, other, rng = random_market(seed, quadratic=seed % 2), network(2), np.random.default_rng(seed)
    new = {name: f"{k:03}" for k, name in enumerate(rng.permutation([*n.buses.index, "hub"]))}
    inputs = {
        "Bus": ["v_nom"],
        "Line": ["bus0", "bus1", "x", "s_nom"],
        "Generator": ["bus", "p_nom", "marginal_cost"],
    }
    for component, columns in inputs.items():
        table = n.c[component].static[columns].sample(frac=1, random_state=seed).rename(new).replace(new)
        other.add(component, table.index, **table)
    loads = n.loads_t.p_set.rename(columns=new).iloc[:, ::-1]
    other.add("Load", loads.columns, bus=loads.columns, p_set=loads)
    other.gtsp.add(
        "Hub", new["hub"], weights={new[b]: w for b, w in n.gtsp.table("Hub").weights["hub"].items()}
    )
    for kind in ("Bid", "Transaction"):
        for name, row in n.gtsp.table(kind).iloc[::-1].iterrows():
            attrs = {
                key: new.get(value, value) if isinstance(value, str) else value for key, value in row.items()
            }
            if row.blocks is None:
                attrs |= {attr: n.gtsp.series(kind, attr)[name] for attr in ("mw", "price")}
            other.gtsp.add(kind, name, **attrs)
    r, renamed = n.gtsp.clear(), other.gtsp.clear()
    assert net_welfare(renamed) == pytest.approx(net_welfare(r), rel=1e-10)
    np.testing.assert_allclose(
        renamed.buses.lmp.sel(name=[new[bus] for bus in n.buses.index]), r.buses.lmp, atol=1e-7
    )
    np.testing.assert_allclose(renamed.transactions.charge.sortby("name"), r.transactions.charge, atol=1e-6)


@pytest.fixture(scope="module")
def secure():
    n = random_market(2, quadratic=True)
    return n, n.gtsp.clear(outages="all")


@pytest.mark.parametrize(
    "path",
    [
        *("buses/lmp", "buses/energy", "buses/congestion", "buses/angle", "hubs/lmp", "generators/p"),
        *("generators/cost", "generators/surplus", "loads/p", "bids/p", "bids/payment", "transactions/p"),
        *("transactions/charge", "transactions/surplus", "lines/flow", "lines/shadow_price", "lines/rent"),
        *("contingencies/shadow_price", "contingencies/flow", "ftrs/payoff", "totals/welfare"),
        "totals/congestion_rent",
    ],
)
@pytest.mark.quick_cases(
    "buses/lmp", "generators/p", "lines/flow", "contingencies/shadow_price", "ftrs/payoff"
)
def test_verify_fails_on_a_result_that_was_tampered_with(secure, path):
    n, r = secure
    tampered = r.copy(deep=True)
    tampered[path].values.flat[0] += 0.5
    assert not n.gtsp.verify(tampered).ok.all()


def test_verify_has_five_rows_and_fails_on_nan_or_other_inputs(secure):
    n, r = secure
    table = n.gtsp.verify(r)
    assert (len(table), list(table.columns), table.ok.all()) == (5, ["residual", "ok"], True)
    blank = r.copy(deep=True)
    blank["buses/lmp"].values.flat[0] = np.nan
    assert not n.gtsp.verify(blank).ok.all()
    tighter = n.copy()
    tighter.lines.s_nom *= 0.99
    assert not tighter.gtsp.verify(r).ok.iloc[0]
