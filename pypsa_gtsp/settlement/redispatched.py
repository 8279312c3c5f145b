"""A zonal market's result together with its redispatch."""

from typing import Any

import numpy as np
import xarray as xr

from pypsa_gtsp.components.variables import MONEY, POWER
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.settlement.schema import ELEMENT_GROUPS
from pypsa_gtsp.settlement.tree import as_tree, groups_of


def with_redispatch(result: Any, relief: Any) -> xr.DataTree:
    """One tree for a zonal market and its redispatch, to print or to report."""
    if [getattr(each, "attrs", {}).get("kind") for each in (result, relief)] != ["zonal", "relief"]:
        raise InputError("redispatch must be the result of relieve, and goes with that of clear_zonal.")
    groups = groups_of(result)
    flows = [(groups[group].flow, relief[group].preferred_flow) for group in ("lines", "transformers")]
    if not all(a.shape == b.shape and np.allclose(a, b, atol=1e-3) for a, b in flows):
        raise InputError("The redispatch is not that of this zonal result. Use relieve(schedule=result).")

    def taken(group: str, variable: str, units: str, words: str) -> xr.Variable:
        return relief[group][variable].assign_attrs(units=units, long_name=words).variable

    groups["redispatch"] = relief["offers"].to_dataset().drop_vars("must_run")
    groups["buses"]["redispatch"] = taken("buses", "adjustment", POWER, "redispatch, up positive")
    for way, sign in {"up": 1, "down": -1}.items():
        mw = (sign * groups["buses"].redispatch).clip(0)
        groups["buses"][way] = mw.assign_attrs(units=POWER, long_name=f"redispatch {way}")
    for group in ELEMENT_GROUPS:
        groups[group]["final_flow"] = taken(group, "flow", POWER, "flow after redispatch")
        groups[group]["unrelieved"] = relief[group].unrelieved.variable
    if "links" in relief.children:
        groups["links"]["final_flow"] = taken("links", "flow", POWER, "flow after redispatch")
    groups["totals"]["redispatch_cost"] = taken("totals", "cost", MONEY, "cost of redispatch")
    groups["totals"]["unrelieved_cost"] = taken(
        "totals", "penalty_cost", MONEY, "penalty on what is unrelieved"
    )
    return as_tree(groups, {str(key): value for key, value in result.attrs.items()})
