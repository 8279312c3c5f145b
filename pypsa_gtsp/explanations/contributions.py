"""Split a price difference, or the money that rests on it, among the constraints that cause it."""

from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import scipy.sparse as sp
import xarray as xr

from pypsa_gtsp.arrays import by_frame, name_coordinate, times
from pypsa_gtsp.clearing.verification import pieces_of
from pypsa_gtsp.components.variables import MONEY, PRICE, attributes
from pypsa_gtsp.errors import InputError, require_choice
from pypsa_gtsp.explanations.cleared import checked, chosen_names, path_between
from pypsa_gtsp.explanations.factors import path_factors
from pypsa_gtsp.explanations.positions import GROUP_OF_KIND, Positions
from pypsa_gtsp.on_disk import joined_in_time
from pypsa_gtsp.progress import with_progress
from pypsa_gtsp.settlement import as_tree
from pypsa_gtsp.settlement.constraints import CONSTRAINT, KEYS, Constraints
from pypsa_gtsp.settlement.verify.audit import Audit

_OTHER = "from links between islands, prices on flows and angles, and custom constraints"
PATH = {
    "shadow_price": (PRICE, "shadow price, positive from bus0 to bus1"),
    "shift_factor": ("1", "flow from bus0 to bus1 per MW from source to sink"),
    "contribution": (PRICE, "shadow price times shift factor"),
    "price_difference": (PRICE, "price at the sink less that at the source"),
    "loss": (PRICE, "part from losses"),
    "other": (PRICE, f"part {_OTHER}"),
}
PORTFOLIO = {
    "contribution": (MONEY, "money from the constraint"),
    "loss": (MONEY, "money from losses"),
    "other": (MONEY, f"money {_OTHER}"),
    "total": (MONEY, "money from the price difference"),
    "energy": (MONEY, "money from the energy component, which is not in the total"),
}

# A remainder this small beside the parts that it is left from is their rounding.
_ROUNDING = 1e-9


def constraints(n: pypsa.Network, result: xr.DataTree) -> pd.DataFrame:
    pieces = pieces_of(n, result, "constraints")
    for audit in with_progress(pieces, len(pieces.spans), "Reading"):
        checked(audit, n, "constraints")
    return _priced(pieces.whole, result).table


def explain(
    n: pypsa.Network, result: xr.DataTree, source: Any, sink: Any, kind: str | None, names: Any
) -> xr.Dataset:
    is_path = source is not None or sink is not None
    if is_path == (kind is not None) or (is_path and names is not None):
        raise InputError("explain takes either source and sink, or a kind such as 'FTR' with any names.")
    if kind is not None:
        require_choice("kind", kind, GROUP_OF_KIND)
    pieces = pieces_of(n, result, "explain")
    whole = _priced(pieces.whole, result) if len(pieces.spans) > 1 else None

    def explained(audit: Audit) -> xr.Dataset:
        priced = _priced(audit := checked(audit, n, "explain"), result)
        priced = priced.numbered_as(whole) if whole else priced
        return _of_path(audit, priced, source, sink) if kind is None else _of_kind(audit, priced, kind, names)

    parts = map(explained, with_progress(pieces, len(pieces.spans), "Explaining"))
    return joined_in_time(list(parts)) if kind is None else reduce(_added, parts)


def _added(total: xr.Dataset, part: xr.Dataset) -> xr.Dataset:
    return total.copy(data={name: values.data + part[name].data for name, values in total.items()})


def _priced(audit: Audit, result: xr.DataTree) -> Constraints:
    """The audit's groups have the scenarios in the network's order."""
    return Constraints(as_tree(audit.groups, {str(key): value for key, value in result.attrs.items()}))


def _of_path(audit: Audit, priced: Constraints, source: Any, sink: Any) -> xr.Dataset:
    path, system = path_between(audit.market, source, sink), audit.system
    shadow_price = priced.shadow_prices().to_numpy()
    shift_factor = np.zeros(shadow_price.shape)
    for factors in path_factors(audit, priced.table.index, path):
        by_frame(shift_factor)[np.ix_(factors.frames, factors.constraints)] = factors.of_path(0)
    shadow_price[~system.has_price] = np.nan
    contribution = shadow_price * shift_factor
    difference, loss = (
        np.where(system.has_price, -times(audit.get("buses", part), path.T)[..., 0], np.nan)
        for part in ("lmp", "loss")
    )
    values = {
        "shadow_price": shadow_price,
        "shift_factor": shift_factor,
        "contribution": contribution,
        "price_difference": difference,
        "loss": loss,
        "other": _remainder(difference - loss, contribution),
    }
    dims = (*system.frames.dims, CONSTRAINT)
    return xr.Dataset(
        {name: (dims[: array.ndim], array + 0.0, attributes(PATH, name)) for name, array in values.items()},
        {**system.frames.coords, "hours": ("snapshot", system.snapshot_hours), **priced.coordinates()},
        {"kind": "path_explanation", "source": str(source), "sink": str(sink), **_weighing(audit)},
    )


def _of_kind(audit: Audit, priced: Constraints, kind: str, names: Any) -> xr.Dataset:
    known = audit.system.names(kind)
    chosen = chosen_names(known, kind, names)
    # Choosing copies the MW, so they may become MWh in place.
    held = Positions.of(audit, kind)[chosen]
    energy = np.multiply(held.mw, audit.system.weight.to_numpy().reshape(-1, 1), out=held.mw)

    def money_at(part: str) -> np.ndarray:
        return -np.einsum("fn,fn->n", energy, by_frame(audit.get("buses", part)) @ held.paths.T)

    rows = pd.concat(priced.prices_in_pieces())
    prices = sp.csr_array(
        (rows.shadow_price, (rows.frame, rows.constraint)), (len(energy), len(priced.table))
    )
    contribution = np.zeros((len(priced.table), len(chosen)))
    for factors in path_factors(audit, priced.table.index, held.paths, prices):
        frames, own = factors.frames, factors.constraints
        contribution[own] += factors.money(
            prices[frames][:, own], energy if len(frames) == len(energy) else energy[frames]
        )
    congestion = money_at("congestion") + (0.0 if held.from_reference else money_at("energy"))
    if held.flowgates is not None and held.flowgates.nnz:
        gates = [("Flowgate", name, "") for name in audit.system.names("Flowgate")]
        own = priced.table.index.get_indexer(pd.MultiIndex.from_tuples(gates))
        paid = (by_frame(audit.get("flowgates", "shadow_price")).T @ energy) * held.flowgates.T.toarray()
        contribution[own[own >= 0]] += paid[own >= 0]
        congestion += paid.sum(axis=0)
    if kind == "Generator" and len(audit.market.rules.lost_generators):
        charges = _contingency_charges(audit, priced)[:, chosen]
        contribution -= charges
        congestion -= charges.sum(axis=0)
    loss = money_at("loss") * held.bears_losses
    values = {
        "contribution": contribution.T,
        "loss": loss,
        "other": _remainder(congestion, contribution.T),
        "total": congestion + loss,
        **({"energy": money_at("energy")} if held.from_reference else {}),
    }
    group = audit.groups[GROUP_OF_KIND[kind]].isel(name=chosen)
    labels = {key: coord.variable for key, coord in group.coords.items() if coord.dims == ("name",)}
    dims = ("name", CONSTRAINT)
    return xr.Dataset(
        {name: (dims[: v.ndim], v + 0.0, attributes(PORTFOLIO, name)) for name, v in values.items()},
        labels | {"name": name_coordinate(known[chosen])} | priced.coordinates(),
        {"kind": "portfolio_explanation", "explained": kind, **_weighing(audit)},
    )


def _contingency_charges(audit: Audit, priced: Constraints) -> np.ndarray:
    """By (constraint, generator), over the horizon."""
    market, limits, rows = audit.market, audit.contingencies, audit.groups["contingencies"]
    charges = np.zeros((len(priced.table), len(audit.system.names("Generator"))))
    if len(limits):
        constraint = priced.table.index.get_indexer(
            pd.MultiIndex.from_arrays([rows[key].data for key in KEYS])
        )
        added = audit.monitor.changes(limits)[:, market.outputs].tocoo()
        frame = limits.frame[added.row]
        money = added.data * audit.flows[:, market.outputs][frame, added.col] * audit.outage_prices[added.row]
        money *= audit.system.weight.to_numpy().ravel()[frame] * (constraint[added.row] >= 0)
        np.add.at(charges, (constraint[added.row], market.rules.lost_generators[added.col]), money)
    return charges


def _weighing(audit: Audit) -> dict[str, int]:
    return {"multi_investment_periods": int(audit.system.weighs_periods)}


def _remainder(whole: np.ndarray, parts: np.ndarray) -> np.ndarray:
    left = whole - parts.sum(axis=-1)
    return np.where(np.abs(left) <= _ROUNDING * (1 + np.abs(parts).sum(axis=-1)), 0.0, left)
