"""The papers' cases and a few of our own, as networks with their markets."""

from pypsa_gtsp.examples._adjustment import adjustment_three_bus
from pypsa_gtsp.examples._dispatchable import dispatchable_three_bus, dispatchable_two_bus
from pypsa_gtsp.examples._germany import germany
from pypsa_gtsp.examples._ieee14 import ieee14
from pypsa_gtsp.examples._ieee57 import ieee57
from pypsa_gtsp.examples._two_bus import two_bus

__all__ = [
    "adjustment_three_bus",
    "dispatchable_three_bus",
    "dispatchable_two_bus",
    "germany",
    "ieee14",
    "ieee57",
    "two_bus",
]
