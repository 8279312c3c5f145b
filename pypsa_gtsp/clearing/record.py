"""The attributes of a result: how it was cleared, and how well."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.errors import listing, warn
from pypsa_gtsp.market import Market
from pypsa_gtsp.market.contingencies import SETS_OF_OUTAGES, as_option
from pypsa_gtsp.market.offers import NEGLIGIBLE_MW
from pypsa_gtsp.model.global_prices import global_prices
from pypsa_gtsp.model.readout import OBJECTIVE_CONSTANT, Readout
from pypsa_gtsp.solve import Solution, Status

SECURITY_ATTRIBUTES = ("outages", "outages_left_out", "outage_rating", "monitored", "min_kv")
"""Those of `option_attributes` that say which limits counted."""

PRICE_SHAPING = ("transmission_losses", "linearized_unit_commitment")
"""The options of PyPSA's model that a result records."""

_PROVEN_OPTIMAL = 1e-7


@dataclass(frozen=True)
class Record:
    """How one model was solved."""

    engine: str
    objective: float
    constant: float
    gap: float
    stopped: bool
    overloads: Mapping[str, float] = field(default_factory=dict)
    """The largest overload of each element that has one."""
    pricing_gap: float = 0.0
    global_prices: Mapping[str, Any] = field(default_factory=dict)
    """See `global_prices`."""

    @classmethod
    def of(cls, engine: str, readout: Readout, solution: Solution, kept: int | None = None) -> Record:
        """It stands for the first `kept` snapshots."""
        costs, system, overload = readout.values.costs, readout.system, readout.overload
        objective = costs.sum()
        if kept is not None and kept < len(system.positions):
            objective -= (readout.operating_cost() * system.probability.to_numpy())[..., kept:].sum()
            overload = overload * (np.arange(len(system.positions)) < kept)[:, np.newaxis]
        constant = -costs[np.flatnonzero(readout.matrices.columns_named(OBJECTIVE_CONSTANT))].sum()
        return cls(
            engine,
            float(objective),
            float(constant),
            solution.gap,
            solution.status is Status.STOPPED,
            largest_overloads(readout.market, overload),
            solution.pricing_gap,
            global_prices(readout.matrices, readout.values.duals),
        )

    @classmethod
    def total(cls, records: Sequence[Record], weights: Sequence[float]) -> Record:
        def weighted(name: str) -> float:
            return sum(
                getattr(record, name) * weight for record, weight in zip(records, weights, strict=True)
            )

        engine = "lazy" if all(record.engine == "lazy" for record in records) else "full"
        return cls(
            engine,
            weighted("objective"),
            weighted("constant"),
            weighted("gap"),
            any(r.stopped for r in records),
            _largest(records),
            weighted("pricing_gap"),
            {scenario: own for record in records for scenario, own in record.global_prices.items()},
        )

    @classmethod
    def loosest(cls, records: Sequence[Record]) -> Record:
        """Stands for all the solutions of a study."""
        worst = max(
            records, key=lambda record: (record.stopped, record.gap / max(abs(record.objective), 1.0))
        )
        gap = max(record.pricing_gap / max(abs(record.objective), 1.0) for record in records)
        pricing_gap = gap * max(abs(worst.objective), 1.0)
        return replace(worst, overloads=_largest(records), pricing_gap=pricing_gap, global_prices={})

    def of_scenario(self, scenario: str | None) -> Record:
        """That of a model which held one scenario alone, as part of the whole."""
        if scenario is None or not self.global_prices:
            return self
        return replace(self, global_prices={scenario: self.global_prices[""]})

    def attributes(self) -> dict[str, Any]:
        """Describe the solution, and warn if it is not proven optimal or passes a limit."""
        warn_of_overloads(self.overloads)
        gap = self.gap / max(abs(self.objective), 1.0)
        optimal = not self.stopped and gap <= _PROVEN_OPTIMAL
        if not optimal:
            cause = (
                "a limit stopped the search"
                if self.stopped
                else "the search ended within the allowed MIP gap"
            )
            size = "an unknown gap" if math.isnan(gap) else f"a gap of {100 * gap:.3g}%"
            message = f"The schedule is not proven optimal: {cause}, with {size}."
            warn(message)
        found = {"engine": self.engine, "status": "optimal" if optimal else "suboptimal", "gap": gap}
        if self.pricing_gap:
            found["pricing_gap"] = share = self.pricing_gap / max(abs(self.objective), 1.0)
            warn(
                "The convex-hull prices are not proven exact: the time limit stopped their search. The lost "
                f"opportunity costs may exceed their minimum by up to {self.pricing_gap:,.2f}, "
                f"or {100 * share:.3g}% of the cost."
            )
        return found | ({"global_prices": json.dumps(self.global_prices)} if self.global_prices else {})


def _largest(records: Sequence[Record]) -> dict[str, float]:
    return dict(
        sorted((pair for record in records for pair in record.overloads.items()), key=lambda pair: pair[1])
    )


def largest_overloads(market: Market, overload: np.ndarray) -> dict[str, float]:
    """From MW by (..., element). A frame of weight 0 pays no penalty, so its overloads mean nothing."""
    mw = by_frame(
        overload.reshape(*market.system.frames.shape, -1) * market.system.has_price[..., np.newaxis]
    ).max(axis=0)
    return {
        "{} {!r}".format(*market.elements[element]): mw[element]
        for element in np.flatnonzero(mw > NEGLIGIBLE_MW)
    }


def warn_of_overloads(overloads: Mapping[str, float]) -> None:
    if worst_first := sorted(overloads, key=lambda element: -overloads[element]):
        passed = listing((f"{element} by up to {overloads[element]:.6g} MW" for element in worst_first), 5)
        warn(f"Limits are overloaded at a penalty, which then shows in the prices: {passed}.")


def option_attributes(market: Market, options: Options) -> dict[str, Any]:
    """What `verify` needs in order to set the same problem again. Lists are JSON, for netCDF's sake."""
    system, rules = market.system, market.rules
    is_a_set = isinstance(options.outages, str) and options.mode != "unconstrained"
    monitored = np.flatnonzero(market.is_monitored[: len(system.branches)])
    return {
        "mode": options.mode,
        "outages": options.outages if is_a_set else json.dumps(as_option(market)),
        "outages_left_out": json.dumps([system.branches[branch] for branch in rules.left_out]),
        "outage_rating": float(options.outage_rating),
        "monitored": json.dumps(
            None if options.monitored is None else [system.branches[k] for k in monitored]
        ),
        "min_kv": options.min_kv or 0.0,
        "penalty": options.penalty or math.inf,
        "reference_bus": json.dumps(options.reference_bus),
        "cyclic": options.cyclic or "",
        "ftr_price": options.ftr_price,
        **({"uplift_period": int(market.uplift_periods.length)} if market.uplift_periods else {}),
        "pricing": options.pricing,
        "extra_functionality": int(options.extra_functionality is not None),
        "multi_investment_periods": int(system.weighs_periods),
        "model_options": json.dumps(_model_options(options), default=lambda number: number.item()),
        **({"counts_awards": 1} if market.has("CapacityOffer") else {}),
    }


def _model_options(options: Options) -> dict[str, Any]:
    """The further options that shape prices, with which `price_ranges` clears again."""
    model = {key: options.model.get(key) for key in PRICE_SHAPING}
    windows = {"window": options.window, "overlap": options.overlap, "cyclic": options.cyclic}
    seams = {"partitions": options.partitions, "warm_up": options.warm_up} if options.partitions > 1 else {}
    return {key: value for key, value in (model | windows).items() if value} | seams


def options_from(attrs: Mapping[Any, Any], mode: str, snapshots: Any) -> Options:
    """A stored result may be older than an option."""
    outages = attrs["outages"]
    return Options.parse(
        snapshots=snapshots,
        mode=mode,
        outages=outages if outages in SETS_OF_OUTAGES else json.loads(outages),
        monitored=json.loads(attrs.get("monitored", "null")),
        min_kv=attrs.get("min_kv"),
        penalty=attrs.get("penalty"),
        outage_rating=float(attrs["outage_rating"]),
        reference_bus=json.loads(attrs["reference_bus"]),
        ftr_price=attrs["ftr_price"],
        uplift_period=attrs.get("uplift_period"),
        **({"cyclic": attrs["cyclic"], "window": len(snapshots)} if attrs.get("cyclic") else {}),
        multi_investment_periods=bool(attrs["multi_investment_periods"]),
    )
