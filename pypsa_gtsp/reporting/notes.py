"""The notes under a title: how the result was made, and how to read its figures."""

from __future__ import annotations

import json
from collections.abc import Iterator

import numpy as np

from pypsa_gtsp.plot._common import MODE_NAMES
from pypsa_gtsp.reporting.contents import Result, group_of
from pypsa_gtsp.reporting.sections import is_ever_nonzero, label
from pypsa_gtsp.settlement.constraints import CONSTRAINT
from pypsa_gtsp.settlement.tree import is_real_time

_COUNTED = {
    "all": "Every single outage",
    "circuits": "The loss of every single circuit",
    "listed": "Every listed contingency",
}
_PRICING = {"fast_start": "Fast-start", "convex_hull": "Convex-hull"}
_ADDITION = {
    "bus": ("at bus", ""),
    "mw": ("of", " MW"),
    "generation_mw": ("of", " MW"),
    "price": ("at", " per MWh"),
    "source": ("from", ""),
    "sink": ("to", ""),
    "transfer_mw": ("of", " MW"),
}


def notes_on(result: Result) -> Iterator[str]:
    attrs, totals = result.attrs, group_of(result, "totals")
    if attrs.get("status") == "suboptimal":
        yield f"Not proven optimal: the gap is {attrs['gap']:.3%}."
    if attrs.get("pricing") in _PRICING:
        yield f"{_PRICING[attrs['pricing']]} prices: a limit with room to spare can have a price too."
    if attrs.get("pricing_gap"):
        yield f"The prices are not proven exact: their gap is {attrs['pricing_gap']:.3%} of the cost."
    if "feasible" in attrs:
        yield "The rights are feasible." if attrs["feasible"] else "The rights are not feasible."
    added = [f"{words} {label(attrs[key])}{unit}" for key, (words, unit) in _ADDITION.items() if key in attrs]
    if added and CONSTRAINT not in totals.dims:
        yield f"Addition: {attrs.get('addition', 'generation and transfer')} {', '.join(added)}."
    if attrs.get("kind") == "ftr_settlement":
        yield "Times are in UTC." + (
            f" Rights settle on the {attrs['component']} price." if attrs.get("component") else ""
        )
    if "period" in totals.coords and not attrs.get("multi_investment_periods"):
        yield "The weightings of the investment periods are not applied."
    if attrs.get("method") == "ntc":
        yield (
            "Zones trade within their borders' capacities. "
            "The flows and overloads are those that the schedule causes on the full grid."
        )
    if attrs.get("method") == "flow_based":
        yield (
            f"Flow-based, with a margin of {attrs['frm']:.1%} and a minimum RAM of {attrs['min_ram']:.1%}. "
            "The flows and overloads of branches are those that the schedule causes on the full grid."
        )
    if is_real_time(result):
        yield "All quantities are valued at real-time prices here. To find what is due, settle both markets."
    if attrs.get("kind") == "two_settlement":
        yield (
            "Money that a participant pays is negative, except that uplift and reserve charges are positive."
        )
    if "mode" in attrs:
        yield f"Mode: {MODE_NAMES[attrs['mode']]}."
    if "snapshot" in totals.dims and len(snapshots := totals["snapshot"].to_numpy()) > 1:
        span = "" if "period" in totals.coords else f", from {label(snapshots[0])} to {label(snapshots[-1])}"
        how = "Money is summed over them, and other figures are means."
        how = "The totals are means." if attrs.get("kind") == "ac_check" else how
        is_summed = not attrs.get("by_snapshot") and attrs.get("kind") != "transfer_capability"
        yield f"{len(snapshots):,} snapshots{span}." + f" {how}" * is_summed
    if "critical_factor" in totals and np.isfinite(totals.critical_factor):
        yield f"TSP is feasible up to the factor {totals.critical_factor.item():,.4g}."
    if "scenario" in totals.dims and attrs.get("kind") != "transfer_capability":
        yield f"Figures are expectations over {totals.sizes['scenario']} scenarios."
    if attrs.get("outages") in _COUNTED:
        left_out = len(json.loads(attrs.get("outages_left_out", "[]")))
        yield f"{_COUNTED[attrs['outages']]} is counted" + (
            f", except for {left_out:,} that would split an island." if left_out else "."
        )
    elif count := len(json.loads(attrs.get("outages", "[]"))):
        yield f"Outages counted: {count:,}."
    if "penalty_cost" in totals and is_ever_nonzero(totals.penalty_cost):
        yield "Some limits are overloaded at a penalty, which shows in the prices."
