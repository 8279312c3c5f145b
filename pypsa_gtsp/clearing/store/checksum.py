"""Checksums of all that a result depends on. They are the same in every process."""

import hashlib
import sys
from argparse import Namespace
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from datetime import date, time, timedelta
from functools import partial
from importlib.metadata import version
from numbers import Real
from os import PathLike
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_gtsp import _internals, on_disk
from pypsa_gtsp.arrays import pieces
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.market import Market

# The market holds what these come to, however they were given.
_IN_THE_MARKET = ("snapshots", "outages", "monitored", "commitment")
_NOT_THE_USERS = {*sys.stdlib_module_names, "pypsa_gtsp"} - {"__main__"}


def checksums(market: Market, options: Options, design: Mapping[str, Any]) -> dict[str, str]:
    """`design` holds the options of a market design, which are not those of `clear`."""
    alone = options.in_one_process()
    own = {
        field.name: getattr(alone, field.name) for field in fields(alone) if field.name not in _IN_THE_MARKET
    }
    return {
        "release": version("pypsa-gtsp"),
        "inputs": _checksum([market.system.n, market.earlier]),
        "options": _checksum([own, market.rules, design]),
    }


def _checksum(value: Any) -> str:
    digest = hashlib.sha256()
    for part in _bytes(value, ()):
        digest.update(part)
        digest.update(b"\0")
    return digest.hexdigest()


def _bytes(value: Any, within: tuple[int, ...]) -> Iterator[Any]:
    """`within` has the objects that hold this one, so that a function which calls itself has an end."""
    if isinstance(value, Real | np.bool_):
        yield repr(float(value)).encode()
    elif value is None or isinstance(value, str | bytes | PathLike | date | time | timedelta | range):
        yield repr(str(value)).encode()
    elif isinstance(value, np.ndarray | xr.Variable):
        yield from _of_array(value)
    elif id(value) not in within:
        yield b"("
        for part in _parts(value):
            yield from _bytes(part, (*within, id(value)))
        yield b")"


def _of_array(values: Any) -> Iterator[Any]:
    yield repr(values.shape).encode()
    if values.dtype.kind not in "biuf":
        plain = np.asarray(values).astype("M8[ns]") if values.dtype.kind == "M" else np.asarray(values)
        yield repr(plain.astype(str).tolist()).encode()
        return
    if values.ndim > 2:
        for table in values:
            yield from _of_array(table)
        return
    spans = pieces(len(values), values.shape[1], on_disk.PIECE_SIZE) if values.ndim == 2 else [...]
    for span in spans:
        numbers = np.add(np.asarray(values[span]), 0.0, dtype=float, order="C")
        # NaN has many patterns of bits.
        yield np.where(np.isnan(numbers), np.nan, numbers).tobytes()


def _parts(value: Any) -> list[Any]:
    if isinstance(value, pypsa.Network):
        return _inputs(value)
    if isinstance(value, pd.Index):
        return [value.get_level_values(level).to_numpy() for level in range(value.nlevels)]
    if isinstance(value, pd.DataFrame) and all(dtype.kind == "f" for dtype in set(value.dtypes)):
        # A table lies in memory by its columns, and in several blocks, which a whole array would copy.
        spans = pieces(value.shape[1], len(value), on_disk.PIECE_SIZE)
        return [value.index, value.columns, *(_checksum(value.iloc[:, at].to_numpy().T) for at in spans)]
    if isinstance(value, pd.DataFrame):
        return [value.index, value.columns, *(column.to_numpy() for _, column in value.items())]
    if isinstance(value, pd.Series):
        return [value.index, value.to_numpy()]
    if isinstance(value, xr.DataArray):
        return [value.variable, dict(value.coords.variables)]
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda pair: str(pair[0]))
    if isinstance(value, list | tuple | set | frozenset):
        return list(value) if isinstance(value, list | tuple) else sorted(value, key=str)
    if is_dataclass(value) and not isinstance(value, type):
        return [getattr(value, field.name) for field in fields(value)]
    return _of_object(value)


def _inputs(n: pypsa.Network) -> list[Any]:
    """Outputs are left out, so that a clearing in between changes nothing."""
    parts: list[Any] = [n.snapshot_weightings, n.investment_period_weightings, n.scenario_weightings]
    for c in n.components.values():
        if not c.static.empty and c.name not in ("SubNetwork", "Shape"):
            outputs = _internals.output_attributes(c)
            static = c.static[sorted(set(c.static.columns) - outputs)]
            series = {
                name: each for name, each in c.dynamic.items() if name not in outputs and not each.empty
            }
            curves = {name: each for name, each in c.piecewise.items() if not each.empty}
            parts.append([c.name, static, series, curves])
    return parts


def _of_object(value: Any) -> list[Any]:
    """A function counts with its code and the values that it names, and an object with its attributes.

    What a library defines counts by its name alone.
    """
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, FunctionType) and "site-packages" not in value.__code__.co_filename:
        names = _names(value.__code__)
        named = {name: value.__globals__[name] for name in names if name in value.__globals__}
        # Of a module of settings, only what the function may read counts.
        read = {key: _attributes(each, names) for key, each in named.items() if _is_users_module(each)}
        captured = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, captured, named, read]
    if isinstance(value, type) and _is_users_class(value):
        public = {name for name in vars(value) if not name.startswith("__")}
        return [value.__name__, _attributes(value, public), value.__bases__]
    if hasattr(value, "__name__"):
        return [value.__name__]
    call = type(value).__call__ if callable(value) else None
    counts = call or isinstance(value, SimpleNamespace | Namespace) or _is_users_class(type(value))
    return [type(value), call, getattr(value, "__dict__", None) if counts else None]


def _attributes(holder: Any, names: set[str]) -> dict[str, Any]:
    return {name: each for name, each in vars(holder).items() if name in names}


def _is_users_module(value: Any) -> bool:
    if not isinstance(value, ModuleType) or value.__name__.partition(".")[0] in _NOT_THE_USERS:
        return False
    return "-packages" not in (getattr(value, "__file__", None) or "")


def _is_users_class(value: type) -> bool:
    return _is_users_module(sys.modules.get(value.__module__))


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)
