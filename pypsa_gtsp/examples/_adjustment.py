"""An adjustment auction small enough to work by hand."""

from collections.abc import Mapping
from typing import Any

import pypsa

from pypsa_gtsp import _internals
from pypsa_gtsp.components import editing

_OFFER_COLUMNS = ("transaction", "bus", "up_mw", "up_price", "down_mw", "down_price")
_OFFERS = {
    "T1 at 1": ("T1", "1", 20, 30, 50, 20),
    "T1 at 2": ("T1", "2", 30, 26, 30, 12),
    "T2 at 1": ("T2", "1", 20, 28, 40, 15),
    "T2 at 3": ("T2", "3", 40, 40, 20, 10),
}


def adjustment_three_bus() -> pypsa.Network:
    """Return three buses with 3 transactions and 4 adjustment offers, for one hour.

    T1 sends 180 MW, half from bus 1 and half from bus 2, to bus 3. T2 sends 90 MW from 1 to 3, and
    T3 30 MW back. They put 130 MW on the line 1-3, whose limit is 110. All data are this project's own.
    """
    with _internals.quiet():
        n = pypsa.Network(name="Three-bus adjustment auction")
        n.add("Bus", ["1", "2", "3"], v_nom=10.0, x=[0.0, 1.0, 2.0], y=[0.0, 1.5, 0.0])
        n.add("Line", ["1-2", "1-3", "2-3"], bus0=list("112"), bus1=list("233"), x=0.1, s_nom=[150, 110, 150])
    editing.add(n, "Hub", "T1 sellers", {"weights": {"1": 0.5, "2": 0.5}})
    transactions = {"source": ["T1 sellers", "1", "3"], "sink": ["3", "3", "1"], "mw": [180, 90, 30]}
    editing.add(n, "Transaction", ["T1", "T2", "T3"], transactions)
    add_offers(n, _OFFERS)
    return n


def add_offers(n: pypsa.Network, offers: Mapping[str, tuple[Any, ...]]) -> None:
    """Add adjustment offers, each given as (transaction, bus, up_mw, up_price, down_mw, down_price)."""
    columns = map(list, zip(*offers.values(), strict=True))
    editing.add(n, "AdjustmentOffer", list(offers), dict(zip(_OFFER_COLUMNS, columns, strict=True)))
