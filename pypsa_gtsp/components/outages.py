"""Turn the `outages` argument into sets of branches."""

from __future__ import annotations

from typing import Any

import pandas as pd

from pypsa_gtsp.components.system import System
from pypsa_gtsp.components.values import Branch
from pypsa_gtsp.errors import InputError, raise_faults
from pypsa_gtsp.grid import Outages


def resolve_outages(system: System, outages: Any, rating: float = 1.0) -> Outages | None:
    """Take None, "all", or a list of branches in which a list is one outage of several."""
    if outages is None:
        return None
    if isinstance(outages, str) and outages == "all":
        return Outages.every_branch(system.grid, rating)
    branch = Branch()
    if branch.is_one_value(outages) or not pd.api.types.is_list_like(outages):
        raise InputError(f"outages is {outages!r}, but must be None, 'all' or a list of branches.")
    cases, faults = [], []
    for outage in outages:
        members = set()
        for member in [outage] if branch.is_one_value(outage) else outage:
            try:
                members.add(_position(system, branch.parse(member)))
            except ValueError as error:
                faults.append(
                    f"The outage {member!r} {str(error).rstrip('.')}" + ("" if str(error)[-1] == "?" else ".")
                )
        cases.append(tuple(sorted(members)))
    raise_faults(faults or ["An outage names no branch."] * (() in cases))
    return Outages.named(system.grid, list(dict.fromkeys(cases)), rating) if cases else None


def _position(system: System, branch: Any) -> int:
    component, name = system.directory.resolve(branch)
    if component == "Link":
        raise ValueError("is a Link, whose loss changes injections and so needs a redispatch")
    position = system.branch_position(component, name)
    if not system.grid.in_service[:, position].any():
        raise ValueError("is of a branch that is not in service")
    return position
