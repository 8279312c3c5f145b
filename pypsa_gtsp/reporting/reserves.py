"""What a clearing's reserves show, in a sentence or two."""

from collections.abc import Iterator

import xarray as xr

from pypsa_gtsp.errors import listing
from pypsa_gtsp.reporting.sections import NOTHING, amount
from pypsa_gtsp.settlement.summary import horizon_totals, over_horizon


def of_reserves(result: xr.DataTree) -> Iterator[str]:
    if "reserves" not in result.children or not result["reserves"].sizes["name"]:
        return
    reserves, totals = result["reserves"].to_dataset(), horizon_totals(result)
    price = over_horizon(reserves.price, result).to_series()
    mean = "a mean of " * (reserves.price.size > len(price))
    dearest = (
        f"{price.idxmax()} costs {'most, ' * (len(price) > 1)}{mean}{amount(price.max())} per MW and hour"
    )
    yield f"Reserve is paid {amount(float(totals.reserve_payment))} in all, and {dearest}."
    worst = reserves.shortage.max([dim for dim in reserves.dims if dim != "name"]).to_series()
    if len(short := worst[worst > NOTHING].sort_values(ascending=False)):
        missing = listing((f"{name} by up to {amount(mw)} MW" for name, mw in short.items()), 3)
        yield f"Reserve falls short, at a cost of {amount(float(totals.shortage_cost))}: {missing}."
