"""The power balance of each bus."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import linopy
import numpy as np
import pypsa

from pypsa_gtsp.arrays import by_frame, ever
from pypsa_gtsp.market import System
from pypsa_gtsp.model.terms import Builder, Effect, by_name

BALANCE_ROWS = r"Bus.*-nodal_balance"

_MOST_PADDED = 1_000_000


def bare_buses(system: System) -> np.ndarray:
    """Which buses might get no balance. One with only a load needs it, since a transaction may serve it."""
    attached = np.zeros(len(system.buses), dtype=bool)
    ports = {
        "Line": ("bus0", "bus1"),
        "Transformer": ("bus0", "bus1"),
        "Generator": ("bus",),
        "Store": ("bus",),
    }
    for component, columns in ports.items():
        always_active = by_frame(system.modelled(component)).all(axis=0)
        for column in columns:
            attached[system.bus_of(component, column)[always_active]] = True
    return ~attached


def anchor_bare_buses(work: pypsa.Network, system: System) -> None:
    if len(bare := system.buses[bare_buses(system)]):
        work.add("Generator", [f"gtsp-anchor {bus}" for bus in bare], bus=list(bare), p_nom=0.0)


@contextmanager
def demand_written_afterwards(work: pypsa.Network, system: System) -> Iterator[None]:
    """Hide the loads while PyPSA builds its model, then put their sums into its balances.

    PyPSA sums loads in a Python loop over buses, which is a third of its time on a large grid.
    """
    loads = work.c.loads.static
    work.c.loads.static = loads.iloc[:0]
    try:
        yield
    finally:
        work.c.loads.static = loads
    for name in _balances(work.model):
        rows = work.model.constraints[name]
        like = rows.rhs.transpose(*system.frames.dims, "name")
        rows.update(rhs=like.copy(data=system.demand[..., system.buses.get_indexer(rows.indexes["name"])]))


def define_injections(b: Builder, injections: list[Effect], demand: np.ndarray) -> None:
    """Add injections to PyPSA's balances, and write the balances that it left out."""
    buses = b.system.buses
    term_count = sum(
        (np.bincount(effect.matrix.indices, minlength=len(buses)) for effect in injections),
        np.zeros(len(buses), int),
    )
    for name in _balances(b.m):
        b.add_to_rows(name, injections, buses)
    missing = (balance_labels(b.m, b.system) < 0) & (term_count > 0)
    # linopy pads a constraint's rows to one width, so in a large model the busy buses go apart.
    is_large = missing.size * term_count.max() > _MOST_PADDED
    group = np.where(ever(missing), is_large * np.frexp(term_count // 4)[1], -1)
    for each in np.unique(group[group >= 0]):
        own = np.flatnonzero(group == each)
        name, effects = f"Bus-gtsp{each or ''}-nodal_balance", [effect.on(own) for effect in injections]
        b.sums(name, buses[own], effects, demand[..., own], missing[..., own])


def balance_labels(m: linopy.Model, system: System) -> np.ndarray:
    """Return the label of each balance by (*frames, bus), -1 where there is none."""
    labels = np.full((*system.frames.shape, len(system.buses)), -1)
    for name in _balances(m):
        labels = np.maximum(labels, by_name(system.buses, m.constraints[name].labels, system.frames.dims))
    return labels


def _balances(m: linopy.Model) -> list[str]:
    return [name for name in m.constraints if re.fullmatch(BALANCE_ROWS, name)]
