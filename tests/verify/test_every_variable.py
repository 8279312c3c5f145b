"""Change one cell of each variable of a result in turn, and see `verify` catch it."""

from functools import cache

import numpy as np
import pytest

from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.settlement.schema import GROUPS
from pypsa_gtsp.zonal.results import BORDERS, DOMAIN, ZONES
from tests.markets import assert_verified
from tests.verify import rich_markets

pytestmark = pytest.mark.filterwarnings("ignore:Limits are overloaded")


@cache
def cleared(market):
    return market()


def variables(r):
    return [(node, name) for node in r.children for name, values in r[node].data_vars.items() if values.size]


def changed(name, value):
    if not np.isfinite(value):
        return 1.0
    return 1 - value if name == "committed" else value + max(0.5, 0.01 * abs(value))


def missed(n, r, node, name, cells):
    """The cells whose change `verify` passes. The result is changed in place, and put back."""
    variable, found = r[node].variables[name], []
    original = variable.values
    for cell in cells:
        values = original.copy()
        values.flat[cell] = changed(name, values.flat[cell])
        variable.values = values
        if n.gtsp.verify(r).ok.all():
            found.append((node, name, tuple(map(int, np.unravel_index(cell, values.shape)))))
    variable.values = original
    return found


@pytest.fixture
def read_once(monkeypatch):
    """Reading the network is most of the work on so small a market, and it never changes here."""
    known, read = {}, Options.market_of
    monkeypatch.setattr(
        Options,
        "market_of",
        lambda options, n: known.get("market") or known.setdefault("market", read(options, n)),
    )


@pytest.mark.thorough
@pytest.mark.parametrize("market", rich_markets.MARKETS)
def test_a_change_of_one_cell_of_any_variable_is_caught(market, request):
    n, r = cleared(market)
    request.getfixturevalue("read_once")
    assert_verified(n, r)
    rng, found = np.random.default_rng(0), []
    for node, name in variables(r):
        values = r[node][name].to_numpy()
        cells = {int(np.abs(np.nan_to_num(values)).argmax())}
        if market is not rich_markets.secure:
            cells.add(int(rng.integers(values.size)))
        found += missed(n, r, node, name, cells)
    assert found == []
    assert_verified(n, r)


@pytest.mark.thorough
def test_the_markets_give_every_variable_a_value():
    """A variable that a later release adds fails here, until a market holds it."""
    results = [cleared(market)[1] for market in rich_markets.MARKETS]
    held = {(node, name) for r in results for node, name in variables(r) if r[node][name].fillna(0).any()}
    declared = {
        name: node.variables for name, node in (GROUPS | {"zones": ZONES, "borders": BORDERS}).items()
    }
    wanted = {(node, name) for node, names in (declared | {"domain": DOMAIN}).items() for name in names}
    # Loads have no cost, and only the user's own terms make another. `imposed` records an input.
    inputs = {("generators", "imposed"), ("links", "imposed")}
    assert wanted - held == {("loads", "cost"), ("totals", "other_cost")} | inputs
