"""Turn the arguments of `add` and `update` into valid rows, or name every fault."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_gtsp.components.schema import Attribute, Components, Kind
from pypsa_gtsp.components.values import Flag, Number, Text, as_list
from pypsa_gtsp.errors import InputError, listing, raise_faults, sentence

_MOST_NAMED = 10


class Faults:
    """The faults of one kind's rows, grouped so that each is said once with all its rows."""

    def __init__(self, kind: Kind) -> None:
        self._kind = kind
        self._names: dict[str, list[str]] = defaultdict(list)

    def add(self, names: Iterable[str], fault: str) -> None:
        for name in names:
            self._names[fault].append(name)

    def raise_any(self) -> None:
        raise_faults([self._message(fault, names) for fault, names in self._names.items()])

    def _message(self, fault: str, names: list[str]) -> str:
        cause = sentence(fault)
        named = f"{self._kind.name} {listing(map(repr, names), _MOST_NAMED)}"
        return f"{cause} This concerns {named}." if len(names) > _MOST_NAMED else f"{named}: {cause}"


@dataclass(frozen=True)
class Given:
    """Values not yet checked: for each attribute one a row (None if not given), or a series."""

    names: pd.Index
    columns: dict[str, list[Any]]
    series: dict[str, pd.DataFrame]


def parse_names(kind: Kind, name: Any) -> pd.Index:
    """Return one name or many as an index of distinct texts."""
    texts = []
    for item in as_list(name):
        try:
            texts.append(Text().parse(item))
        except ValueError:
            raise InputError(f"{kind.name}: {item!r} is not a name.") from None
    names = pd.Index(texts, name="name", dtype=object)
    faults = Faults(kind)
    faults.add(names[names == ""].unique(), "a name must not be empty")
    faults.add(names[names.duplicated()].unique(), "duplicate name")
    faults.raise_any()
    return names


def spread(kind: Kind, name: Any, arguments: Mapping[str, Any], snapshots: pd.Index) -> Given:
    """Spread scalars, lists, Series and DataFrames over the rows that `name` stands for."""
    given = Given(parse_names(kind, name), {}, {})
    single = not pd.api.types.is_list_like(name)
    for key, value in arguments.items():
        attribute = kind.attribute(key)
        try:
            spread_value = _spread_one(attribute, value, given.names, single, snapshots)
        except ValueError as error:
            raise InputError(f"{kind.name} {listing(map(repr, given.names))}: {key} {error}.") from None
        if isinstance(spread_value, pd.DataFrame):
            given.series[key], spread_value = spread_value, [None] * len(given.names)
        given.columns[key] = spread_value
    return given


def _spread_one(
    attribute: Attribute, value: Any, names: pd.Index, single: bool, snapshots: pd.Index
) -> list[Any] | pd.DataFrame:
    if attribute.type.is_one_value(value):
        return [value] * len(names)
    if isinstance(value, Mapping):
        value = pd.Series(value)
    if isinstance(value, pd.Series) and (labels := value.index.map(str)).is_unique:
        by_snapshot = attribute.varying and value.index.equals(snapshots)
        if names.isin(labels).all() and not (single and by_snapshot):
            return list(value.iloc[labels.get_indexer(names)])
    if isinstance(value, pd.Series | pd.DataFrame):
        return _as_series(attribute, value, names, snapshots)

    items = list(value)
    if attribute.varying and np.shape(np.array(items, dtype=object)) == (len(snapshots), len(names)):
        return pd.DataFrame(items, snapshots, names)
    if len(items) in (1, len(names)):
        return items * (len(names) // len(items)) if items else []
    if single and attribute.varying:
        if len(items) == len(snapshots):
            return pd.DataFrame({names[0]: items}, snapshots)
        raise ValueError(f"has {len(items)} values for {len(snapshots)} snapshots")
    if single:
        return [value]
    raise ValueError(f"has {len(items)} values for {len(names)} names")


def _as_series(
    attribute: Attribute, value: pd.Series | pd.DataFrame, names: pd.Index, snapshots: pd.Index
) -> pd.DataFrame:
    if isinstance(value, pd.Series):
        labels = value.index.map(str)
        if names.isin(labels).any() and not value.index.equals(snapshots):
            missing = names[~names.isin(labels)]
            raise ValueError(f"has no value for {listing(missing)}" if len(missing) else "repeats a name")
        value = pd.DataFrame(dict.fromkeys(names, value))
    if not attribute.varying:
        raise ValueError("cannot vary by snapshot, and its index does not hold the names")
    value = value.rename(columns=str)
    if not value.columns.is_unique:
        raise ValueError("repeats a column")
    if len(missing := names.difference(value.columns)):
        raise ValueError(f"has no column for {listing(missing)}")
    if not value.index.is_unique:
        raise ValueError(f"repeats the snapshots {listing(value.index[value.index.duplicated()])}")
    if isinstance(value.index, pd.DatetimeIndex) and value.index.tz is not None:
        value = value.tz_convert(None)
    if value.index.nlevels != snapshots.nlevels:
        raise ValueError("must be indexed as the network's snapshots are")
    positions = value.index.get_indexer(snapshots)
    if (positions < 0).any():
        raise ValueError(f"misses the snapshots {listing(snapshots[positions < 0], 5)}")
    return value.iloc[positions][names].set_axis(snapshots)


def parse_rows(kind: Kind, given: Given, faults: Faults) -> Components:
    """Give every value its canonical form, fill in defaults, and note what is wrong in `faults`."""
    columns, series = {}, {}
    for key, attribute in kind.attributes.items():
        if key in given.series:
            series[key] = _parse_series(attribute, given.series[key], faults)
        columns[key] = _parse_column(attribute, given, faults)
    rows = Components(kind.frame(given.names, columns), series)
    for rule in kind.rules:
        for at_fault, fault in rule(rows):
            faults.add(rows.names[np.asarray(at_fault)], fault)
    return rows


def is_unset(value: Any) -> bool:
    return value is None or value is pd.NA or value is pd.NaT or (isinstance(value, float) and value != value)


def _is_blank(value: Any) -> bool:
    return is_unset(value) or (isinstance(value, str) and not value)


def _parse_column(attribute: Attribute, given: Given, faults: Faults) -> list[Any]:
    key, blank = attribute.name, [None] * len(given.names)
    in_series = set(given.series[key].columns) if key in given.series else set()
    replacements = given.columns.get(attribute.replaced_by or "", blank)
    parents = given.columns.get(attribute.inherited_from or "", blank)
    needed = _rows_with_amount(given, attribute.required_with) if attribute.required_with else set()
    # A NaN is a lost number or flag, but it is how pandas writes an absent text.
    nan_is_unset = not isinstance(attribute.type, Number | Flag)
    parsed: list[Any] = []
    for name, value, replacement, parent in zip(
        given.names, given.columns.get(key, blank), replacements, parents, strict=True
    ):
        result = None
        if not is_unset(replacement):
            if name in in_series or not is_unset(value):
                faults.add([name], f"give either {attribute.replaced_by} or {key}, not both")
        elif name in in_series or (not _is_blank(parent) and _is_blank(value)):
            pass
        elif value is None or (nan_is_unset and _is_blank(value)):
            result = attribute.default
            if attribute.required:
                faults.add([name], f"{key} is required")
            elif name in needed:
                faults.add([name], f"{key} is required with {attribute.required_with}")
        else:
            try:
                result = attribute.type.parse(value)
            except ValueError as error:
                shown = value.item() if isinstance(value, np.generic) else value
                faults.add([name], f"{key} = {shown!r} {error}")
        parsed.append(result)
    return parsed


def _rows_with_amount(given: Given, key: str) -> set[str]:
    static = {
        name
        for name, value in zip(given.names, given.columns.get(key, ()), strict=False)
        if not is_unset(value) and value
    }
    series = given.series.get(key, pd.DataFrame())
    return static | set(series.columns[(series != 0).any().to_numpy(bool)])


def _parse_series(attribute: Attribute, series: pd.DataFrame, faults: Faults) -> pd.DataFrame:
    assert isinstance(attribute.type, Number)
    try:
        values = series.to_numpy(float, na_value=np.nan, copy=True)
    except (TypeError, ValueError):
        values = series.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    wrong = ~attribute.type.allows(values)
    for column in np.flatnonzero(wrong.any(axis=0)):
        at = np.flatnonzero(wrong[:, column])
        first = series.iloc[at[:1], column].tolist()[0]
        try:
            attribute.type.parse(first)
        except ValueError as error:
            where = listing(series.index[at], 3)
            faults.add([series.columns[column]], f"{attribute.name} = {first!r} {error} (snapshots {where})")
    return pd.DataFrame(values, series.index, series.columns, copy=False)
