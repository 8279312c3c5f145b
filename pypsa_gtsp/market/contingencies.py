"""The security options, resolved on a network: its contingencies, monitored elements and penalty."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_gtsp.components.values import Branch
from pypsa_gtsp.errors import InputError, listing, raise_faults, sentence, suggestion, warn
from pypsa_gtsp.grid import Outage, Topology
from pypsa_gtsp.market.market import Market
from pypsa_gtsp.market.rules import SecurityRules
from pypsa_gtsp.market.system import PASSIVE_BRANCHES, System

SETS_OF_OUTAGES = ("all", "circuits", "listed")

_NAME_IT = "Add it as a Contingency, which says who makes up the lost power"


def security_rules(
    market: Market,
    outages: Any,
    outage_rating: float,
    monitored: Any,
    min_kv: float | None,
    penalty: float | None,
) -> SecurityRules:
    system = market.system
    is_high = _voltage(system) >= (min_kv or -np.inf)
    is_monitored = is_high if monitored is None else is_high & _monitored(system, monitored)
    rules = SecurityRules(
        outage_rating=outage_rating,
        unmonitored=tuple(np.flatnonzero(~is_monitored).tolist()),
        penalty=penalty or np.inf,
    )
    if outages is None:
        return rules
    if not (isinstance(outages, str) and outages in SETS_OF_OUTAGES):
        return replace(rules, outages=_distinct(_given(market, outages)))
    listed = list(_listed(market).values())
    if outages == "listed":
        if not listed:
            warn("outages is 'listed', but the network has no active Contingency, so no outage counts.")
        return replace(rules, outages=_distinct(listed))
    singles, left_out = _single_outages(system, is_high, by_circuit=outages == "circuits")
    return replace(rules, outages=_distinct([*singles, *listed]), left_out=left_out)


def as_option(market: Market) -> list[Any]:
    """The list that, given as `outages`, names the market's outages again."""
    return [
        ["Contingency", outage.name.removeprefix("Contingency:")]
        if outage.is_listed
        else ["Circuit", market.system.branches[outage.branches[0]][1]]
        if outage.share < 1
        else [market.system.branches[branch] for branch in outage.branches]
        for outage in market.rules.outages
    ]


def _voltage(system: System) -> np.ndarray:
    """Each branch's, which for a transformer is that of its low side."""
    kv = system.table("Bus").v_nom.to_numpy(float)
    return np.concatenate(
        [np.minimum(kv[system.bus_of(c, "bus0")], kv[system.bus_of(c, "bus1")]) for c in PASSIVE_BRANCHES]
    )


def _monitored(system: System, monitored: Any) -> np.ndarray:
    branch = Branch((*PASSIVE_BRANCHES, "Flowgate"))
    if branch.is_one_value(monitored):
        raise InputError(f"monitored is {monitored!r}, but must be a list of lines and transformers.")
    chosen, faults = np.zeros(len(system.branches), dtype=bool), []
    for each in monitored:
        try:
            component, name = system.directory.resolve(branch.parse(each), branch.targets)
        except ValueError as error:
            faults.append(sentence(f"monitored: {each!r} {error}"))
        else:
            if component != "Flowgate":
                chosen[system.branch_position(component, name)] = True
    raise_faults(faults)
    return chosen


def _single_outages(
    system: System, candidates: np.ndarray, by_circuit: bool
) -> tuple[list[Outage], tuple[int, ...]]:
    """Each loss that some frame survives in one piece, and the branches whose loss some frame does not."""
    topologies, circuits = [topology for topology, _ in system.grid.topologies()], _circuits(system)
    in_service = np.any([topology.in_service for topology in topologies], axis=0) & candidates
    has_several = in_service & (circuits >= 2)
    if has_several.any() and not by_circuit:
        names = listing((system.grid.labels[branch] for branch in np.flatnonzero(has_several)), 3)
        warn(f"{names}: outages='all' loses all circuits of a line at once. outages='circuits' loses one.")
    in_part = has_several & by_circuit
    in_loop = (
        np.any([topology.in_service & ~topology.is_bridge for topology in topologies], axis=0) & candidates
    )
    bridges = np.any([topology.is_bridge for topology in topologies], axis=0) & candidates
    singles = [
        _outage(system, [branch], 1 / circuits[branch] if in_part[branch] else 1.0)
        for branch in np.flatnonzero(in_loop | in_part).tolist()
    ]
    return singles, tuple(np.flatnonzero(bridges & ~in_part).tolist())


def _circuits(system: System) -> np.ndarray:
    lines = np.nan_to_num(system.table("Line").num_parallel.to_numpy(float), nan=1.0)
    return np.r_[lines, np.ones(len(system.names("Transformer")))]


def _outage(system: System, branches: Sequence[int], share: float = 1.0) -> Outage:
    """Join the names of an outage's branches. One that both a line and a transformer have is qualified."""
    lines, transformers = system.names("Line"), system.names("Transformer")
    named = (system.branches[branch] for branch in branches)
    name = " + ".join(f"{c}:{name}" if name in lines and name in transformers else name for c, name in named)
    return Outage(name, tuple(branches), share=share)


def _listed(market: Market) -> dict[str, Outage]:
    """The active contingencies, by name."""
    system, rows, found = market.system, market["Contingency"], {}
    count, generator_names = len(system.branches), system.names("Generator")
    # A list may hold thousands, of which few name a pickup.
    shares: dict[str | None, tuple[tuple[int, float], ...]] = {None: ()}
    for pickup in set(rows.pickup.to_numpy()) - {None}:
        weights = market.at_locations([pickup]) @ market.location_weights
        shares[pickup] = tuple(zip(weights.indices.tolist(), weights.data.tolist(), strict=True))
    for name, active, members, units, pickup in zip(
        system.names("Contingency"),
        *(rows[key].to_numpy() for key in ("active", "branches", "generators", "pickup")),
        strict=True,
    ):
        if active:
            flows = sorted(
                {system.branch_position(*system.directory.resolve(member)) for member in members or ()}
            )
            branches = tuple(k for k in flows if k < count)
            links = tuple(k - count for k in flows if k >= count)
            generators = tuple(sorted(map(generator_names.get_loc, units or ())))
            found[name] = Outage(
                name, branches, links, is_listed=True, pickup=shares[pickup], generators=generators
            )
    return found


def _given(market: Market, outages: Any) -> Iterator[Outage]:
    """A list of branches, in which a list is one outage of several."""
    system, branch = market.system, Branch()
    if (
        branch.is_one_value(outages)
        or (isinstance(outages, tuple) and _is_named(outages))
        or not pd.api.types.is_list_like(outages)
    ):
        sets = ", ".join(map(repr, SETS_OF_OUTAGES))
        raise InputError(f"outages is {outages!r}, but must be None, {sets} or a list of branches.")
    listed, faults, topologies = _listed(market), [], list(dict.fromkeys(system.grid.topology_of))
    for outage in outages:
        try:
            if _is_named(outage):
                yield _named(system, listed, *map(str, outage))
            else:
                yield _of_branches(system, topologies, [outage] if branch.is_one_value(outage) else outage)
        except ValueError as error:
            faults.append(sentence(str(error)))
    raise_faults(faults)


def _is_named(outage: Any) -> bool:
    return isinstance(outage, tuple | list) and len(outage) == 2 and outage[0] in ("Contingency", "Circuit")


def _named(system: System, listed: dict[str, Outage], kind: str, name: str) -> Outage:
    if kind == "Contingency":
        if name not in listed:
            raise ValueError(f"The outage {name!r} is not an active Contingency.{suggestion(name, listed)}")
        return listed[name]
    line = _position(system, ("Line", name))
    if (circuits := _circuits(system)[line]) < 2:
        raise ValueError(f"Line {name!r} does not have several circuits: its num_parallel is {circuits:g}")
    return _outage(system, [line], 1 / circuits)


def _of_branches(system: System, topologies: list[Topology], members: Any) -> Outage:
    branches, grid = sorted({_position(system, member) for member in members}), system.grid
    if not branches:
        raise ValueError("An outage names no branch")
    if any(splits := [topology.splits(branches) for topology in topologies]):
        lost = " and ".join(grid.labels[k] for k in branches)
        when = "" if all(splits) else " while other branches are out"
        raise ValueError(f"The outage of {lost} splits an island{when}. {_NAME_IT}")
    return _outage(system, branches)


def _position(system: System, member: Any) -> int:
    try:
        component, name = system.directory.resolve(Branch().parse(member))
    except ValueError as error:
        raise ValueError(f"The outage {member!r} {error}") from None
    if component == "Link":
        raise ValueError(f"The outage {member!r} is a Link, whose loss changes injections. {_NAME_IT}")
    if not system.is_ever_modelled[position := system.branch_position(component, name)]:
        raise ValueError(f"The outage {member!r} is of a branch that is not in service")
    return position


def _distinct(outages: Any) -> tuple[Outage, ...]:
    """Keep each outage once, under a listed name if it has one, and qualify the names that still clash."""
    outages = list(dict.fromkeys(outages))
    listed = {each.branches for each in outages if each.is_listed and not (each.links or each.generators)}
    outages = [each for each in outages if each.is_listed or each.share < 1 or each.branches not in listed]
    clashes = pd.Index([each.name for each in outages]).duplicated(keep=False)
    return tuple(
        replace(each, name=f"{'Contingency' if each.is_listed else 'Circuit'}:{each.name}")
        if clash and (each.is_listed or each.share < 1)
        else each
        for each, clash in zip(outages, clashes, strict=True)
    )
