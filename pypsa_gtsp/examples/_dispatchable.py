"""The two- and three-bus markets of the paper on dispatchable transmission."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pypsa

from pypsa_gtsp import _internals
from pypsa_gtsp.components import editing
from pypsa_gtsp.errors import require_choice

# (bus, price, mw)
_TWO_BUS_SELLERS = [("A", 10, 90), ("A", 20, 200), ("B", 40, 200)]
_THREE_BUS_SELLERS = [("A", 10, 110), ("A", 20, 200), ("B", 30, 250), ("C", 35, 200)]
_REACTANCE = 0.1
_OFFER_PRICE = 10.0


def dispatchable_two_bus(
    *, demand: float | Sequence[float] = (80, 105, 200), offer: str = "capacity", mw: float = 10.0
) -> pypsa.Network:
    """Return two buses joined by the 100 MW line AB, with an offer of more transmission at 10 per MWh.

    The generators' offers are inferred from the paper's text and are not its tables.

    Parameters
    ----------
    demand
        What the buyer at B wants at 50 per MWh, in MW: one number for each hour.
    offer
        "capacity" for the capacity offer "extra" on AB. "line" for the line "new", which has ten times
        the reactance and is offered by the branch offer "new" at 75 per hour in service. Or "none".
    mw
        The size of the offer.
    """
    require_choice("offer", offer, ("capacity", "line", "none"))
    n = _market("Two-bus market with dispatchable transmission", ["AB"], _TWO_BUS_SELLERS, demand)
    if offer == "capacity":
        editing.add(n, "CapacityOffer", "extra", {"branch": "AB", "mw": mw, "price": _OFFER_PRICE})
    if offer == "line":
        with _internals.quiet():
            n.add("Line", "new", bus0="A", bus1="B", x=10 * _REACTANCE, s_nom=mw)
        terms = {"branch": "new", "price": _OFFER_PRICE, "reservation_price": 75, "initially_on": False}
        editing.add(n, "BranchOffer", "new", terms)
    return n


def dispatchable_three_bus(
    *, demand: float | Sequence[float] = (200, 300), offer: str = "shifter", mw: float = 10.0
) -> pypsa.Network:
    """Return a triangle of the equal 100 MW lines AB, AC and CB, with an offer on AB at 10 per MWh.

    The generators' offers are inferred from the paper's text and are not its tables.

    Parameters
    ----------
    demand
        What the buyer at B wants at 50 per MWh, in MW: one number for each hour.
    offer
        "shifter" for the phase shifter "shifter", "capacity" for the capacity offer "extra", or "none".
    mw
        The size of the offer.
    """
    kinds = {"shifter": ("PhaseShifter", "shifter"), "capacity": ("CapacityOffer", "extra")}
    require_choice("offer", offer, (*kinds, "none"))
    lines = ["AB", "AC", "CB"]
    n = _market("Three-bus market with dispatchable transmission", lines, _THREE_BUS_SELLERS, demand)
    if offer in kinds:
        editing.add(n, *kinds[offer], {"branch": "AB", "mw": mw, "price": _OFFER_PRICE})
    return n


def _market(
    name: str, lines: list[str], sellers: list[tuple[str, int, int]], demand: float | Sequence[float]
) -> pypsa.Network:
    hourly = np.atleast_1d(demand)
    with _internals.quiet():
        n = pypsa.Network(name=name)
        n.set_snapshots(pd.date_range("2025-01-06", periods=len(hourly), freq="h"))
        n.add("Bus", sorted(set("".join(lines))), v_nom=10.0)
        bus0, bus1 = ([line[end] for line in lines] for end in (0, 1))
        n.add("Line", lines, bus0=bus0, bus1=bus1, x=_REACTANCE, s_nom=100.0)
        bus, price, mw = zip(*sellers, strict=True)
        names = [f"G{number + 1}" for number in range(len(sellers))]
        n.add("Generator", names, bus=bus, marginal_cost=price, p_nom=mw)
    editing.add(n, "Bid", "demand", {"bus": "B", "mw": pd.Series(hourly, n.snapshots), "price": 50})
    return n
