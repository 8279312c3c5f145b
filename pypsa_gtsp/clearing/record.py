"""The attributes of a result: how it was cleared, and how well."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.errors import warn
from pypsa_gtsp.market import Market
from pypsa_gtsp.model.readout import OBJECTIVE_CONSTANT, Readout
from pypsa_gtsp.solve import Solution, Status

_PROVEN_OPTIMAL = 1e-7


@dataclass(frozen=True)
class Record:
    """How one model was solved."""

    engine: str
    objective: float
    constant: float
    gap: float
    stopped: bool

    @classmethod
    def of(cls, engine: str, readout: Readout, solution: Solution) -> Record:
        costs = readout.values.costs
        constant = -costs[readout.matrices.columns_named(OBJECTIVE_CONSTANT)].sum()
        return cls(
            engine, float(costs.sum()), float(constant), solution.gap, solution.status is Status.STOPPED
        )

    @classmethod
    def total(cls, records: Sequence[Record], weights: Sequence[float]) -> Record:
        def weighted(field: str) -> float:
            return sum(
                getattr(record, field) * weight for record, weight in zip(records, weights, strict=True)
            )

        engine = "lazy" if all(record.engine == "lazy" for record in records) else "full"
        return cls(
            engine,
            weighted("objective"),
            weighted("constant"),
            weighted("gap"),
            any(r.stopped for r in records),
        )

    def attributes(self) -> dict[str, Any]:
        """Describe the solution, and warn if it is not proven optimal."""
        gap = self.gap / max(abs(self.objective), 1.0)
        optimal = not self.stopped and gap <= _PROVEN_OPTIMAL
        if not optimal:
            cause = "a limit stopped the search" if self.stopped else "the search ended at the gap allowed"
            size = "an unknown gap" if math.isnan(gap) else f"a gap of {100 * gap:.3g}%"
            message = f"The schedule is not proven optimal: {cause}, with {size}."
            warn(message)
        return {"engine": self.engine, "status": "optimal" if optimal else "suboptimal", "gap": gap}


def option_attributes(market: Market, options: Options) -> dict[str, Any]:
    """What `verify` needs in order to set the same problem again. Lists are JSON, for netCDF's sake."""
    system, rules = market.system, market.rules
    cases = [[system.branches[branch] for branch in outage.branches] for outage in rules.outages]
    return {
        "mode": options.mode,
        "outages": "all"
        if isinstance(options.outages, str) and options.mode != "unconstrained"
        else json.dumps(cases),
        "outages_left_out": json.dumps([system.branches[branch] for branch in rules.left_out]),
        "outage_rating": float(options.outage_rating),
        "reference_bus": json.dumps(options.reference_bus),
        "ftr_price": options.ftr_price,
        "extra_functionality": int(options.extra_functionality is not None),
        "multi_investment_periods": int(system.weighs_periods),
    }


def options_from(attrs: Mapping[Any, Any], mode: str, snapshots: Any) -> Options:
    outages = attrs["outages"]
    return Options.parse(
        snapshots=snapshots,
        mode=mode,
        outages=outages if outages == "all" else [list(map(tuple, case)) for case in json.loads(outages)],
        outage_rating=float(attrs["outage_rating"]),
        reference_bus=json.loads(attrs["reference_bus"]),
        ftr_price=attrs["ftr_price"],
        multi_investment_periods=bool(attrs["multi_investment_periods"]),
    )
