"""The power flow of each frame, and each island's reference."""

from collections.abc import Callable

import numpy as np

from pypsa_gtsp.arrays import by_frame, selection
from pypsa_gtsp.grid import Topology
from pypsa_gtsp.market import System


def in_each_frame(system: System, function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """Call a function of a topology and tables by (frame, x), for the frames of each topology in turn."""
    tables, answers = [by_frame(array) for array in arrays], np.zeros((0, 0))
    for topology, frames in system.grid.topologies():
        if len(frames) == system.frames.size:
            answers = function(topology, *tables)
            break
        part = function(topology, *(table[frames] for table in tables))
        if not len(answers):
            answers = np.empty((system.frames.size, part.shape[1]))
        answers[frames] = part
    return answers.reshape(*arrays[0].shape[:-1], answers.shape[1])


def at_reference(system: System, values: np.ndarray, reference_buses: tuple[str, ...]) -> np.ndarray:
    """Each island's mean: over its reference buses, or else by its load, or else over all its buses."""
    is_named = 1.0 * system.buses.isin(reference_buses)

    def mean(topology: Topology, values: np.ndarray, demand: np.ndarray) -> np.ndarray:
        members = selection(topology.island, topology.island_count)
        means = np.full((len(values), topology.island_count), np.nan)
        for weights in (is_named, demand.clip(0), np.ones(len(is_named))):
            total = weights @ members
            np.divide((values * weights) @ members, total, out=means, where=np.isnan(means) & (total > 0))
            if not np.isnan(means).any():
                break
        return means[:, topology.island]

    return in_each_frame(system, mean, values, system.demand)
