"""Linear power flow on sparse matrices: islands, bridges, distribution and outage factors."""

from pypsa_gtsp.grid.outages import OutageFactors, Outages
from pypsa_gtsp.grid.topology import Grid, Topology

__all__ = ["Grid", "OutageFactors", "Outages", "Topology"]
