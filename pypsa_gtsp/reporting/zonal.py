"""What a zonal market shows, in a few sentences and a table of what limits its trade."""

from collections.abc import Iterator

import xarray as xr

from pypsa_gtsp.on_disk import in_chunks
from pypsa_gtsp.reporting.findings import constraint_table, described, price_range
from pypsa_gtsp.reporting.reserves import of_reserves
from pypsa_gtsp.reporting.sections import Opening, amount
from pypsa_gtsp.settlement import ELEMENT_GROUPS
from pypsa_gtsp.settlement.constraints import Constraints
from pypsa_gtsp.settlement.summary import horizon_totals, over_horizon
from pypsa_gtsp.settlement.words import named


def of_zonal(result: xr.DataTree, most_rows: int) -> Opening:
    priced = Constraints(result, "report")
    tables = [] if priced.table.empty else [constraint_table(described(result, priced), most_rows)]
    return Opening([_prices(result), *of_reserves(result), _overloads(result), *_redispatch(result)], tables)


def _prices(result: xr.DataTree) -> str:
    prices = result["zones"].price
    price, is_mean = over_horizon(prices, result).to_series().dropna(), prices.size > prices.sizes["name"]
    return price_range(price, is_mean, "in every zone", "in")


def _largest(result: xr.DataTree, variable: str) -> dict[str, float]:
    """For each element that ever has some."""
    return {
        named(component, str(name)): mw
        for group, component in ELEMENT_GROUPS.items()
        for name, mw in in_chunks(result[group].dataset[variable])
        .max(result["totals"].welfare.dims)
        .to_series()
        .items()
        if mw > 0
    }


def _overloads(result: xr.DataTree) -> str:
    if not (mw := _largest(result, "overload")):
        return "The grid can carry the schedule."
    worst = max(mw, key=mw.__getitem__)
    others = f" That is the worst of {len(mw):,} overloaded elements." if len(mw) > 1 else ""
    return f"The schedule overloads {worst} by up to {amount(mw[worst])} MW.{others}"


def _redispatch(result: xr.DataTree) -> Iterator[str]:
    if "redispatch_cost" in (totals := horizon_totals(result)):
        left = _largest(result, "unrelieved").values()
        rest = f", and leaves overloads of up to {amount(max(left))} MW at the penalty" if left else ""
        yield f"Redispatch costs {amount(float(totals.redispatch_cost))}{rest}."
