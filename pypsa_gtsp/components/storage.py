"""Keep components in the network itself, so that every PyPSA copy, file and slice carries them.

Format 1: a component is a row of GlobalConstraint named `gtsp:<Kind>:<name>`, of the type
`gtsp_v1`, which PyPSA never models. Its column `gtsp_attributes` holds one JSON object: JSON
survives CSV files where separate columns lose "007", "NA" and the last digits of floats.
The object's `series` lists the attributes kept as the time series `gtsp_<attribute>`, so that a
series which some tool has dropped is missed. The column `gtsp_landmarks` may be absent.

Format 2 is the same, with the type `gtsp_v2` on the rows of the kinds that format 1 lacks,
and on those that set an attribute which it lacks. Format 3 extends format 2 in the same way.
"""

import json
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_gtsp.components.parsing import Given, is_unset
from pypsa_gtsp.components.schema import Components, Kind
from pypsa_gtsp.errors import InputError, listing

_TYPE_PREFIX = "gtsp_v"
_TYPES = tuple(f"{_TYPE_PREFIX}{number}" for number in (1, 2, 3))
_COLUMN = "gtsp_attributes"
_LANDMARKS = "gtsp_landmarks"
_SERIES_PREFIX = "gtsp_"


def scenarios(n: pypsa.Network) -> list[str | None]:
    """Return the network's scenarios, or [None] if it has none."""
    return list(n.scenarios) if n.has_scenarios else [None]


def own_constraints(n: pypsa.Network) -> pd.DataFrame:
    """Return the global constraints that are the user's own, and not stored components."""
    static = n.c.global_constraints.static
    return static[~static["type"].astype(str).str.startswith(_TYPE_PREFIX)]


def stored_names(n: pypsa.Network, kind: Kind) -> pd.Index:
    return _names(kind, _found(n, kind, scenarios(n)[0])[1])


def load(n: pypsa.Network, kind: Kind, scenario: str | None, names: pd.Index | None = None) -> Given:
    """Read the components of one kind, or those named, as values that have yet to be checked."""
    stored = _stored(n, kind, scenario)
    if names is not None:
        stored = stored.loc[_labels(kind, names)]
    try:
        records = json.loads(f"[{','.join(stored[_COLUMN])}]") if len(stored) else []
    except (KeyError, TypeError, ValueError):
        raise InputError(f"The column {_COLUMN} of n.global_constraints is missing or damaged.") from None
    given = Given(_names(kind, stored.index), {}, {})
    for key in {key for record in records for key in record} - {"series"}:
        given.columns[kind.attribute(key).name] = [record.get(key) for record in records]
    for key in {key for record in records for key in record.get("series", ())}:
        labels = stored.index[[key in record.get("series", ()) for record in records]]
        frame = n.c.global_constraints.dynamic.get(_SERIES_PREFIX + key, pd.DataFrame())
        columns = _keys(labels, scenario)
        if len(lost := labels[~columns.isin(frame.columns)]):
            raise InputError(
                f"{kind.name} {listing(map(repr, _names(kind, lost)))}: the series of {key} is lost. "
                "Clustering drops series; n.gtsp.remap(busmap, onto=clustered) keeps them."
            )
        given.series[key] = frame[columns].reindex(n.snapshots).set_axis(_names(kind, labels), axis=1)
    return given


def landmarks(n: pypsa.Network, kind: Kind) -> pd.Series:
    """By name: what `landmarks.py` recorded of each component's buses, or "" for nothing."""
    stored = _stored(n, kind, scenarios(n)[0])
    texts = stored[_LANDMARKS].fillna("").to_numpy() if _LANDMARKS in stored else ""
    return pd.Series(texts, _names(kind, stored.index), dtype=object)


def save(
    n: pypsa.Network, kind: Kind, by_scenario: dict[str | None, Components], landmarks: list[str]
) -> None:
    """Write valid rows: new ones at the end, and known ones in their places."""
    component = n.c.global_constraints
    static, dynamic = component.static, dict(component.dynamic)
    for scenario, rows in by_scenario.items():
        keys = _keys(_labels(kind, rows.names), scenario)
        fields = component.defaults.default.drop("name").to_dict() | {
            "type": _types(kind, rows),
            _COLUMN: _encode(kind, rows),
            _LANDMARKS: landmarks,
        }
        new = pd.DataFrame(fields, keys)
        new = new.astype(dict.fromkeys(new.select_dtypes("str").columns, object))
        order = static.index.append(keys[~keys.isin(static.index)]) if len(static) else keys
        others = static[~static.index.isin(keys)]
        static = (pd.concat([others, new]) if len(others) else new).loc[order]
        dynamic = _without(dynamic, keys)
        for key, series in rows.series.items():
            frames = [series.set_axis(_keys(_labels(kind, series.columns), scenario), axis=1)]
            if _SERIES_PREFIX + key in dynamic:
                frames.insert(0, dynamic[_SERIES_PREFIX + key].reindex(n.snapshots))
            dynamic[_SERIES_PREFIX + key] = pd.concat(frames, axis=1)
    if n.has_scenarios:
        static = static.loc[list(n.scenarios)]
    _commit(n, static, dynamic)


def delete(n: pypsa.Network, kind: Kind, names: pd.Index) -> None:
    component = n.c.global_constraints
    keys = component.static.index[component.static.index.get_level_values("name").isin(_labels(kind, names))]
    _commit(n, component.static.drop(keys), _without(dict(component.dynamic), keys))


def take_over(n: pypsa.Network, other: pypsa.Network) -> None:
    """Give a network the components of an edited copy of it."""
    _commit(n, other.c.global_constraints.static, dict(other.c.global_constraints.dynamic))


def fingerprint(n: pypsa.Network, kinds: list[Kind]) -> str:
    """Return a text that changes whenever a component of these kinds does."""
    parts = []
    for kind in kinds:
        for scenario in scenarios(n):
            given = load(n, kind, scenario)
            parts.append(repr((list(given.names), sorted(given.columns.items()))))
            parts += [
                str(pd.util.hash_pandas_object(given.series[key]).sum()) for key in sorted(given.series)
            ]
    return str(pd.util.hash_pandas_object(pd.Series(parts, dtype=object)).sum())


def _commit(n: pypsa.Network, static: pd.DataFrame, dynamic: dict[str, pd.DataFrame]) -> None:
    component = n.c.global_constraints
    if n.has_scenarios and len(static):
        # PyPSA writes a table in the order of its levels, and joins that with the order of its rows.
        codes, levels = zip(*(static.index.get_level_values(k).factorize() for k in (0, 1)), strict=True)
        static = static.set_axis(pd.MultiIndex(levels, codes, names=static.index.names))
    component.static = static
    component.dynamic.clear()
    component.dynamic.update(dynamic)


def _without(dynamic: dict[str, pd.DataFrame], keys: pd.Index) -> dict[str, pd.DataFrame]:
    ours = {key: frame.loc[:, ~frame.columns.isin(keys)] for key, frame in dynamic.items() if _is_ours(key)}
    return {key: frame for key, frame in (dynamic | ours).items() if len(frame.columns) or key not in ours}


def _is_ours(key: str) -> bool:
    return key.startswith(_SERIES_PREFIX)


def _types(kind: Kind, rows: Components) -> list[str]:
    """The oldest format that can hold each row."""
    formats = pd.Series(kind.stored_format, rows.names)
    for key, attribute in kind.attributes.items():
        if attribute.stored_format > kind.stored_format:
            is_set = rows.static[key].notna() | rows.names.isin(list(rows.series.get(key, ())))
            formats[is_set] = formats[is_set].clip(lower=attribute.stored_format)
    return [_TYPES[number - 1] for number in formats]


def _encode(kind: Kind, rows: Components) -> list[str]:
    texts = []
    for name, record in rows.static.to_dict("index").items():
        data = {
            k: kind.attributes[k].type.to_json(value) for k, value in record.items() if not is_unset(value)
        }
        if varying := [key for key, series in rows.series.items() if name in series.columns]:
            data["series"] = varying
        texts.append(json.dumps(data, separators=(",", ":")))
    return texts


def _stored(n: pypsa.Network, kind: Kind, scenario: str | None) -> pd.DataFrame:
    positions, labels = _found(n, kind, scenario)
    return n.c.global_constraints.static.take(positions).set_axis(labels)


def _found(n: pypsa.Network, kind: Kind, scenario: str | None) -> tuple[list[int], pd.Index]:
    """The positions and labels of a kind's rows."""
    static, prefix = n.c.global_constraints.static, _prefix(kind)
    types, labels = static["type"].tolist(), static.index.get_level_values(-1).tolist()
    if newer := [t for t in set(types) if str(t).startswith(_TYPE_PREFIX) and t not in _TYPES]:
        raise InputError(f"This network's components are in the format {newer[0]}. Upgrade pypsa-gtsp.")
    rows: Any = range(len(labels))
    if scenario is not None and labels:
        rows = np.flatnonzero(static.index.get_level_values("scenario") == scenario).tolist()
    positions = [row for row in rows if types[row] in _TYPES and labels[row].startswith(prefix)]
    return positions, pd.Index([labels[row] for row in positions], name="name", dtype=object)


def _prefix(kind: Kind) -> str:
    return f"gtsp:{kind.name}:"


def _labels(kind: Kind, names: pd.Index) -> pd.Index:
    return pd.Index([_prefix(kind) + name for name in names], name="name", dtype=object)


def _names(kind: Kind, labels: pd.Index) -> pd.Index:
    return pd.Index([label.removeprefix(_prefix(kind)) for label in labels], name="name", dtype=object)


def _keys(labels: pd.Index, scenario: str | None) -> pd.Index:
    if scenario is None:
        return labels
    return pd.MultiIndex.from_product([[scenario], labels], names=["scenario", "name"])
