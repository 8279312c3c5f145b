"""Pool buyers."""

from pypsa_gtsp.market import Curves
from pypsa_gtsp.model.curves import define_curves
from pypsa_gtsp.model.terms import Builder, Effect, Terms


def define_bids(b: Builder, mode: str) -> Terms:
    """Let each bid withdraw at its bus, valued at its curve."""
    p, costs = define_curves(b, "Bid", Curves.of(b.market, "Bid"), in_full=False)
    return Terms(injections=[Effect(p, -b.market.at_locations(b.market["Bid"].bus.to_numpy()))], costs=costs)
