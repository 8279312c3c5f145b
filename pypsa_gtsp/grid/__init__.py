"""Linear power flow on sparse matrices: islands, PTDF and LODF."""

from pypsa_gtsp.grid.lodf import LODF, BranchLODF, JoinedLODF, PickupLODF
from pypsa_gtsp.grid.outages import Outage, Separation, Surroundings
from pypsa_gtsp.grid.topology import Grid, Topology, group_frames

__all__ = [
    "LODF",
    "BranchLODF",
    "Grid",
    "JoinedLODF",
    "Outage",
    "PickupLODF",
    "Separation",
    "Surroundings",
    "Topology",
    "group_frames",
]
