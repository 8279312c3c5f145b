"""A zonal market's result together with its redispatch."""

from typing import Any

import numpy as np
import xarray as xr

from pypsa_gtsp.components.variables import MONEY, POWER
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.settlement.schema import ELEMENT_NODES
from pypsa_gtsp.settlement.tree import as_tree, nodes_of


def with_redispatch(result: Any, relief: Any) -> xr.DataTree:
    """One tree for a zonal market and its redispatch, to print or to report."""
    if [getattr(each, "attrs", {}).get("kind") for each in (result, relief)] != ["zonal", "relief"]:
        raise InputError("redispatch must be the result of relieve, and goes with that of clear_zonal.")
    nodes = nodes_of(result)
    flows = [(nodes[node].flow, relief[node].preferred_flow) for node in ("lines", "transformers")]
    if not all(a.shape == b.shape and np.allclose(a, b, atol=1e-3) for a, b in flows):
        raise InputError("The redispatch is not that of this zonal result. Use relieve(schedule=result).")

    def taken(node: str, variable: str, units: str, words: str) -> xr.Variable:
        return relief[node][variable].assign_attrs(units=units, long_name=words).variable

    nodes["redispatch"] = relief["offers"].to_dataset().drop_vars("must_run")
    nodes["buses"]["redispatch"] = taken("buses", "adjustment", POWER, "redispatch, up positive")
    for way, sign in {"up": 1, "down": -1}.items():
        mw = (sign * nodes["buses"].redispatch).clip(0)
        nodes["buses"][way] = mw.assign_attrs(units=POWER, long_name=f"redispatch {way}")
    for node in ELEMENT_NODES:
        nodes[node]["final_flow"] = taken(node, "flow", POWER, "flow after redispatch")
        nodes[node]["unrelieved"] = relief[node].unrelieved.variable
    if "links" in relief.children:
        nodes["links"]["final_flow"] = taken("links", "flow", POWER, "flow after redispatch")
    nodes["totals"]["redispatch_cost"] = taken("totals", "cost", MONEY, "cost of redispatch")
    nodes["totals"]["unrelieved_cost"] = taken(
        "totals", "penalty_cost", MONEY, "penalty on what is unrelieved"
    )
    return as_tree(nodes, {str(key): value for key, value in result.attrs.items()})
