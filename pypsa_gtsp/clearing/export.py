"""A cleared market as a plain PyPSA network."""

import numpy as np
import pandas as pd
import pypsa
import scipy.sparse as sp
import xarray as xr

from pypsa_gtsp import _internals
from pypsa_gtsp.arrays import by_frame, ever
from pypsa_gtsp.clearing.outputs import as_frame, write_outputs
from pypsa_gtsp.clearing.verification import audit_of
from pypsa_gtsp.components import storage
from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.errors import InputError, listing, warn
from pypsa_gtsp.market import DISPATCHABLE, NOMINAL, PASSIVE_BRANCHES, System
from pypsa_gtsp.market.columns import restore_own_columns
from pypsa_gtsp.settlement import GROUPS, Groups, expectation
from pypsa_gtsp.settlement.groups import with_weightless_prices
from pypsa_gtsp.settlement.schema import TRADE_GROUPS
from pypsa_gtsp.settlement.verify.audit import Audit


def to_pypsa(n: pypsa.Network, result: xr.DataTree) -> pypsa.Network:
    audit = audit_of(n, result, "to_pypsa")
    with _internals.quiet():
        plain = _internals.working_copy(audit.system.n)
        for kind in KINDS.values():
            storage.delete(plain, kind, storage.stored_names(plain, kind))
        system = System(plain, np.arange(len(plain.snapshots)), audit.system.weighs_periods)
        totals = audit.groups["totals"]
        unmodelled = (system.unavoidable_cost.sum(axis=-1) * system.probability).sum()
        objective = float(totals.capital_cost - expectation(totals.welfare) - unmodelled)
        groups = with_weightless_prices(audit.groups, audit.system, np.nan)
        write_outputs(plain, system, groups, _further_outputs(audit.groups), objective, 0.0)
        for component in (*DISPATCHABLE, "StorageUnit", "Store"):
            # A power flow reads set points.
            plain.c[component].dynamic["p_set"] = plain.c[component].dynamic["p"].copy()
        _add_trades(plain, audit)
        lost = _set_grid(plain, audit)
        restore_own_columns(plain)
    if lost:
        warn(
            f"A plain network cannot hold {', or '.join(lost)}, "
            "so the flows of lpf and pf will differ from the result's."
        )
    return plain


def _further_outputs(groups: Groups) -> Groups:
    """The outputs that PyPSA names otherwise than the result does."""
    outputs = {}
    for name, group in GROUPS.items():
        if group.component in NOMINAL and groups[name].sizes["name"]:
            stored = "e" if group.component == "Store" else "state_of_charge"
            names = {"capacity": f"{NOMINAL[group.component]}_opt", "committed": "status", "stored": stored}
            data = {new: groups[name][old] for old, new in names.items() if old in groups[name]}
            if group.component == "StorageUnit":
                data |= {"p_dispatch": groups[name].p.clip(0), "p_store": (-groups[name].p).clip(0)}
            outputs[group.component] = xr.Dataset(data)
    return outputs


def _add_trades(plain: pypsa.Network, audit: Audit) -> None:
    """Add a load for each end of each trade; at a hub, one for each of its buses."""
    market, buses = audit.market, audit.system.buses
    ends_of = {GROUPS[group].component: market.ends(GROUPS[group].component) for group in TRADE_GROUPS}
    for kind, attribute in ((kind, end) for kind, ends in ends_of.items() for end in ends):
        group, ends, places = KINDS[kind].list_name, ends_of[kind], market[kind][attribute].to_numpy()
        suffix = f" {attribute}" if len(ends) > 1 else ""
        shares = sp.coo_array(ends[attribute] @ market.location_weights)
        if not shares.nnz:
            continue
        trades, at = audit.system.names(kind)[shares.row], buses[shares.col]
        names = pd.Index(
            [
                f"{kind} {name}{suffix}" + ("" if place == bus else f" {bus}")
                for name, place, bus in zip(trades, places[shares.row], at, strict=True)
            ]
        )
        if len(taken := names.intersection(plain.c.loads.static.index.unique("name"))):
            raise InputError(f"Load {listing(map(repr, taken))}: to_pypsa needs that name. Rename the load.")
        if kind not in plain.c.carriers.static.index.unique("name"):
            plain.add("Carrier", kind)
        plain.add("Load", names, bus=list(at), carrier=kind)
        p = as_frame(plain, names, shares.data * audit.get(group, "p")[..., shares.row], plain.snapshots)
        for series in ("p_set", "p"):
            known = plain.c.loads.dynamic[series]
            plain.c.loads.dynamic[series] = pd.concat([known, p], axis=1) if known.size else p.copy()


def _set_grid(plain: pypsa.Network, audit: Audit) -> list[str]:
    """Fix each shift and take out each open branch, where that is the same in all frames. Name the rest."""
    system, labels = audit.system, np.array(audit.system.grid.labels, dtype=object)
    is_out, degrees = by_frame(audit.is_open | system.taken_out), by_frame(np.degrees(audit.shift))
    degrees = np.where(is_out, degrees[is_out.argmin(axis=0), np.arange(len(labels))], degrees)
    gone, unheld = np.asarray(is_out.all(axis=0)), np.ptp(degrees, axis=0) > 1e-9
    unheld[system.branch_slice("Line")] = ever(np.abs(degrees) > 1e-9)[system.branch_slice("Line")]
    for component in PASSIVE_BRANCHES:
        static, part = plain.c[component].static, system.branch_slice(component)
        own = system.names(component).get_indexer(static.index.get_level_values("name"))
        static["active"] &= ~gone[part][own]
        if component == "Transformer":
            static["phase_shift"] = np.where(
                (gone | unheld)[part][own], static.phase_shift, degrees[0, part][own]
            )
    found = {"the shift of": unheld & ~gone, "the changing state of": is_out.any(axis=0) & ~gone}
    return [f"{what} {listing(labels[which])}" for what, which in found.items() if which.any()]
