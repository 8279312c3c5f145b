"""The 57-bus case of the paper on congestion allocation and the adjustment auction.

The reactances are those of case57_ieee in the IEEE PES Power Grid Library (PGLib-OPF v23.07).
Copyright (c) 1999 Richard D. Christie, University of Washington, under CC-BY-4.0.
"""

import math

import pypsa

from pypsa_gtsp import _internals
from pypsa_gtsp.components import editing
from pypsa_gtsp.examples._adjustment import add_offers

# fmt: off
# (bus0, bus1, reactance)
_LINES = [
    (1, 2, 0.028), (2, 3, 0.085), (3, 4, 0.0366), (4, 5, 0.132), (4, 6, 0.148),
    (6, 7, 0.102), (6, 8, 0.173), (8, 9, 0.0505), (9, 10, 0.1679), (9, 11, 0.0848),
    (9, 12, 0.295), (9, 13, 0.158), (13, 14, 0.0434), (13, 15, 0.0869), (1, 15, 0.091),
    (1, 16, 0.206), (1, 17, 0.108), (3, 15, 0.053), (4, 18, 0.555), (4, 18, 0.43),
    (5, 6, 0.0641), (7, 8, 0.0712), (10, 12, 0.1262), (11, 13, 0.0732), (12, 13, 0.058),
    (12, 16, 0.0813), (12, 17, 0.179), (14, 15, 0.0547), (18, 19, 0.685), (19, 20, 0.434),
    (21, 20, 0.7767), (21, 22, 0.117), (22, 23, 0.0152), (23, 24, 0.256), (24, 25, 1.182),
    (24, 25, 1.23), (24, 26, 0.0473), (26, 27, 0.254), (27, 28, 0.0954), (28, 29, 0.0587),
    (7, 29, 0.0648), (25, 30, 0.202), (30, 31, 0.497), (31, 32, 0.755), (32, 33, 0.036),
    (34, 32, 0.953), (34, 35, 0.078), (35, 36, 0.0537), (36, 37, 0.0366), (37, 38, 0.1009),
    (37, 39, 0.0379), (36, 40, 0.0466), (22, 38, 0.0295), (11, 41, 0.749), (41, 42, 0.352),
    (41, 43, 0.412), (38, 44, 0.0585), (15, 45, 0.1042), (14, 46, 0.0735), (46, 47, 0.068),
    (47, 48, 0.0233), (48, 49, 0.129), (49, 50, 0.128), (50, 51, 0.22), (10, 51, 0.0712),
    (13, 49, 0.191), (29, 52, 0.187), (52, 53, 0.0984), (53, 54, 0.232), (54, 55, 0.2265),
    (11, 43, 0.153), (44, 45, 0.1242), (40, 56, 1.195), (56, 41, 0.549), (56, 42, 0.354),
    (39, 57, 1.355), (57, 56, 0.26), (38, 49, 0.177), (38, 48, 0.0482), (9, 55, 0.1205),
]
_LIMITS = {"2": 100.0, "3": 63.0, "18": 27.0}
# Per cent by bus
_HUBS = {
    "T1 buyers": {2: 1, 3: 15, 5: 4, 6: 27, 8: 53},
    "T2 buyers": {9: 61, 10: 3, 13: 9, 14: 5, 16: 22},
    "T3 sellers": {3: 12, 12: 88},
    "T3 buyers": {
        15: 7, 17: 13, 18: 8, 19: 1, 23: 2, 25: 2, 27: 3, 28: 1, 29: 5, 30: 1, 31: 2, 33: 1, 35: 2,
        38: 4, 41: 2, 42: 2, 44: 4, 47: 9, 49: 6, 50: 7, 51: 6, 52: 2, 53: 6, 54: 1, 57: 1,
    },
    "T4 sellers": {8: 78, 9: 22},
    "T4 buyers": {1: 12, 12: 84, 55: 2, 57: 2},
}
_TRANSACTIONS = {
    "source": ["1", "1", "T3 sellers", "T4 sellers"],
    "sink": ["T1 buyers", "T2 buyers", "T3 buyers", "T4 buyers"],
    "mw": [282, 197, 322, 450],
}
_OFFERS = {
    "G3": ("T3", "3", 20, 25, 15, 10),
    "G12": ("T3", "12", 15, 25, 17.5, 20),
    "G8": ("T4", "8", 20, 30, 10, 15),
    "G9": ("T4", "9", 20, 15, 25, 7.5),
    "G2": (None, "2", 10, 20, 15, 8),
    "D6": (None, "6", 15, 22.5, 5, 10),
}
# fmt: on


def ieee57() -> pypsa.Network:
    """Return the IEEE 57-bus grid with 4 multilateral transactions and 6 adjustment offers, for one hour.

    The transactions and offers are the paper's Tables B1 and 2. Lines have the paper's numbers and
    PGLib's reactances (CC-BY-4.0), without taps. These data are this project's own, so the results
    are not the paper's:

    - The limits of 100, 63 and 27 MW on the lines 2, 3 and 18, which the paper overloads by
      similar amounts. It gives no limits.
    - Two entries that are illegible in Table B1: T2 sells at bus 1, and T3 buys 7 % at bus 15.
      The shares of T3's buyers then add up to 98 %, and are scaled to 100.
    """
    with _internals.quiet():
        n = pypsa.Network(name="IEEE 57-bus adjustment auction")
        # At 10 kV, an ohm is one per unit on 100 MVA.
        n.add("Bus", [str(bus) for bus in range(1, 58)], v_nom=10.0)
        names = [str(number + 1) for number in range(len(_LINES))]
        bus0, bus1, x = zip(*((str(start), str(end), x) for start, end, x in _LINES), strict=True)
        n.add("Line", names, bus0=bus0, bus1=bus1, x=x, s_nom=[_LIMITS.get(name, math.inf) for name in names])
    editing.add(n, "Hub", list(_HUBS), {"weights": list(_HUBS.values())})
    editing.add(n, "Transaction", ["T1", "T2", "T3", "T4"], _TRANSACTIONS)
    add_offers(n, _OFFERS)
    return n
