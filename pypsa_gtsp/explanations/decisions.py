"""A result's schedule, in the columns of a model of its market."""

import numpy as np

from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.clearing.problem import Problem
from pypsa_gtsp.market import NOMINAL
from pypsa_gtsp.settlement import GROUPS
from pypsa_gtsp.settlement.verify.audit import Audit

# The variables of the model that settle its integers, with where a result has each.
_DECISIONS = {
    "Generator-p": ("generators", "p"),
    "Generator-status": ("generators", "committed"),
    "Link-p": ("links", "flow"),
    "Link-status": ("links", "committed"),
    "Process-p": ("processes", "p"),
    "Process-status": ("processes", "committed"),
    "gtsp-Transaction-p": ("transactions", "p"),
    "gtsp-CapacityOffer-committed": ("capacity_offers", "committed"),
    "gtsp-BranchOffer-committed": ("branch_offers", "committed"),
    "gtsp-PhaseShifter-p": ("phase_shifters", "p"),
}
_LEVELS = {"StorageUnit-state_of_charge": ("storage_units", "stored"), "Store-e": ("stores", "stored")}


def decisions(problem: Problem, audit: Audit, with_levels: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Columns of one of the clearing's models, and their values in the result."""
    matrices, system = problem.matrices, problem.market.system
    at, columns, values = np.searchsorted(audit.system.positions, system.positions), [], []
    for variable, (group, name) in (_DECISIONS | (_LEVELS if with_levels else {})).items():
        columns.append(matrices.columns(variable, GROUPS[group].component).ravel())
        values.append(audit.get(group, name)[..., at, :].ravel())
    for group, schema in GROUPS.items():
        if (variable := f"{schema.component}-{NOMINAL.get(schema.component)}") in matrices.m.variables:
            labels = matrices.m[variable].labels
            columns.append(matrices.columns_of(labels.to_numpy()))
            own = system.names(schema.component).get_indexer(labels.indexes["name"])
            values.append(by_frame(audit.get(group, "capacity"))[0, own])
    exists = np.concatenate(columns) >= 0
    return np.concatenate(columns)[exists], np.concatenate(values)[exists]
