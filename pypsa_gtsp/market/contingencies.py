"""Turn the `outages` argument into the contingencies that a market must survive."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_gtsp.components.values import Branch
from pypsa_gtsp.errors import InputError, raise_faults
from pypsa_gtsp.grid import Outage
from pypsa_gtsp.market.system import System


@dataclass(frozen=True, eq=False)
class SecurityRules:
    outages: tuple[Outage, ...] = ()
    outage_rating: float = 1.0
    """The post-outage rating, as a factor on the normal one."""
    left_out: tuple[int, ...] = ()
    """The branches that "all" skips in some frame, because their loss would split an island."""

    @classmethod
    def of(cls, system: System, outages: Any, rating: float) -> SecurityRules:
        """Take None, "all", or a list of branches in which a list is one outage of several."""
        if outages is None:
            return cls(outage_rating=rating)
        if not (isinstance(outages, str) and outages == "all"):
            return cls(tuple(_outage(system, branches) for branches in _listed(system, outages)), rating)
        topologies = [topology for topology, _ in system.grid.topologies()]
        in_loop = np.any([topology.in_service & ~topology.is_bridge for topology in topologies], axis=0)
        bridges = np.any([topology.is_bridge for topology in topologies], axis=0)
        singles = tuple(_outage(system, [branch]) for branch in np.flatnonzero(in_loop).tolist())
        return cls(singles, rating, tuple(np.flatnonzero(bridges).tolist()))


def _outage(system: System, branches: Sequence[int]) -> Outage:
    """Join the names of an outage's branches. One that both a line and a transformer have is qualified."""
    lines, transformers = system.names("Line"), system.names("Transformer")
    named = (system.branches[branch] for branch in branches)
    name = " + ".join(f"{c}:{name}" if name in lines and name in transformers else name for c, name in named)
    return Outage(name, tuple(branches))


def _listed(system: System, outages: Any) -> list[tuple[int, ...]]:
    branch, grid = Branch(), system.grid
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
                    f"The outage {member!r} {str(error).rstrip('.')}{'' if str(error)[-1] == '?' else '.'}"
                )
        cases.append(tuple(sorted(members)))
    raise_faults(faults or ["An outage names no branch."] * (() in cases))
    cases = list(dict.fromkeys(cases))
    splitting = [case for case in cases if any(topology.splits(case) for topology, _ in grid.topologies())]
    raise_faults(
        [
            f"The outage of {' and '.join(grid.labels[k] for k in case)} splits an island."
            for case in splitting
        ]
    )
    return cases


def _position(system: System, branch: Any) -> int:
    component, name = system.directory.resolve(branch)
    if component == "Link":
        raise ValueError("is a Link, whose loss changes injections and so needs a redispatch")
    position = system.branch_position(component, name)
    if not system.grid.in_service[:, position].any():
        raise ValueError("is of a branch that is not in service")
    return position
