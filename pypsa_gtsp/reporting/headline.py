"""The figures that a market's report opens with."""

import xarray as xr

from pypsa_gtsp.components.variables import MONEY
from pypsa_gtsp.on_disk import in_chunks
from pypsa_gtsp.settlement import expectation
from pypsa_gtsp.settlement.schema import TRADE_GROUPS
from pypsa_gtsp.settlement.summary import horizon_totals
from pypsa_gtsp.settlement.tree import is_a_clearing

_FIRST = ("cost", "congestion_rent")
# Each of these totals says nothing unless its group has rows.
_NEEDS = {
    "merchandising_surplus": "transactions",
    "transaction_charges": "transactions",
    "ftr_payoff": "ftrs",
    "ftr_shortfall": "ftrs",
    "reserve_payment": "reserves",
}


def headline_totals(result: xr.DataTree) -> xr.Dataset:
    """Fixed load has no value, so with it welfare is negative. The cost and the trades' value stand in."""
    totals = horizon_totals(result)
    if not is_a_clearing(result) or "welfare" not in totals:
        return totals

    def total(group: str, *variables: str) -> xr.DataArray:
        money = in_chunks(result[group].to_dataset()[list(variables)]).to_dataarray("part")
        return expectation(money.sum(["part", "name"], skipna=False))

    costs = (
        total(name, "cost")
        for name, group in result.children.items()
        if {"cost", "name"} <= set(group.variables)
    )
    totals["cost"] = (0 * totals.welfare + sum(costs)).assign_attrs(units=MONEY)
    has_rows = {name for name, group in result.children.items() if group.sizes.get("name")}
    if "loads" in has_rows:
        value = sum(
            (total(g, "surplus", trade.payment) for g, trade in TRADE_GROUPS.items() if g in has_rows),
            0 * totals.welfare,
        )
        if value.fillna(0).round(6).any():
            totals["trade_value"] = value.assign_attrs(units=MONEY)
        totals = totals.drop_vars("welfare")
    shown = [name for name in totals if name not in _NEEDS or _NEEDS[name] in has_rows]
    if "contingency_charges" in shown and not totals.contingency_charges.fillna(0).any():
        shown.remove("contingency_charges")
    return totals[[*_FIRST, *(name for name in shown if name not in _FIRST)]]
