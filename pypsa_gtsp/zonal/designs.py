"""Set market designs side by side: what each costs once the grid can carry it, and who pays."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import pandas as pd
import pypsa
import xarray as xr

from pypsa_gtsp import _internals
from pypsa_gtsp.arrays import name_coordinate
from pypsa_gtsp.clearing.nodal import clear
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.components.values import as_list
from pypsa_gtsp.components.variables import ENERGY, MONEY
from pypsa_gtsp.errors import InfeasibleError, InputError, SolverError, listing, require_choice
from pypsa_gtsp.market import Market, System
from pypsa_gtsp.settlement import as_tree, expectation
from pypsa_gtsp.settlement.alignment import cleared_snapshots
from pypsa_gtsp.settlement.tree import is_a_clearing
from pypsa_gtsp.zonal.redispatch import Markups, redispatch, true_cost
from pypsa_gtsp.zonal.rules import METHODS, ZonalRules
from pypsa_gtsp.zonal.run import clear_zonal

DESIGNS = ("nodal", *METHODS)
_UNITS = {"redispatch_mwh": ENERGY}


def compare_designs(
    n: pypsa.Network, designs: Any, markups: Markups, rules: ZonalRules, base: Any, options: Options
) -> pd.DataFrame:
    chosen = _chosen(designs)
    if options.model.get("transmission_losses") or options.mode == "unconstrained":
        raise InputError("Designs are compared without transmission_losses, in the mode 'gtsp' or 'tsp'.")
    if options.extra_functionality and not markups.ignore_coupling:
        raise InputError(
            "Redispatch cannot keep the constraints of extra_functionality. "
            "Pass ignore_coupling=True to drop them."
        )
    with _internals.quiet():
        work = _internals.working_copy(n)
    system = Market.of(work, options.snapshots, bool(options.model.get("multi_investment_periods"))).system
    has_nodal = any(isinstance(design, str) and design == "nodal" for design in chosen.values())

    @cache
    def cleared(design: str) -> xr.DataTree:
        if design == "nodal":
            return clear(work, options)
        is_nodal = isinstance(base, str) and base == "nodal"
        if design == "ntc":
            return clear_zonal(work, ZonalRules(), base, options)
        start = cleared("nodal") if is_nodal and has_nodal else base
        return clear_zonal(work, replace(rules, method=design), start, options)

    rows = {}
    for name, design in chosen.items():
        try:
            is_named = isinstance(design, str)
            result = cleared(design) if is_named else _on_the_same_snapshots(system, design)
            relief = None if is_named and design == "nodal" else redispatch(n, result, markups, options)
        except (InfeasibleError, InputError, SolverError) as error:
            raise type(error)(f"In the design {name!r}: {error}") from error
        rows[name] = _figures(system, result, relief)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("design")


def as_result(table: pd.DataFrame) -> xr.DataTree:
    """The table as a tree, to print or to report."""
    totals = xr.Dataset(
        {name: ("design", table[name].to_numpy(), {"units": _UNITS.get(name, MONEY)}) for name in table},
        {"design": name_coordinate(table.index)},
    )
    return as_tree({"totals": totals}, {"kind": "designs"})


def _chosen(designs: Any) -> dict[str, Any]:
    if not isinstance(designs, Mapping):
        listed = as_list(designs)
        if any(isinstance(design, xr.DataTree) for design in listed):
            raise InputError("A result needs a name: give designs as a dict, such as {'two zones': z}.")
        designs = {str(design): design for design in listed}
    if isinstance(designs, xr.DataTree) or not designs:
        raise InputError(f"designs must be a list of {listing(map(repr, DESIGNS))}, or a dict by name.")
    for design in designs.values():
        if not isinstance(design, xr.DataTree):
            require_choice("A design", design, DESIGNS)
    return dict(designs)


def _on_the_same_snapshots(system: System, result: xr.DataTree) -> xr.DataTree:
    if not is_a_clearing(result):
        raise InputError("It is not the result of clear or clear_zonal.")
    if not cleared_snapshots(system.n, result["buses"].lmp, "compare_designs").equals(system.n.snapshots):
        raise InputError("It has other snapshots than the comparison. Give both the same snapshots.")
    return result


def _figures(system: System, result: xr.DataTree, relief: xr.DataTree | None) -> dict[str, float]:
    def total(values: xr.DataArray) -> float:
        return float(expectation(values).sum(skipna=False)) + 0.0

    totals = result["totals"]
    market_welfare = total(totals.welfare) - float(totals.capital_cost)
    cost, mwh, welfare = 0.0, 0.0, market_welfare
    if relief is not None:
        cost = total(relief["totals"].cost)
        mwh = total(abs(relief["offers"].p) * relief["totals"].hours.variable)
        # What counts is the overload that stays on the grid, and not the one in the market's model of it.
        welfare += total(totals.penalty_cost) - total(relief["totals"].penalty_cost)
        welfare -= total(true_cost(system, result, relief))
    return {
        "market_welfare": market_welfare,
        "redispatch_cost": cost,
        "redispatch_mwh": mwh,
        "welfare": welfare,
        "load_payment": total(result["bids"].payment) - total(result["loads"].revenue),
        **(
            {"virtual_payment": total(result["virtual_bids"].payment)}
            if len(system.names("VirtualBid"))
            else {}
        ),
        "generator_revenue": total(result["generators"].revenue),
        "congestion_rent": total(totals.congestion_rent),
    }
