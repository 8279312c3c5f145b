"""Pool buyers, and virtual bids."""

from pypsa_gtsp.market import Curves
from pypsa_gtsp.model.curves import define_trades
from pypsa_gtsp.model.terms import Builder, Terms


def define_bids(b: Builder, mode: str) -> Terms:
    """Let each bid withdraw at its bus, valued at its curve."""
    return define_trades(b, "Bid", Curves.of(b.market, "Bid"))


def define_virtual_bids(b: Builder, mode: str) -> Terms:
    """They are never firm, whatever the mode."""
    return define_trades(b, "VirtualBid", Curves.of(b.market, "VirtualBid"))
