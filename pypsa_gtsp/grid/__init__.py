"""Linear power flow on sparse matrices: islands, PTDF and LODF."""

from pypsa_gtsp.grid.lodf import LODF, Outage
from pypsa_gtsp.grid.topology import Grid, Topology, group_frames

__all__ = ["LODF", "Grid", "Outage", "Topology", "group_frames"]
