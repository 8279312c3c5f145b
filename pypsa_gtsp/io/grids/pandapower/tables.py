"""The element tables of a pandapower net, from the object or its JSON file."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_gtsp.errors import listing


@dataclass(frozen=True)
class Elements:
    """One table. Its methods raise ValueError, naming the elements at fault."""

    kind: str
    table: pd.DataFrame

    def __len__(self) -> int:
        return len(self.table)

    @property
    def index(self) -> pd.Index:
        return self.table.index

    def only(self, mask: np.ndarray) -> Elements:
        return Elements(self.kind, self.table[mask])

    def column(self, name: str) -> pd.Series:
        return self.table[name] if name in self.table else pd.Series(None, self.index, dtype=object)

    def numbers(self, name: str, default: Any = None) -> np.ndarray:
        """Without a default, every element in service needs a finite number."""
        given = self.column(name)
        values = pd.to_numeric(given.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
        self.refuse(np.isnan(values) & given.notna().to_numpy(), f"{name} is not a number")
        if default is None:
            self.refuse(~np.isfinite(values) & self.in_service, f"{name} is missing or not finite")
        return np.where(np.isnan(values), 1.0 if default is None else default, values)

    def flags(self, name: str, default: bool = False) -> np.ndarray:
        return self.numbers(name, float(default)) != 0

    def texts(self, name: str) -> np.ndarray:
        """An absent text is empty, and a name such as 7.0 is "7"."""
        values = self.column(name)
        return np.array(
            [
                "" if absent else str(value).removesuffix(".0" if isinstance(value, float) else "")
                for value, absent in zip(values, values.isna(), strict=True)
            ],
            dtype=object,
        )

    @property
    def in_service(self) -> np.ndarray:
        return self.flags("in_service", True)

    def positions(self, name: str, among: Elements) -> np.ndarray:
        """Return the position in `among` of the element that a column points at."""
        found = among.index.astype(float).get_indexer(self.numbers(name, np.nan))
        self.refuse(found < 0, f"{name} is not in the table {among.kind}")
        return np.asarray(found)

    def describe(self, mask: np.ndarray) -> str:
        named = zip(self.index[mask], self.texts("name")[mask], strict=True)
        return f"{self.kind} " + listing(f"{index} ({name!r})" if name else index for index, name in named)

    def refuse(self, mask: np.ndarray, cause: str) -> None:
        if mask.any():
            raise ValueError(f"{self.describe(mask)}: {cause}")


class Net(dict[str, Elements]):
    """The tables that have rows, without results. Any other is empty."""

    def __missing__(self, kind: str) -> Elements:
        return Elements(kind, pd.DataFrame())

    @classmethod
    def of(cls, net: Mapping[str, Any]) -> Net:
        inputs = {kind: table for kind, table in net.items() if not str(kind).startswith(("res_", "_"))}
        frames = {kind: table for kind, table in inputs.items() if isinstance(table, pd.DataFrame)}
        tables = cls({kind: Elements(kind, table) for kind, table in frames.items() if len(table)})
        if "bus" not in tables:
            raise ValueError("is not a pandapower net: it has no buses")
        for elements in tables.values():
            if "in_service" in elements.table:
                elements.refuse(elements.index.duplicated(), "the index is repeated")
        return tables


def parse_json(text: str) -> dict[str, Any]:
    """Take the tables of `pandapower.to_json`. No class that the file names is imported or built."""
    try:
        net = json.loads(text)
        if isinstance(net, dict) and "_object" in net:
            net = _decoded(net["_object"])
        if not isinstance(net, dict):
            raise ValueError("is not a pandapower net")
        return {kind: _frame(kind, entry) for kind, entry in net.items() if not kind.startswith("res_")}
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"is not valid JSON, or is encrypted: {error}") from None


def frequency(net: Mapping[str, Any]) -> float:
    """In Hz. A file wraps a number of NumPy's as it does a table."""
    stated = net.get("f_hz")
    try:
        return float((stated.get("_object") if isinstance(stated, dict) else stated) or 50)
    except (TypeError, ValueError):
        raise ValueError("f_hz is not a number") from None


def _decoded(value: Any) -> Any:
    return json.loads(value) if isinstance(value, str) else value


def _frame(kind: str, entry: Any) -> Any:
    if not isinstance(entry, dict) or entry.get("_class") != "DataFrame":
        return entry
    try:
        content = _decoded(entry["_object"])
        if entry.get("orient", "split") != "split":
            return pd.DataFrame(content, dtype=object)
        return pd.DataFrame(content["data"], list(content["index"]), content["columns"], dtype=object)
    except (KeyError, TypeError, ValueError):
        raise ValueError(f"the table {kind} is damaged") from None
