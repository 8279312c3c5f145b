"""The papers' cases, as networks with their markets."""

from pypsa_gtsp.examples._ieee14 import ieee14

__all__ = ["ieee14"]
