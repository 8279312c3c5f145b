"""Which columns of PyPSA's tables count. A user's own are set aside, so that no reader meets them by name."""

import re
from collections.abc import Callable
from functools import partial

import pandas as pd
import pypsa

ASSETS = ("Generator", "Load", "StorageUnit", "Store", "Line", "Transformer", "Link", "Process")
FIXED_FLOW = "s_set"
"""A series of lines and transformers that PyPSA reads without declaring it."""

_ASIDE = "gtsp_aside:"
_OURS_OR_AN_OUTPUT = r"gtsp_.*|mu_.*|loss"
# The columns that PyPSA's model reads without declaring them. Those of one set count only together.
_UNDECLARED = {
    "Load": [{"build_year", "lifetime"}],
    "Line": [{"sign"}],
    "Transformer": [{"sign"}, {"carrier"}],
    "Link": [{"sign"}],
}
_OF_A_PORT = {
    "Link": ("bus", "p", "efficiency", "delay", "cyclic_delay"),
    "Process": ("bus", "p", "rate", "delay", "cyclic_delay"),
}


def set_own_columns_aside(work: pypsa.Network) -> None:
    """Rename the columns and series of a working copy that mean nothing to PyPSA."""
    for c in (work.c[component] for component in (*ASSETS, "ShuntImpedance")):
        _rename(c, partial(_name_aside, read=_read_by_pypsa(c)))


def restore_own_columns(work: pypsa.Network) -> None:
    """Give the columns their names back, in a copy that a user gets to see."""
    for c in work.components.values():
        _rename(c, lambda name: name.removeprefix(_ASIDE))


def own_column(table: pd.DataFrame, name: str) -> pd.Series:
    """A user's own column in a table of a working copy. It is empty if there is none."""
    return table.get(_ASIDE + name, pd.Series(dtype=object))


def _name_aside(name: str, read: set[str]) -> str:
    return name if name in read or re.fullmatch(_OURS_OR_AN_OUTPUT, name) else _ASIDE + name


def _read_by_pypsa(c: pypsa.Components) -> set[str]:
    present = set(c.static.columns.tolist())
    read = set(c.defaults.index.tolist()).union(
        *(group for group in _UNDECLARED.get(c.name, ()) if group <= present)
    )
    if c.name in ("Line", "Transformer"):
        read |= {FIXED_FLOW} & set(c.dynamic)
    if c.name in _OF_A_PORT:
        read |= {f"{attribute}{port}" for attribute in _OF_A_PORT[c.name] for port in c.additional_ports}
    return read


def _rename(c: pypsa.Components, new_name: Callable[[str], str]) -> None:
    def changes(names: list[object]) -> dict[str, str]:
        return {old: new for old in names if isinstance(old, str) and (new := new_name(old)) != old}

    if columns := changes(c.static.columns.tolist()):
        c.static = c.static.drop(columns=list(columns.values()), errors="ignore").rename(columns=columns)
    for old, new in changes(list(c.dynamic)).items():
        c.dynamic[new] = c.dynamic.pop(old)
