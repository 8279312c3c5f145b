"""The state before a market's first snapshot. A result records it, since its variables do not show it."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_gtsp.arrays import ever
from pypsa_gtsp.market.system import DISPATCHABLE, STORAGE, System

INITIAL_STATE = "initial_state"
"""The attribute of a result."""

InitialState = dict[tuple[str, str], tuple[pd.Index, np.ndarray]]
"""For a component and an attribute: some names, and their values by (..., name) for any scenarios."""


def initial_state_attribute(system: System) -> dict[str, str]:
    """The level of cyclic storage is NaN, since it is the last one."""
    state: list[Any] = []

    def record(component: str, attribute: str, which: np.ndarray, is_unknown: Any = False) -> None:
        if which.any():
            values = np.where(is_unknown, np.nan, system.dense(component, attribute)[..., :1, :])
            names = system.names(component)[which]
            state.append([component, attribute, names.tolist(), values[..., 0, which].tolist()])

    for component in DISPATCHABLE:
        for way in ("up", "down"):
            record(component, f"{way}_time_before", system.is_committable(component))
        record(component, "p_init", ever(~np.isnan(system.dense(component, "p_init")[..., :1, :])))
    for component, (_, initial, cyclic) in STORAGE.items():
        is_cyclic = system.dense(component, cyclic)[..., :1, :] > 0
        record(component, initial, np.ones(is_cyclic.shape[-1], bool), is_cyclic)
    scenarios = system.n.scenarios.tolist()
    whole = {"snapshot": str(system.n.snapshots[0]), "scenarios": scenarios, "values": state}
    return {INITIAL_STATE: json.dumps(whole)} if state else {}


def recorded_state(result: xr.DataTree, system: System) -> tuple[InitialState, str | None]:
    """Return a result's state in the order of a system's scenarios, and the snapshot that it precedes."""
    if INITIAL_STATE not in result.attrs:
        return {}, None
    whole, totals = json.loads(result.attrs[INITIAL_STATE]), result["totals"]
    known, order = pd.Index(whole["scenarios"]), ...
    if "scenario" in totals.dims:
        order = known.get_indexer(system.n.scenarios)
    elif len(known):
        order = known.get_loc(totals["scenario"].item())
    return {
        (component, attribute): (pd.Index(names), np.array(values, float)[order])
        for component, attribute, names, values in whole["values"]
    }, whole["snapshot"]


def set_initial_state(system: System, state: InitialState) -> None:
    """Change the system's working network. Names that it lacks are skipped."""
    for (component, attribute), (names, values) in state.items():
        at, static = system.names(component).get_indexer(names), system.n.c[component].static
        if not (at >= 0).any():
            continue
        whole = system.dense(component, attribute)[..., :1, :].copy()
        whole[..., 0, at[at >= 0]] = values[..., at >= 0]
        keys = system.names(component)
        keys = pd.MultiIndex.from_product([system.n.scenarios, keys]) if system.n.has_scenarios else keys
        static[attribute] = pd.Series(whole.ravel(), keys).astype(int if "time" in attribute else float)
        system.assume(component, attribute, whole)
