"""A change table of outages, as contingencies."""

import pandas as pd
import pypsa

from pypsa_gtsp.components import editing
from pypsa_gtsp.io.grids.matpower.change_table import refuse_other_changes, refuse_rows

# The attribute of a Contingency that each table fills, and the table's column for the status.
_STATUS = {"branches": ("CT_TBRCH", "BR_STATUS"), "generators": ("CT_TGEN", "GEN_STATUS")}


def add_contingencies(n: pypsa.Network, changes: pd.DataFrame, branches: pd.Series) -> None:
    """`branches` holds the names of the case's branches, in the order of their rows."""
    is_status = {
        key: (changes.table == table) & (changes.col == col) for key, (table, col) in _STATUS.items()
    }
    refuse_other_changes(
        changes,
        (is_status["branches"] | is_status["generators"]) & (changes.chgtype != "CT_ADD"),
        "a contingency can only set BR_STATUS in CT_TBRCH or GEN_STATUS in CT_TGEN to 0",
    )
    # MATPOWER takes a generator of negative status as off, but not such a branch.
    is_outage = (changes.newval == 0) | (is_status["generators"] & (changes.newval < 0))
    refuse_rows(changes, ~is_outage, "a contingency cannot hold a change that switches on")
    labels, lost = changes.label.unique().tolist(), {}
    for key, names in (("branches", branches.tolist()), ("generators", n.c.generators.static.index.tolist())):
        refuse_rows(
            changes, is_status[key] & (changes.row > len(names)), f"the case has only {len(names)} {key}"
        )
        members: dict[int, dict[str, None]] = {label: {} for label in labels}
        for label, row in changes.loc[is_status[key], ["label", "row"]].to_numpy().tolist():
            members[label] |= dict.fromkeys([names[row - 1]] if row else names)
        lost[key] = [list(each) or None for each in members.values()]
    editing.add(n, "Contingency", list(map(str, labels)), lost)
