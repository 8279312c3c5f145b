"""All the optimal duals of a solved program, of which a solver returns one.

They are those that price only what holds at the optimum, and each bound on its own side.
"""

from pypsa_gtsp.solve.duals.freedom import PriceFreedom

__all__ = ["PriceFreedom"]
