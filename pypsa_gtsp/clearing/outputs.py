"""PyPSA's usual outputs, so that `n.statistics` and `n.plot` work after a clearing."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_gtsp import _internals
from pypsa_gtsp.arrays import NUMBERS_IN_THE_CACHE, pick, pieces, times
from pypsa_gtsp.components import storage
from pypsa_gtsp.market import NOMINAL, System
from pypsa_gtsp.model.readout import Readout
from pypsa_gtsp.settlement import GROUPS, PASSIVE_GROUPS, Groups
from pypsa_gtsp.settlement.branches import passive_withdrawals


def read_outputs(readout: Readout, all_duals: bool) -> Groups:
    """The outputs of each PyPSA component that the result's groups do not hold already."""
    system, outputs = readout.system, {}
    for component in NOMINAL:
        if len(system.names(component)):
            series = dict(_series(readout, component)) | (
                dict(_duals(readout, component)) if all_duals else {}
            )
            data = {name: readout.array(component, values) for name, values in series.items()}
            lasting = _lasting(readout, component)
            data |= {
                name: readout.array(component, values).isel(snapshot=0, drop=True) for name, values in lasting
            }
            outputs[component] = xr.Dataset(data)
    constraints, m = storage.own_constraints(system.n).index.unique("name"), readout.matrices.m
    if modelled := [name for name in constraints if f"GlobalConstraint-{name}" in m.constraints]:
        labels = [m.constraints[f"GlobalConstraint-{name}"].labels for name in modelled]
        duals = [
            each.copy(data=pick(readout.values.duals, readout.matrices.rows_of(each.to_numpy())))
            for each in labels
        ]
        by_scenario = system.frames.isel(snapshot=0, drop=True)
        mu = np.stack([(by_scenario + each.reset_coords(drop=True)).to_numpy() for each in duals], axis=-1)
        outputs["GlobalConstraint"] = xr.Dataset(
            {"mu": ((*by_scenario.dims, "name"), mu)}, {"name": modelled}
        )
    return outputs


def _series(readout: Readout, component: str) -> Iterator[tuple[str, np.ndarray]]:
    variables, c = readout.matrices.m.variables, readout.system.n.c[component]
    for attribute in sorted(_internals.output_attributes(c) - {"p"}):
        if f"{component}-{attribute}" in variables and c.defaults.varying[attribute]:
            yield attribute, readout.primal(f"{component}-{attribute}", component)
    if (piecewise := f"{component}-marginal_cost_piecewise") in variables:
        dispatch = readout.primal(
            f"{component}-{'p_dispatch' if component == 'StorageUnit' else 'p'}", component
        )
        yield "marginal_cost_piecewise_opt", _average(readout.primal(piecewise, component), dispatch)
    elif component == "Generator" and readout.system.has_piecewise_cost(component).any():
        dispatch = readout.primal("Generator-p", component)
        cost = readout.system.piecewise_cost(component, dispatch, readout.capacity(component))
        yield "marginal_cost_piecewise_opt", _average(cost, dispatch)


def _lasting(readout: Readout, component: str) -> Iterator[tuple[str, np.ndarray]]:
    capacity = readout.capacity(component)
    yield f"{NOMINAL[component]}_opt", capacity
    if (piecewise := f"{component}-capital_cost_piecewise") in readout.matrices.m.variables:
        yield (
            "capital_cost_piecewise_opt",
            _average(readout.lasting(piecewise, component, 0 * capacity), capacity),
        )


def _duals(readout: Readout, component: str) -> Iterator[tuple[str, np.ndarray]]:
    """As PyPSA gives them: with its signs and weights. Of several rows for one output, the last wins."""
    found: dict[str, np.ndarray] = {}
    for name, rows in readout.matrices.m.constraints.items():
        if name.startswith(f"{component}-") and set(rows.labels.dims) == {
            *readout.system.frames.dims,
            "name",
        }:
            attribute = f"mu_{name.rsplit('-', 1)[-1]}"
            at = readout.matrices.rows([name], component)
            found[attribute] = np.where(at >= 0, pick(readout.values.duals, at), found.get(attribute, 0.0))
    yield from found.items()


def _average(total: np.ndarray, amount: np.ndarray) -> np.ndarray:
    return np.divide(total, amount, out=np.zeros(total.shape), where=amount != 0)


def write_outputs(
    n: pypsa.Network, system: System, groups: Groups, outputs: Groups, objective: float, constant: float
) -> None:
    """Write the cleared snapshots. Other snapshots keep their outputs, as they do in PyPSA."""
    for component in NOMINAL:
        _reset_series(n, system, component)
    shared = [values.data for group in groups.values() for values in group.data_vars.variables.values()]
    for component, attribute, values in _from_groups(system, groups):
        _write_series(n, system, component, attribute, values, shared)
    for component, data in outputs.items():
        for name, array in data.items():
            if "snapshot" in array.dims:
                _write_series(n, system, component, str(name), array.to_numpy(), shared)
            else:
                n.c[component].static.loc[_keys(n, data.indexes["name"]), name] = array.to_numpy().ravel()
    _internals.mark_solved(n, objective, constant, system.weighs_periods)


def _reset_series(n: pypsa.Network, system: System, component: str) -> None:
    """An output that this model lacks, such as an old commitment, must not linger."""
    defaults, dynamic = n.c[component].defaults, n.c[component].dynamic
    outputs = _internals.output_attributes(n.c[component])
    for attribute, old in list(dynamic.items()):
        if (attribute in outputs or attribute.startswith("mu_")) and len(old.columns):
            if len(system.positions) == len(n.snapshots):
                dynamic[attribute] = old.iloc[:, :0].copy()
            else:
                dynamic[attribute] = old.astype(float)
                dynamic[attribute].iloc[system.positions] = float(defaults.default.get(attribute, 0.0))


def _from_groups(system: System, groups: Groups) -> Iterator[tuple[str, str, np.ndarray]]:
    def get(group: str, variable: str) -> np.ndarray:
        return groups[group][variable].to_numpy()

    for group in ("generators", "storage_units", "stores", "loads", "processes"):
        yield GROUPS[group].component, "p", get(group, "p")
    yield "Link", "p", get("links", "flow")
    for group in ("links", "processes"):
        for port in system.ports(GROUPS[group].component):
            yield GROUPS[group].component, f"p{port}", get(group, f"p{port}")
    injection = np.zeros(groups["buses"].lmp.shape)
    for group, component in PASSIVE_GROUPS.items():
        for port, withdrawal in passive_withdrawals(get(group, "flow"), get(group, "loss")).items():
            at_buses = system.at_buses(component, f"bus{port}")
            # A product over a long horizon would copy its factor, and miss the cache.
            for some in pieces(len(system.positions), withdrawal.shape[-1], NUMBERS_IN_THE_CACHE):
                injection[..., some, :] += times(withdrawal[..., some, :], at_buses)
            yield component, f"p{port}", withdrawal
        if get(group, "loss").any() or "loss" in system.n.c[component].dynamic:
            yield component, "loss", get(group, "loss")
    yield "Transformer", "phase_shift_opt", get("transformers", "phase_shift")
    yield "Bus", "p", injection
    yield "Bus", "v_ang", get("buses", "angle")
    # PyPSA leaves each scenario's probability in its prices, and scripts for it divide that out.
    yield "Bus", "marginal_price", get("buses", "lmp") * system.probability.to_numpy()[..., np.newaxis]


def as_frame(n: pypsa.Network, names: pd.Index, values: np.ndarray, snapshots: pd.Index) -> pd.DataFrame:
    """Turn an array by (*frames, name) into one of PyPSA's time series, which may share it."""
    return pd.DataFrame(
        np.moveaxis(values, -2, 0).reshape(len(snapshots), -1), snapshots, _keys(n, names), copy=False
    )


def _write_series(
    n: pypsa.Network,
    system: System,
    component: str,
    attribute: str,
    values: np.ndarray,
    shared: list[np.ndarray],
) -> None:
    if not values.size:
        return
    dynamic = n.c[component].dynamic
    whole = len(system.positions) == len(n.snapshots)
    # The network must share no array with the result.
    values = values.copy() if any(np.may_share_memory(values, each) for each in shared) else values
    series = as_frame(
        n, system.names(component), values, n.snapshots if whole else n.snapshots[system.positions]
    )
    if not whole:
        kept = (
            dynamic.get(attribute, series)
            .reindex(n.snapshots, columns=series.columns)
            .fillna(0.0)
            .astype(float)
        )
        kept.iloc[system.positions] = series.to_numpy()
        series = kept
    dynamic[attribute] = series


def _keys(n: pypsa.Network, names: pd.Index) -> pd.Index:
    if not n.has_scenarios:
        return names.rename("name")
    return pd.MultiIndex.from_product([n.scenarios, names], names=["scenario", "name"])
