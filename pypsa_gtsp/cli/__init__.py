"""The `pypsa-gtsp` command."""

from pypsa_gtsp.cli.app import main

__all__ = ["main"]
