"""Make one reserve offer for each of many units."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd
import pypsa

from pypsa_gtsp.components import editing
from pypsa_gtsp.components.kinds.reserves import RESERVE, RESERVE_OFFER, RESERVE_UNITS
from pypsa_gtsp.components.references import Directory, static_table
from pypsa_gtsp.components.values import Asset, BranchName, Unit, as_list
from pypsa_gtsp.errors import InputError, listing, sentence, suggestion

LOAD_SHEDDING = ("load shedding", "load")

_UNIT = Unit(RESERVE_UNITS)


def add_reserve_offers(n: pypsa.Network, reserve: Any, units: Any, carriers: Any, **numbers: Any) -> None:
    directory = Directory(n)
    _, reserve = _resolved(directory, "reserve", reserve, Asset(("Reserve",)))
    carrier_of = {
        (component, name): carrier
        for component in ("Generator", "StorageUnit", "Link")
        for name, carrier in static_table(n, component).carrier.items()
    }
    if units is None:
        chosen = [
            unit
            for unit in _at_buses(directory, reserve)
            if carriers is not None or carrier_of[unit] not in LOAD_SHEDDING
        ]
    else:
        listed = [units] if _UNIT.is_one_value(units) else units
        chosen = [_resolved(directory, "unit", unit, _UNIT) for unit in listed]
    if carriers is not None:
        wanted, known = as_list(carriers), set(carrier_of.values())
        if unknown := [carrier for carrier in wanted if carrier not in known]:
            raise InputError(
                f"No unit has the carrier {listing(map(repr, unknown))}.{suggestion(unknown[0], known)}"
            )
        chosen = [unit for unit in chosen if carrier_of.get(unit) in wanted]
    if not chosen:
        raise InputError(f"No unit is selected to offer the reserve {reserve!r}.")
    uses = Counter(name for component in RESERVE_UNITS for name in directory.names(component))
    pointers: list[BranchName] = [unit if uses[unit[1]] > 1 else unit[1] for unit in chosen]
    # A generator and a storage unit may share a name.
    repeats = Counter(name for _, name in set(chosen))
    names = [f"{f'{component}:' * (repeats[name] > 1)}{name} {reserve}" for component, name in chosen]
    labels = [name for _, name in chosen]
    numbers = {key: _by_offer(key, value, labels, names, n.snapshots) for key, value in numbers.items()}
    editing.add(n, RESERVE_OFFER.name, names, {"reserve": reserve, "unit": pointers, **numbers})


def _resolved(directory: Directory, what: str, name: Any, pointer: Asset) -> tuple[str, str]:
    try:
        return directory.resolve(pointer.parse(name), pointer.targets)
    except ValueError as error:
        raise InputError(sentence(f"The {what} {name!r} {error}")) from None


def _at_buses(directory: Directory, reserve: str) -> list[tuple[str, str]]:
    buses = editing.stored_rows(directory.n, RESERVE).static.buses[reserve] or directory.grid_buses
    tables = {component: static_table(directory.n, component) for component in ("Generator", "StorageUnit")}
    return [
        (component, name)
        for component, table in tables.items()
        for name in table.index[table.bus.isin(buses)]
    ]


def _by_offer(key: str, value: Any, units: list[str], offers: list[str], snapshots: pd.Index) -> Any:
    """Give values that are labelled by unit the names of the offers."""
    value = pd.Series(value) if isinstance(value, Mapping) else value
    if not isinstance(value, pd.Series | pd.DataFrame):
        return value
    axis = value.ndim - 1
    labels = value.axes[axis].map(str)
    if axis == 0 and (value.index.equals(snapshots) or not labels.isin(units).any()):
        return value
    if not labels.is_unique:
        raise InputError(f"{key} repeats the units {listing(labels[labels.duplicated()])}.")
    if len(missing := pd.Index(units).difference(labels)):
        raise InputError(f"{key} has no value for the units {listing(missing)}.")
    return value.take(labels.get_indexer(units), axis=axis).set_axis(offers, axis=axis)
