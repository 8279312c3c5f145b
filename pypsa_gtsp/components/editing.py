"""Add, change, remove and list a network's components. A call that fails changes nothing."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import pypsa

from pypsa_gtsp.components import storage
from pypsa_gtsp.components.kinds import KINDS, kind_named
from pypsa_gtsp.components.landmarks import Survey
from pypsa_gtsp.components.parsing import Faults, Given, is_unset, parse_names, parse_rows, spread
from pypsa_gtsp.components.placement import check_placement
from pypsa_gtsp.components.references import Directory, pointers
from pypsa_gtsp.components.schema import Components, Kind
from pypsa_gtsp.components.values import Asset, Members, Reference, Weights
from pypsa_gtsp.errors import InputError, require_choice, suggestion


def add(n: pypsa.Network, kind_name: str, name: Any, attributes: Mapping[str, Any]) -> None:
    kind = kind_named(kind_name)
    given, faults, directory = spread(kind, name, attributes, n.snapshots), Faults(kind), Directory(n)
    note_taken(given.names, storage.stored_names(n, kind), faults)
    rows = valid_rows(kind, given, directory, faults)
    if len(rows.names):
        store(n, kind, dict.fromkeys(storage.scenarios(n), rows), directory)


def note_taken(names: pd.Index, taken: pd.Index, faults: Faults) -> None:
    faults.add(names.intersection(taken), "duplicate name: it exists already")


def store(
    n: pypsa.Network, kind: Kind, by_scenario: dict[str | None, Components], directory: Directory
) -> None:
    """Save valid rows, with the landmarks of the buses that they name now."""
    storage.save(n, kind, by_scenario, Survey(directory).landmarks(kind, next(iter(by_scenario.values()))))


def update(
    n: pypsa.Network, kind_name: str, name: Any, attributes: Mapping[str, Any], scenario: str | None = None
) -> None:
    kind = kind_named(kind_name)
    changes = spread(kind, name, attributes, n.snapshots)
    _require_known(n, kind, changes.names)
    scenarios = storage.scenarios(n)
    if scenario is not None:
        scenarios = [chosen_scenario(n, scenario)]
        if fixed := [key for key in attributes if not kind.attributes[key].varying]:
            raise InputError(f"{kind.name}: {', '.join(fixed)} cannot differ between scenarios.")
    directory = Directory(n)
    updated = {
        each: valid_rows(kind, _changed(kind, storage.load(n, kind, each, changes.names), changes), directory)
        for each in scenarios
    }
    if not len(changes.names):
        return
    if any(
        isinstance(kind.attributes[key].type, Reference | Asset | Weights | Members) for key in attributes
    ):
        store(n, kind, updated, directory)
    else:
        storage.save(n, kind, updated, storage.landmarks(n, kind)[changes.names].tolist())


def remove(n: pypsa.Network, kind_name: str, name: Any) -> None:
    kind = kind_named(kind_name)
    names = parse_names(kind, name)
    _require_known(n, kind, names)
    faults = Faults(kind)
    for other in KINDS.values():
        for user, attribute, pointer, value in pointers(other, stored_rows(n, other)):
            targets, value = (value[:1], value[1]) if isinstance(value, tuple) else (pointer.targets, value)
            if kind.name in targets and value in names and not (other is kind and user in names):
                faults.add([value], f"it is the {attribute} of {other.name} {user!r}. Remove that first")
    faults.raise_any()
    storage.delete(n, kind, names)


def stored_rows(n: pypsa.Network, kind: Kind, scenario: str | None = None) -> Components:
    """Return the rows as stored, unchecked, so that a user can look at broken ones and mend them."""
    return parse_rows(kind, storage.load(n, kind, chosen_scenario(n, scenario)), Faults(kind))


def series(n: pypsa.Network, kind_name: str, attribute: str, scenario: str | None = None) -> pd.DataFrame:
    kind = kind_named(kind_name)
    if not kind.attribute(attribute).varying:
        raise InputError(f"{kind.name}: {attribute} does not vary by snapshot. Read it from the table.")
    rows = stored_rows(n, kind, scenario)
    values = rows.values(attribute)
    return pd.DataFrame(values.repeat(len(n.snapshots) // len(values), axis=0), n.snapshots, rows.names)


def valid_rows(kind: Kind, given: Given, directory: Directory, faults: Faults | None = None) -> Components:
    """Return the rows, or raise one InputError that names all their faults."""
    faults = faults or Faults(kind)
    rows = parse_rows(kind, given, faults)
    directory.check(kind, rows, faults)
    check_placement(kind, rows, directory, faults)
    faults.raise_any()
    return rows


def chosen_scenario(n: pypsa.Network, scenario: str | None) -> str | None:
    """The one that is named, or else the first."""
    if scenario is None:
        return storage.scenarios(n)[0]
    if not n.has_scenarios:
        raise InputError(f"scenario is {scenario!r}, but the network has no scenarios.")
    require_choice("scenario", scenario, n.scenarios)
    return scenario


def _require_known(n: pypsa.Network, kind: Kind, names: pd.Index) -> None:
    known, faults = storage.stored_names(n, kind), Faults(kind)
    unknown = names[~names.isin(known)]
    faults.add(unknown, "no such component." + (suggestion(unknown[0], known) if len(unknown) == 1 else ""))
    faults.raise_any()


def _changed(kind: Kind, old: Given, changes: Given) -> Given:
    """Lay changes over stored values. A row that gets blocks loses what blocks replace."""
    columns, old_series = dict(old.columns), dict(old.series)
    for key, attribute in kind.attributes.items():
        if attribute.replaced_by in changes.columns:
            kept = [is_unset(value) for value in changes.columns[attribute.replaced_by]]
            if key in columns:
                columns[key] = [
                    value if keep else None for value, keep in zip(columns[key], kept, strict=True)
                ]
            if key in old_series:
                old_series[key] = old_series[key].loc[:, old_series[key].columns.isin(old.names[kept])]
    old_series = {
        key: frame for key, frame in old_series.items() if key not in changes.columns and frame.size
    }
    return Given(old.names, columns | changes.columns, old_series | changes.series)
