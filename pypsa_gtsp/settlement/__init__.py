"""Prices, rents and payoffs from a solution, and the checks on them."""

from pypsa_gtsp.settlement.groups import Groups, make_group
from pypsa_gtsp.settlement.schema import ELEMENT_GROUPS, GROUPS, PASSIVE_GROUPS
from pypsa_gtsp.settlement.tree import as_tree, expectation, groups_of

__all__ = [
    "ELEMENT_GROUPS",
    "GROUPS",
    "PASSIVE_GROUPS",
    "Groups",
    "as_tree",
    "expectation",
    "groups_of",
    "make_group",
]
