"""Bilateral transactions."""

from pypsa_gtsp.market import Curves
from pypsa_gtsp.model.curves import define_trades
from pypsa_gtsp.model.terms import Builder, Terms


def define_transactions(b: Builder, mode: str) -> Terms:
    """Inject each transaction at its source and withdraw it at its sink. In "tsp" all run in full."""
    transactions, curves = b.market["Transaction"], Curves.of(b.market, "Transaction")
    terms = define_trades(b, "Transaction", curves, in_full=mode == "tsp")
    whole = (transactions.all_or_nothing & transactions.active).to_numpy()
    if mode != "tsp" and whole.any():
        names = b.system.names("Transaction")[whole]
        accepted = b.binary("gtsp-Transaction-accepted", names)
        p, mw = b.labels(b.m["gtsp-Transaction-p"])[..., whole], curves.mw[..., whole]
        b.rows("gtsp-Transaction-all_or_nothing", names, [(1.0, p), (-mw, b.labels(accepted))], "=")
    return terms
