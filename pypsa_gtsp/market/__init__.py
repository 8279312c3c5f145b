"""Validated views of a network and its components, as arrays that the model and the settlement share."""

from pypsa_gtsp.market.curves import Curves
from pypsa_gtsp.market.market import ELEMENTS, Market
from pypsa_gtsp.market.system import DISPATCHABLE, NOMINAL, PASSIVE_BRANCHES, STORAGE, System

__all__ = ["DISPATCHABLE", "ELEMENTS", "NOMINAL", "PASSIVE_BRANCHES", "STORAGE", "Curves", "Market", "System"]
