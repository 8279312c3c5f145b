"""Follow components to new bus names, and notice those that a clustering has moved."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import pypsa

from pypsa_gtsp import _internals
from pypsa_gtsp.components import editing, storage
from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.components.landmarks import Survey, from_a_larger_grid
from pypsa_gtsp.components.parsing import Faults, Given
from pypsa_gtsp.components.references import Directory
from pypsa_gtsp.components.schema import Kind
from pypsa_gtsp.components.values import Members, Reference, Text, Weights
from pypsa_gtsp.errors import InputError, listing, warn

_REMEDY = "After clustering, call n.gtsp.remap(busmap, onto=clustered)."


def refuse_moved_components(n: pypsa.Network) -> None:
    """Raise where a name has surely passed to another place, and warn where it may have."""
    directory = Directory(n)
    survey, bus_count = Survey(directory), len(directory.names("Bus"))
    moved, changed = [], []
    for kind in KINDS.values():
        for name, text in storage.landmarks(n, kind).items():
            if landmarks := from_a_larger_grid(text, bus_count):
                if any(survey.is_elsewhere(bus, x, y) for bus, x, y, _ in landmarks):
                    moved.append(f"{kind.name} {name!r}")
                elif any(survey.of(landmark[0]) != landmark for landmark in landmarks):
                    changed.append(f"{kind.name} {name!r}")
    if moved:
        raise InputError(
            f"{listing(moved)}: the network has lost buses since this component was added, and a name that "
            f"it uses "
            f"now stands for another place. {_REMEDY}"
        )
    if changed:
        warn(
            f"{listing(changed)}: the network has lost buses since this component was added, and a bus that "
            f"it refers to has "
            f"changed. {_REMEDY} If the names are still right, confirm them with n.gtsp.remap({{}})."
        )


def remap(n: pypsa.Network, busmap: Any, onto: pypsa.Network | None) -> None:
    if not isinstance(busmap, Mapping | pd.Series):
        raise InputError(f"busmap is a {type(busmap).__name__}, but must be a Series or dict by bus.")
    try:
        new_names = {Text().parse(old): Text().parse(new) for old, new in busmap.items()}
    except ValueError:
        raise InputError("busmap must map names of buses to names of buses, with none left NaN.") from None
    if onto is not None and not isinstance(onto, pypsa.Network):
        raise InputError(f"onto is a {type(onto).__name__}, but must be a pypsa.Network.")
    target = n if onto is None else onto
    if storage.scenarios(n) != storage.scenarios(target):
        raise InputError("onto must have the scenarios of this network.")
    with _internals.quiet():
        work = _internals.working_copy(target)
    kinds = [kind for kind in KINDS.values() if len(storage.stored_names(n, kind))]
    for kind in kinds:
        storage.delete(work, kind, storage.stored_names(n, kind))
    for kind in kinds:
        directory = Directory(work)
        rows = {
            scenario: editing.valid_rows(
                kind, _renamed(kind, storage.load(n, kind, scenario), new_names, work), directory
            )
            for scenario in storage.scenarios(n)
        }
        ends = Survey(directory).buses_named(kind, next(iter(rows.values())), only_ends=True)
        _require_same_branches(n, kind, ends, new_names, is_source=target is not n)
        editing.store(work, kind, rows, directory)
    storage.take_over(target, work)


def _renamed(kind: Kind, given: Given, new_names: dict[str, str], target: pypsa.Network) -> Given:
    def merged(pairs: list[tuple[str, float]]) -> dict[str, float]:
        weights: dict[str, float] = {}
        for bus, weight in pairs:
            weights[new_names.get(bus, bus)] = weights.get(new_names.get(bus, bus), 0.0) + weight
        return weights

    columns = dict(given.columns)
    for key, values in given.columns.items():
        value_type = kind.attributes[key].type
        if _names_buses(value_type):
            columns[key] = [new_names.get(value, value) for value in values]
        elif isinstance(value_type, Members) and _names_buses(value_type.key):
            columns[key] = [
                buses and list(dict.fromkeys(new_names.get(bus, bus) for bus in buses)) for buses in values
            ]
        elif isinstance(value_type, Weights) and _names_buses(value_type.key):
            columns[key] = [pairs and merged(pairs) for pairs in values]
    for series in given.series.values():
        if len(missing := target.snapshots.difference(series.index)):
            raise InputError(f"{kind.name} has series, which lack the snapshots {listing(missing)} of onto.")
    return Given(
        given.names, columns, {key: series.loc[target.snapshots] for key, series in given.series.items()}
    )


def _names_buses(value_type: object) -> bool:
    return isinstance(value_type, Reference) and "Bus" in value_type.targets


def _require_same_branches(
    n: pypsa.Network, kind: Kind, ends: dict[str, list[str]], new_names: dict[str, str], is_source: bool
) -> None:
    """Clustering reuses the names of lines too. Unless `is_source`, only landmarks tell their old ends."""
    if not ends:
        return
    if is_source:
        before = Survey(Directory(n)).buses_named(kind, editing.stored_rows(n, kind), only_ends=True)
    else:
        stored = storage.landmarks(n, kind).items()
        before = {row: [bus for bus, *_ in from_a_larger_grid(text, 0)] for row, text in stored}
    faults = Faults(kind)
    for row, now in ends.items():
        if before[row] and [new_names.get(bus, bus) for bus in before[row][: len(now)]] != now:
            faults.add(
                [row],
                "a branch that it names joins other buses in the new network. Remove it, and add it there",
            )
    faults.raise_any()
