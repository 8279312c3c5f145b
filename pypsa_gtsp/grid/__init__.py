"""Linear power flow on sparse matrices: islands, PTDF and LODF."""

from pypsa_gtsp.grid.lodf import LODF
from pypsa_gtsp.grid.outages import Outage, Surroundings
from pypsa_gtsp.grid.topology import Grid, Topology, group_frames

__all__ = ["LODF", "Grid", "Outage", "Surroundings", "Topology", "group_frames"]
