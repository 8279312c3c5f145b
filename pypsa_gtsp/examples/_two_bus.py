"""The smallest congested market."""

import pypsa

from pypsa_gtsp import _internals


def two_bus() -> pypsa.Network:
    """Return two buses joined by a 100 MW line. Power costs 10 at A and 40 at B, where the load is 400 MW."""
    with _internals.quiet():
        n = pypsa.Network()
        n.add("Bus", ["A", "B"])
        n.add("Line", "AB", bus0="A", bus1="B", x=0.1, s_nom=100)
        n.add("Generator", ["wind", "gas"], bus=["A", "B"], p_nom=500, marginal_cost=[10, 40])
        n.add("Load", "town", bus="B", p_set=400)
    return n
