"""Bilateral transactions."""

from pypsa_gtsp.market import Curves
from pypsa_gtsp.model.curves import define_curves
from pypsa_gtsp.model.terms import Builder, Effect, Terms


def define_transactions(b: Builder, mode: str) -> Terms:
    """Inject each transaction at its source and withdraw it at its sink. In "tsp" all run in full."""
    transactions, curves = b.market["Transaction"], Curves.of(b.market, "Transaction")
    p, costs = define_curves(b, "Transaction", curves, in_full=mode == "tsp")
    whole = (transactions.all_or_nothing & transactions.active).to_numpy()
    if mode != "tsp" and whole.any():
        names = b.system.names("Transaction")[whole]
        accepted = b.binary("gtsp-Transaction-accepted", names)
        terms = [(1.0, b.labels(p)[..., whole]), (-curves.mw[..., whole], b.labels(accepted))]
        b.rows("gtsp-Transaction-all_or_nothing", names, terms, "=")
    source, sink = (b.market.at_locations(transactions[end].to_numpy()) for end in ("source", "sink"))
    return Terms(injections=[Effect(p, source - sink)], costs=costs)
