"""Check a network's lines and transformers, and make its `Grid` of them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.grid import Grid


def grid_of(
    buses: pd.DataFrame,
    generators: pd.DataFrame,
    bus0: np.ndarray,
    bus1: np.ndarray,
    impedance: np.ndarray,
    in_service: np.ndarray,
    labels: list[str],
) -> Grid:
    """`impedance` is by (scenario, branch), and `in_service` by (frame, branch)."""
    is_ac = (buses.carrier == "AC").to_numpy()
    for at_fault, fault in (
        (np.isnan(impedance).any(axis=0), "has an impedance that is NaN"),
        ((impedance != impedance[0]).any(axis=0), "has an impedance that differs between scenarios"),
        (is_ac[bus0] != is_ac[bus1], "joins an AC bus to another carrier"),
    ):
        if len(faulty := np.flatnonzero(at_fault & in_service.any(axis=0))):
            raise InputError(f"{listing(labels[branch] for branch in faulty)} {fault}.")
    holds_slack = (buses.control == "Slack") | buses.index.isin(generators.bus[generators.control == "Slack"])
    slack_first = np.argsort(~holds_slack.to_numpy(), kind="stable")
    finite = np.nan_to_num(impedance[0], posinf=0.0, neginf=0.0)
    grid = Grid(len(buses), bus0, bus1, finite, in_service, labels, slack_first)
    if (has_circuit := ~np.isinf(impedance[0])).all():
        return grid
    # In no loop a flow does not depend on the impedance. In a loop, all of it takes the other paths.
    conducts = np.array([has_circuit | topology.is_bridge for topology in grid.topology_of])
    return replace(grid, in_service=in_service & conducts, known={})
