"""Phase shifts, and Kirchhoff's voltage law in angles."""

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pypsa_gtsp.market import PASSIVE_BRANCHES
from pypsa_gtsp.model.terms import Builder, Effect

SHIFT = "gtsp-shift"
PYPSA_SHIFT = "Transformer-phase_shift"
PYPSA_VOLTAGE_LAW = "Kirchhoff-Voltage-Law"
VOLTAGE_LAW = "gtsp-voltage_law"
VOLTAGE_LAW_ROWS = f"{VOLTAGE_LAW}.*|{PYPSA_VOLTAGE_LAW}"


def branch_numbers(b: Builder) -> pd.Index:
    """Names for lines and transformers together, whose own names may clash."""
    return pd.Index(np.arange(len(b.system.branches)), dtype=object)


def define_shifts(b: Builder, shifts: list[Effect]) -> None:
    """Sum all that shifts a branch, PyPSA's optimised transformers too, into one variable in degrees."""
    branches = sp.eye_array(len(b.system.branches), format="csr")
    shifts = shifts + b.effect(PYPSA_SHIFT, "Transformer", branches[b.system.branch_slice("Transformer")])
    if not shifts:
        return
    shifted = np.unique(np.concatenate([effect.matrix.indices for effect in shifts]))
    names = branch_numbers(b)[shifted]
    shift = b.variable(SHIFT, names)
    itself = Effect(shift, -sp.eye_array(len(names), format="csr"))
    b.sums(f"{SHIFT}-sum", names, [*(effect.on(shifted) for effect in shifts), itself])


def define_voltage_law(b: Builder) -> None:
    """Tie each flow to the angles at its ends. Unlike PyPSA's cycles, these rows are sparse."""
    system, grid = b.system, b.system.grid
    taken_out, shape = system.taken_out, (*system.frames.shape, -1)
    if taken_out.any():
        b.sums(f"{VOLTAGE_LAW}-out", branch_numbers(b), _flows(b), where=taken_out)
    if not grid.in_service.any():
        return
    # Rows are in MW and angles in MW over a typical branch, which keeps coefficients near 1.
    conducting = grid.impedance != 0
    typical = np.median(
        np.abs(grid.impedance[used]) if (used := conducting & grid.in_service.any(axis=0)).any() else 1
    )
    per_radian = np.nan_to_num(1 / np.where(conducting, grid.impedance, typical))

    free = np.full((len(grid.in_service), grid.bus_count), np.inf)
    for topology, frames in grid.topologies():
        free[np.ix_(frames, topology.references)] = 0.0
    angle = b.variable("gtsp-angle", system.buses, -free.reshape(shape), free.reshape(shape))

    own_flow = sp.diags_array(conducting.astype(float), format="csr")
    effects = [Effect(effect.variable, effect.matrix @ own_flow) for effect in _flows(b)]
    effects.append(Effect(angle, (-grid.incidence.T @ sp.diags_array(per_radian * typical)).tocsr()))
    if SHIFT in b.m.variables:
        shifted = b.m[SHIFT].indexes["name"].to_numpy(int)
        effects.append(Effect(b.m[SHIFT], sp.diags_array(np.radians(per_radian), format="csr")[shifted]))
    in_service = grid.in_service.reshape(shape)
    b.sums(VOLTAGE_LAW, branch_numbers(b), effects, -per_radian * system.fixed_shift, in_service)


def _flows(b: Builder) -> list[Effect]:
    branches = sp.eye_array(len(b.system.branches), format="csr")
    return [
        effect
        for component in PASSIVE_BRANCHES
        for effect in b.effect(f"{component}-s", component, branches[b.system.branch_slice(component)])
    ]
