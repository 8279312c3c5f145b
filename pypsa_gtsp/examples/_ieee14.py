"""The 14-bus market of the paper on the generalized transmission scheduling problem."""

import math

import pypsa

from pypsa_gtsp import _internals
from pypsa_gtsp.components import editing

# fmt: off
_REACTANCES = {
    "1-2": 0.05917, "1-5": 0.22304, "2-3": 0.19797, "2-4": 0.17632, "2-5": 0.17388,
    "3-4": 0.17103, "4-5": 0.04211, "4-7": 0.20912, "4-9": 0.55618, "5-6": 0.25202,
    "6-11": 0.1989, "6-12": 0.25581, "6-13": 0.13027, "7-8": 0.17615, "7-9": 0.11001,
    "9-10": 0.0845, "9-14": 0.27038, "10-11": 0.19207, "12-13": 0.19988, "13-14": 0.34802,
}
# (bus, mw, a, b), for a cost or a value of a * p + b * p^2
_SELLERS = [(1, 550, 3, 0.03), (2, 750, 4, 0.04), (14, 650, 6, 0.06)]
_BUYERS = [
    (2, 150, 15, -0.012), (3, 100, 20, -0.018), (4, 350, 20, -0.018), (5, 200, 22, -0.015),
    (6, 270, 18, -0.015), (8, 130, 14, -0.017), (9, 250, 15, -0.018), (10, 250, 13, -0.02),
    (11, 310, 14, -0.018), (12, 100, 15, -0.01), (13, 250, 18, -0.015), (14, 100, 22, -0.022),
]
# (source, sink, mw, price)
_TRANSACTIONS = [(1, 10, 180, 15), (2, 7, 130, 5), (2, 8, 150, 6), (14, 4, 120, 7), (14, 5, 100, 15)]
# (source, sink, mw)
_FTRS = [(1, 2, 500), (1, 4, 300), (2, 5, 300), (2, 10, 500), (1, 14, 800)]
# fmt: on


def ieee14() -> pypsa.Network:
    """Return the IEEE 14-bus grid with 3 sellers, 12 buyers, 5 transactions and 5 FTRs, for one hour.

    The bids are the paper's. It gives no line limits, so the one limit here, 90 MW on the line
    2-4, is this project's own, and the results are not the paper's.
    """
    with _internals.quiet():
        n = pypsa.Network(name="IEEE 14-bus market")
        # At 10 kV, an ohm is one per unit on 100 MVA.
        n.add("Bus", [str(bus) for bus in range(1, 15)], v_nom=10.0)
        bus0, bus1 = zip(*(name.split("-") for name in _REACTANCES), strict=True)
        limits = [90.0 if name == "2-4" else math.inf for name in _REACTANCES]
        n.add("Line", list(_REACTANCES), bus0=bus0, bus1=bus1, x=list(_REACTANCES.values()), s_nom=limits)
        bus, mw, a, b = zip(*_SELLERS, strict=True)
        names = [f"G{each}" for each in bus]
        n.add(
            "Generator", names, bus=list(map(str, bus)), p_nom=mw, marginal_cost=a, marginal_cost_quadratic=b
        )
    bus, mw, a, b = zip(*_BUYERS, strict=True)
    editing.add(
        n, "Bid", [f"B{each}" for each in bus], {"bus": bus, "mw": mw, "price": a, "price_quadratic": b}
    )
    for kind, letter, rows in (("Transaction", "T", _TRANSACTIONS), ("FTR", "F", _FTRS)):
        columns = dict(zip(("source", "sink", "mw", "price"), zip(*rows, strict=True), strict=False))
        editing.add(n, kind, [f"{letter}{number + 1}" for number in range(len(rows))], columns)
    return n
