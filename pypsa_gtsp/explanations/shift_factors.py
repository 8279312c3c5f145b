"""The PTDF of a network, by the names of its branches and buses."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_gtsp.arrays import by_frame, name_coordinate, pieces
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.components.editing import chosen_scenario
from pypsa_gtsp.components.references import Directory
from pypsa_gtsp.components.values import Branch
from pypsa_gtsp.errors import InputError, raise_faults
from pypsa_gtsp.explanations.factors import GridState
from pypsa_gtsp.market import ELEMENTS, PASSIVE_BRANCHES, Market
from pypsa_gtsp.security import INTACT, Monitor

_NUMBERS_AT_A_TIME = 4_000_000
_QUALIFIERS = (*PASSIVE_BRANCHES, "Circuit", "Contingency")


def shift_factors(
    n: pypsa.Network, branches: Any, outage: Any, snapshot: Any, reference_bus: Any, scenario: str | None
) -> xr.DataArray:
    chosen_scenario(n, scenario)
    outages = None if outage is None or (isinstance(outage, str) and not outage) else [_as_option(n, outage)]
    options = Options.parse(snapshots=snapshot, outages=outages, reference_bus=reference_bus)
    market = options.market_of(n)
    system, elements = market.system, _elements(market, branches)
    numbers = system.frames.copy(data=np.arange(system.frames.size).reshape(system.frames.shape))
    frames = (numbers if scenario is None else numbers.sel(scenario=scenario)).to_numpy().ravel()
    weight = system.weight.to_numpy().ravel()[frames]
    load = np.average(by_frame(system.demand)[frames], axis=0, weights=weight if weight.any() else None)
    is_chosen = system.buses.isin(options.reference_bus)
    tables = (
        _factors(state, elements, 0 if outages else INTACT, load, is_chosen)
        for state in GridState.of(Monitor.of(market)[frames])
    )
    factors = next(tables)
    if not all(np.allclose(factors, other, rtol=0, atol=1e-9) for other in tables):
        choice = "snapshot" + " and a scenario" * n.has_scenarios
        raise InputError(f"These shift factors change with the branches in service. Choose a {choice}.")
    component, names = np.array(market.elements, dtype=object).reshape(-1, 2)[elements].T
    is_shared = pd.Index(names).duplicated(keep=False)
    coords = {
        "branch": name_coordinate(pd.Index(np.where(is_shared, component + ":" + names, names))),
        "component": ("branch", name_coordinate(pd.Index(component))),
        "bus": name_coordinate(system.buses),
        "outage": market.rules.outages[0].name if outages else "",
    }
    attrs = {"units": "1", "long_name": "flow from bus0 to bus1 per MW from the bus to the reference"}
    return xr.DataArray(factors, coords, ("branch", "bus"), "shift_factor", attrs)


def _factors(
    state: GridState, elements: np.ndarray, outage: int, load: np.ndarray, is_chosen: np.ndarray
) -> np.ndarray:
    topology, shares = state.topology, state.reference_shares(load[np.newaxis], is_chosen)
    factors = np.empty((len(elements), len(load)))
    for piece in pieces(len(elements), len(load), _NUMBERS_AT_A_TIME):
        ptdf = state.ptdf(elements[piece], np.full(len(elements[piece]), outage))
        factors[piece] = ptdf - ((ptdf * shares) @ topology.island_sums.T)[:, topology.island]
    return factors


def _elements(market: Market, branches: Any) -> np.ndarray:
    if branches is None:
        return np.arange(len(market.elements))
    kind, numbers = Branch(ELEMENTS), {element: number for number, element in enumerate(market.elements)}
    chosen, faults = [], []
    for each in [branches] if kind.is_one_value(branches) else branches:
        try:
            chosen.append(numbers[market.system.directory.resolve(kind.parse(each), ELEMENTS)])
        except ValueError as error:
            faults.append(f"branches: {each!r} {error}")
    raise_faults(faults)
    return np.array(list(dict.fromkeys(chosen)), dtype=int)


def _as_option(n: pypsa.Network, outage: Any) -> Any:
    """An entry of `outages`, from such an entry or from the name that a result gives an outage."""
    if not isinstance(outage, str):
        return outage
    directory = Directory(n)
    if any(outage in directory.names(component) for component in PASSIVE_BRANCHES):
        if outage in directory.names("Contingency"):
            raise InputError(f"outage {outage!r} is a branch and a Contingency. Write (component, name).")
        return outage
    if outage in directory.names("Contingency"):
        return "Contingency", outage
    qualifier, _, name = outage.partition(":")
    if qualifier in _QUALIFIERS and " + " not in outage:
        return qualifier, name.removeprefix("Line:") if qualifier == "Circuit" else name
    parts = outage.split(" + ")
    return outage if len(parts) == 1 else [_as_option(n, part) for part in parts]
