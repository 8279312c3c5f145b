"""Where planned outages take branches out of the grid."""

import numpy as np

from pypsa_gtsp.components import storage
from pypsa_gtsp.components.editing import valid_rows
from pypsa_gtsp.components.kinds.security import PLANNED_OUTAGE
from pypsa_gtsp.components.references import Directory
from pypsa_gtsp.market.coverage import Coverage


def planned_outages(directory: Directory) -> dict[str, np.ndarray]:
    """For each component that has any: which of its branches are out, by (scenario, snapshot, name)."""
    n, kind = directory.n, PLANNED_OUTAGE
    found: dict[str, np.ndarray] = {}
    scenarios = storage.scenarios(n) if len(directory.names(kind.name)) else []
    for number, scenario in enumerate(scenarios):
        rows = valid_rows(kind, storage.load(n, kind, scenario), directory)
        coverage = Coverage.of(n.snapshots, kind.name, rows.static.assign(time_of_use="all"))
        is_out = coverage.covered[:, coverage.calendar] & (rows.values("out") > 0)
        for branch, snapshots in zip(rows.static.branch, is_out.T, strict=True):
            component, name = directory.resolve(branch)
            names = directory.names(component)
            if component not in found:
                found[component] = np.zeros((len(scenarios), len(n.snapshots), len(names)), dtype=bool)
            found[component][number, :, names.get_loc(name)] |= snapshots
    return found
