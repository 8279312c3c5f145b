"""Prices, rents and payoffs from a solution, and the checks on them."""

from pypsa_gtsp.settlement.nodes import Nodes, make_node
from pypsa_gtsp.settlement.schema import ELEMENT_NODES, NODES, PASSIVE_NODES
from pypsa_gtsp.settlement.tree import as_tree, expectation, nodes_of

__all__ = [
    "ELEMENT_NODES",
    "NODES",
    "PASSIVE_NODES",
    "Nodes",
    "as_tree",
    "expectation",
    "make_node",
    "nodes_of",
]
